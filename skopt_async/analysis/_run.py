"""Read a run, in whichever form it is given."""

import os
import reprlib
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from skopt_async._state.history import (
    History,
    at_full_fidelity,
    conditions_of,
    rank_in,
    select,
    variables_of,
)
from skopt_async._state.load import load
from skopt_async._utils.checks import is_number
from skopt_async.analysis._ranges import close_ranges
from skopt_async.space import Categorical, Integer, Real
from skopt_async.space._encoding import Encoding
from skopt_async.space._transforms import transform_of
from skopt_async.space._variables import Variable, as_float, is_open

SKEWED = 20  # positive values whose largest is this many medians are taken to be on a log scale


def loaded(result: Any) -> Any:
    """Return the result in a checkpoint, or anything else as it is."""
    return load(result) if isinstance(result, str | os.PathLike) else result


def history_of(result: Any) -> History:
    """Return the history of a result, an optimizer or a checkpoint, or a history itself."""
    return read_run(result)[0]


def read_run(result: Any) -> tuple[History, Any]:
    """Return the history and the answer, which is None if the run does not name one."""
    result = loaded(result)
    history = getattr(result, "history", result)
    if not isinstance(history, History):
        got = list(result) if isinstance(result, Mapping) else result
        raise TypeError(
            "This takes a result of minimize, Optimizer.result or load, or a checkpoint's path; "
            f"got {type(result).__name__} {reprlib.repr(got)}."
        )
    return history, getattr(result, "x", None)


def best_of(history: History, among: Iterable[int], encoding: Encoding, answer: Any) -> int:
    """Return the position of the answer, which under noise need not rank first, or of the best."""
    ranked = sorted(among, key=lambda index: rank_in(history, history[index]))
    if answer is None:
        return ranked[0]
    point = encoding.read_point(answer)
    same = (index for index in ranked if (encoding.read_point(history[index].x) == point).all())
    return next(same, ranked[0])


def within_space(history: History) -> tuple[History, Encoding]:
    """Return the evaluations at full fidelity within the bounds and choices, and their encoding.

    A range that is taken from the results stands in for an open bound.
    """
    names, known = variables_of(history)
    history = select(history, partial(at_full_fidelity, history))
    history = select(history, lambda each: _within(each.x, names, known))
    if any(map(is_open, known)):
        known = close_ranges(history, names, known)
        history = select(history, lambda each: _within(each.x, names, known))
    rows = [each.x if names else dict(enumerate(each.x)) for each in history]
    variables = [
        each or _guess([x[key] for x in rows if key in x] or [0])
        for each, key in zip(known, names or range(len(known)), strict=True)
    ]
    return history, Encoding(names, variables, conditions_of(history))


def _within(x: Any, names: list[Any] | None, variables: list[Variable | None]) -> bool:
    """Say whether a point is in the space, which an earlier run's need not be."""
    values = dict(enumerate(x)) if names is None else x
    try:
        pairs = zip(names or range(len(variables)), variables, strict=True)
        known = [(each, values[key]) for key, each in pairs if each and key in values]
        return all(_holds(variable, value) for variable, value in known)
    except ValueError:
        return False


def _holds(variable: Any, value: Any) -> bool:
    if not is_open(variable):
        return variable.low <= transform_of(variable).number(value) <= variable.high
    number = as_float(value)
    return variable.low <= number <= variable.high and (number > 0 or not variable.log)


def _guess(values: list[Any]) -> Variable:
    """Make a variable from its values, where a checkpoint holds only its description."""
    if not all(map(is_number, values)):
        return Categorical({(type(each), repr(each)): each for each in values}.values())
    log = min(values) > 0 and max(values) > SKEWED * np.median(values)
    kind: Any = Integer if all(value == int(value) for value in values) else Real
    return kind(min(values), max(values), log=log)
