"""The space and the objectives, as a checkpoint's header describes them."""

import contextlib
import json
import math
import reprlib
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from skopt_async._core.fidelity import Fidelities, Fidelity, read_fidelities
from skopt_async._core.objectives import Objectives, read_objectives
from skopt_async._utils.warn import warn
from skopt_async.space import Categorical, Integer, Real
from skopt_async.space._conditions import Conditions
from skopt_async.space._distributions import Discrete, Distribution
from skopt_async.space._encoding import Encoding
from skopt_async.space._labels import digest_of, from_label, is_anonymous, to_label
from skopt_async.space._transforms import Choice, Transform, int_if_whole

QUANTILES = np.linspace(0.005, 0.995, 34)  # by which a distribution is known


def describe_objectives(objectives: Objectives) -> dict[str, Any]:
    """Return the header's fields on the objectives; None stands for a default."""
    reference = objectives.reference_point
    return {
        "n_objectives": objectives.count if objectives.several else None,
        "maximize": objectives.flags if any(objectives.maximize) else None,
        "reference_point": None if reference is None else list(reference),
        "fidelity": _describe_fidelities(objectives.fidelities),
    }


def _describe_fidelities(fidelities: Fidelities | None) -> dict[str, Any] | None:
    if fidelities is None:
        return None
    if (listed := fidelities.listed) is None:
        return {"low": fidelities.low, "high": fidelities.high}
    return {"levels": [*map(to_label, listed)], "contents": [*map(digest_of, listed)]}


def _fidelities_in(entry: Any) -> Fidelities | None:
    """Read the fidelities of a header. Their costs are in the records."""
    if entry is None:
        return None
    if "levels" not in entry:
        return read_fidelities(Fidelity(entry["low"], entry["high"], lambda fidelity: 1))
    listed = [from_label(*each) for each in zip(entry["levels"], entry["contents"], strict=True)]
    return Fidelities(0, len(listed) - 1, listed)


def objectives_in(header: dict[str, Any]) -> Objectives:
    """Read the objectives of a header."""
    return read_objectives(
        header.get("n_objectives", 1),
        header.get("maximize", False),
        header.get("reference_point"),
        _fidelities_in(header.get("fidelity")),
    )


def compare_objectives(header: dict[str, Any], ours: Objectives, path: Path) -> None:
    """Refuse the header of other objectives. Another reference point leaves the results valid."""
    theirs = objectives_in(header)
    if theirs.count != ours.count:
        raise ValueError(
            f"The checkpoint {path} is of a run with n_objectives={theirs.count}. Give the same, "
            "or another checkpoint."
        )
    if theirs.maximize != ours.maximize:
        raise ValueError(
            f"The checkpoint {path} is of a run with maximize={theirs.flags}. Give the "
            "same; or another checkpoint, with this one as warm_start."
        )
    stored = header.get("fidelity") or {}
    found = _describe_fidelities(ours.fidelities) or {}
    shown = [{key: each[key] for key in each if key != "contents"} for each in (stored, found)]
    if json.dumps(shown[0], sort_keys=True) != json.dumps(shown[1], sort_keys=True):  # 1 == 1.0
        raise ValueError(
            f"The checkpoint {path} is of a run with fidelity={shown[0] or None}. Give the same; "
            "or another checkpoint, with this one as warm_start."
        )
    if stored != found:
        warn(
            f"The levels of fidelity had other contents in the checkpoint {path}. Its results are "
            "used; if they no longer hold, start a new file."
        )
    if theirs.reference_point != ours.reference_point:
        warn(
            f"The checkpoint {path} was begun with reference_point={theirs.reference_point}. This "
            "run uses its own, but load goes by the file's, and so may name another balanced point."
        )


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
            # JSON has no infinity, so an open bound is null.
            ends = {end: None if math.isinf(number) else number for end, number in ends.items()}
            entry |= {"type": "real", **ends, "log": variable.log}
            entry |= {} if variable.step is None else {"step": variable.step}
        else:  # its ends are computed, so their last digits may differ between machines
            whole = isinstance(variable, Discrete)
            entry |= {"type": "distribution", "of": to_label(variable)["repr"], "discrete": whole}
        if condition := encoding.conditions.of.get(index):
            entry["when"] = [{"variable": at, "in": numbers} for at, numbers in condition.items()]
        described.append(entry)
    return described


def describe_contents(encoding: Encoding) -> list[Any] | None:
    """List what each variable's description leaves out: quantiles, or digests of its choices."""
    contents: list[Any] = [None] * len(encoding.variables)
    for index, variable in enumerate(encoding.variables):
        if isinstance(variable, Distribution):
            contents[index] = [variable.low, *variable.from_unit(QUANTILES).tolist(), variable.high]
        elif isinstance(variable, Categorical) and any(
            found := [*map(digest_of, variable.choices)]
        ):
            contents[index] = found
    return contents if any(contents) else None


