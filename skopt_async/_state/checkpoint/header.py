"""The space as a checkpoint's header describes it."""

import contextlib
from typing import Any

from skopt_async._state.checkpoint.values import from_label, to_label
from skopt_async.space import Categorical, Integer, Real
from skopt_async.space._distributions import Discrete
from skopt_async.space._encoding import Encoding
from skopt_async.space._transforms import Choice, Transform


def describe_space(encoding: Encoding) -> list[dict[str, Any]]:
    """List the variables for the header."""
    described: list[dict[str, Any]] = []
    for index, variable in enumerate(encoding.variables):
        entry = {} if encoding.names is None else {"name": to_label(encoding.names[index])}
        ends = {"low": variable.low, "high": variable.high}
        if isinstance(variable, Categorical):
            entry |= {"type": "categorical", "choices": [*map(to_label, variable.choices)]}
        elif isinstance(variable, Integer):
            entry |= {"type": "integer", **ends, "log": variable.log, "step": variable.step}
        elif isinstance(variable, Real):
            entry |= {"type": "real", **ends, "log": variable.log}
        else:  # its ends are computed, so their last digits may differ between machines
            whole = isinstance(variable, Discrete)
            entry |= {"type": "distribution", "of": to_label(variable)["repr"], "discrete": whole}
        described.append(entry)
    return described


def read_space(described: list[dict[str, Any]]) -> Encoding:
    """Rebuild as much of a space as the header holds, which is enough to make its points."""
    names = [from_label(each["name"]) for each in described] if "name" in described[0] else None
    return Encoding(names, [_rebuild(each) for each in described])


def _rebuild(entry: dict[str, Any]) -> Any:
    """Make a variable again; or only its transform, if it is a distribution or cannot be told."""
    if entry["type"] == "categorical":
        choices = [from_label(label) for label in entry["choices"]]
        with contextlib.suppress(ValueError):  # two objects may be described alike
            return Categorical(choices)
        return Choice(choices)
    if entry["type"] == "real":
        return Real(entry["low"], entry["high"], entry["log"])
    if entry["type"] == "integer":
        return Integer(entry["low"], entry["high"], entry["log"], entry["step"])
    return _WholeNumbers() if entry.get("discrete") else Transform()


class _WholeNumbers(Transform):
    value = Discrete.value