def compare_space(header: dict[str, Any], encoding: Encoding, path: Path) -> None:
    """Refuse the header of another space, and warn of one that may be."""
    count = len(encoding.variables)
    contents = [
        each or [None] * count for each in (header.get("contents"), describe_contents(encoding))
    ]
    described = describe_space(encoding)
    # A fingerprint settles the conditions, and format 1 could not hold them.
    if header.get("fingerprint") and header["version"] == 1:
        described = [*map(_unconditional, described)]
    pairs = zip_longest(header["space"], described, fillvalue="absent")
    for index, (theirs, ours) in enumerate(pairs):
        difference = f"is {theirs} there, but {ours} here"
        if theirs != ours and _unconditional(theirs) == _unconditional(ours):
            difference = f"({encoding.label(index)}) has another condition, when=, there"
        elif theirs == ours:
            variable = encoding.variables[index]
            stored, found = (each[index] for each in contents)
            subject = f"Variable {encoding.label(index)} of the checkpoint {path}"
            if isinstance(variable, Categorical):
                difference = _compare_choices(subject, variable, theirs, stored, found)
            elif stored is None or _same_quantiles(stored, found):
                continue
            else:
                difference = f"is another distribution there, from {stored[0]:g} to {stored[-1]:g}"
        if difference:
            raise ValueError(
                f"The checkpoint {path} is of another space: variable {index} {difference}. Give "
                "the same variables; or another checkpoint, with this one as warm_start."
            )


def _unconditional(entry: Any) -> Any:
    return entry if entry == "absent" else {key: entry[key] for key in entry if key != "when"}


def _same_quantiles(stored: list[float], found: list[float] | None) -> bool:
    return found is not None and np.allclose(
        stored, found, rtol=0, atol=1e-6 * (found[-1] - found[0])
    )


def _compare_choices(
    subject: str, variable: Categorical, entry: Any, stored: Any, found: Any
) -> str:
    """Return how choices with equal labels surely differ; warn if they only may."""
    choices = variable.choices
    concern = None
    if stored and found and stored != found:
        if sorted(map(str, stored)) == sorted(map(str, found)):
            return "has its choices in another order there"
        changed = [each for each, a, b in zip(choices, stored, found, strict=True) if a != b]
        concern = f"had other contents in the choices {reprlib.repr(changed)}"
    elif json.dumps(entry["choices"]) != json.dumps([*map(to_label, choices)]):  # 1 == 1.0 == True
        concern = f"had the choices {reprlib.repr(entry['choices'])}, of other types"
    elif not stored and any(map(is_anonymous, choices)):
        concern = "does not record enough of its choices to tell whether they are the same"
    if concern:
        warn(
            f"{subject} {concern}. Its results are used; if they no longer hold, start a new file."
        )
    return ""


def read_space(header: dict[str, Any]) -> Encoding:
    """Rebuild as much of a space as the header holds, which is enough to make its points."""
    described = header["space"]
    contents = header.get("contents") or [None] * len(described)
    names = [from_label(each["name"]) for each in described] if "name" in described[0] else None
    variables = [_rebuild(*each) for each in zip(described, contents, strict=True)]
    conditions = {
        index: {part["variable"]: [*map(float, part["in"])] for part in entry["when"]}
        for index, entry in enumerate(described)
        if "when" in entry
    }
    for parent, numbers in (pair for each in conditions.values() for pair in each.items()):
        if not (names and numbers and type(parent) is int and 0 <= parent < len(variables)):
            raise ValueError("a condition is damaged")
    return Encoding(names, variables, Conditions(conditions, len(variables)))


def _rebuild(entry: dict[str, Any], contents: Any) -> Any:
    """Make a variable again; or only its transform, if it is a distribution or cannot be told."""
    if entry["type"] == "categorical":
        labels = entry["choices"]
        choices = [
            from_label(*each) for each in zip(labels, contents or [None] * len(labels), strict=True)
        ]
        with contextlib.suppress(ValueError):  # two objects may be described alike
            return Categorical(choices)
        return Choice(choices)
    if contents is not None:
        np.array(contents, dtype=float).reshape(len(QUANTILES) + 2)  # raises if they are damaged
    if entry["type"] == "real":
        return Real(entry["low"], entry["high"], entry["log"], entry.get("step"))
    if entry["type"] == "integer":
        return Integer(entry["low"], entry["high"], entry["log"], entry["step"])
    return _WholeNumbers() if entry.get("discrete") else Transform()


class _WholeNumbers(Transform):
    def value(self, number: float) -> float:
        return int_if_whole(number)
