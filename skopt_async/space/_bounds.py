"""Read bounds, in any of the forms that users write them, as a list of variables."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from skopt_async._utils.checks import is_number
from skopt_async._utils.errors import bad_variable
from skopt_async.space._distributions import read_distribution
from skopt_async.space._variables import MAX_CHOICES, Categorical, Integer, Real, Variable

MAX_VARIABLES = 1000  # the models' memory grows with the square of this
MAX_CHOICES_IN_ALL = 2000  # likewise: each is a column of what the models see


def read_bounds(bounds: Any, integrality: Any = None) -> tuple[list[Any] | None, list[Variable]]:
    """Return the names (None unless `bounds` is a mapping) and the variables."""
    names = list(bounds) if isinstance(bounds, Mapping) else None
    entries = _entries(bounds)
    if not entries:
        raise ValueError("bounds is empty; give one (low, high) pair per variable.")
    labels = range(len(entries)) if names is None else names
    variables = []
    for label, entry, whole in zip(labels, entries, _mask(integrality, len(entries)), strict=True):
        try:
            variable = _variable(entry, named=names is not None)
            variables.append(_as_integer(variable) if whole else variable)
        except TypeError as error:
            raise TypeError(f"bounds[{label!r}]: {error}") from None
        except ValueError as error:
            raise bad_variable(label, f": {error}") from None
    choices = sum(len(each.choices) for each in variables if isinstance(each, Categorical))
    if choices > MAX_CHOICES_IN_ALL:
        raise ValueError(
            f"bounds has {choices} choices in all; the limit is {MAX_CHOICES_IN_ALL}. "
            "Where they have an order, search over an Integer index."
        )
    return names, variables


def open_bounds(x0: Any) -> Any:
    """Return open bounds for each number of a point, or of the first of several."""
    if hasattr(x0, "columns"):  # a data frame
        x0 = dict.fromkeys(x0.columns)
    elif isinstance(x0, list | tuple) and x0 and isinstance(x0[0], Mapping):
        x0 = x0[0]
    if isinstance(x0, Mapping):
        return dict.fromkeys(x0, (None, None))
    try:
        count = np.shape(np.atleast_1d(x0))[-1]
    except ValueError:
        count = 0
    if not count:
        raise ValueError(f"x0 must have a number for each variable; got {reprlib.repr(x0)}.")
    return [(None, None)] * min(count, MAX_VARIABLES + 1)


def _check_length(count: int) -> None:
    if count > MAX_VARIABLES:
        raise ValueError(f"bounds has {count} variables; the limit is {MAX_VARIABLES}.")


def _entries(bounds: Any) -> list[Any]:
    if isinstance(bounds, Mapping):
        _check_length(len(bounds))
        return list(bounds.values())
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        _check_length(max(np.size(bounds.lb), np.size(bounds.ub)))
        lows, highs = np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub))
        return list(zip(lows.tolist(), highs.tolist(), strict=True))
    if isinstance(bounds, list | tuple):
        _check_length(len(bounds))
    if hasattr(bounds, "__array__") and np.ndim(bounds) > 0:
        _check_length(len(bounds))  # before it becomes a list, many times its size
        if np.size(bounds) > 2 * MAX_VARIABLES:
            raise ValueError(
                f"bounds must hold one (low, high) pair per variable; got shape {np.shape(bounds)}."
            )
        bounds = np.asarray(bounds).tolist()
    if isinstance(bounds, str) or not isinstance(bounds, Iterable):
        raise TypeError(
            "bounds must be a list of (low, high) pairs or variables, a scipy.optimize.Bounds "
            f"or a dict; got {reprlib.repr(bounds)}."
        )
    entries = list(islice(bounds, MAX_VARIABLES + 1))  # it may have no end
    if len(entries) > MAX_VARIABLES:
        raise ValueError(f"bounds has too many variables; the limit is {MAX_VARIABLES}.")
    if entries and all(isinstance(entry, numbers.Real) for entry in entries):
        raise ValueError(
            f"bounds must hold one (low, high) pair per variable; got {reprlib.repr(entries)}. "
            f"If that is a start point, give it as x0={reprlib.repr(entries)}, with bounds=None."
        )
    return entries


def _mask(integrality: Any, count: int) -> np.ndarray:
    flags = integrality[: count + 1] if isinstance(integrality, range) else integrality
    mask = np.asarray(False if flags is None else flags)
    if mask.dtype.kind not in "biuf" or mask.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"integrality must be one boolean for each of the {count} variables; "
            f"got {reprlib.repr(integrality)}."
        )
    return np.broadcast_to(mask.astype(bool), count)


def _variable(entry: Any, named: bool) -> Variable:
    if isinstance(entry, Variable):
        return entry
    if isinstance(entry, range):
        if not entry:
            raise ValueError(f"{entry} is empty.")
        return Integer(min(entry[0], entry[-1]), max(entry[0], entry[-1]), step=abs(entry.step))
    if hasattr(entry, "ppf"):
        return read_distribution(entry)
    if hasattr(entry, "__array__") and np.ndim(entry) == 1:
        entry = np.asarray(entry)[: MAX_CHOICES + 1].tolist()  # one more than the limit is refused
    if named and isinstance(entry, list):
        if len(entry) == 2 and all(is_number(item) for item in entry):
            low, high = entry
            raise ValueError(
                f"{entry} could be a range or two choices. Write Real({low}, {high}) or "
                f"({low}, {high}) for the range, Categorical({entry}) for the choices."
            )
        return Categorical(entry)
    if isinstance(entry, tuple | list) and len(entry) == 2:
        return Real(*entry)
    raise ValueError(
        f"Expected a (low, high) pair, Real, Integer or Categorical; got {reprlib.repr(entry)}."
    )


def _as_integer(variable: Variable) -> Variable:
    if isinstance(variable, Integer):
        return variable
    if not isinstance(variable, Real):
        raise ValueError(f"integrality cannot apply to {variable}; use Integer.")
    if variable.step is not None:
        if variable.low % 1 or variable.step % 1:
            raise ValueError(f"integrality is set, but {variable} has values that are not whole.")
        return Integer(
            int(variable.low),
            int(variable.high),
            variable.log,
            int(variable.step),
            when=variable.when,
        )
    if math.isinf(variable.high - variable.low):
        raise ValueError(f"integrality is set, and an integer needs finite bounds; got {variable}.")
    low = math.ceil(variable.low)
    high = math.floor(variable.high)
    if low > high:
        raise ValueError(f"integrality is set, but no integer lies in {variable}.")
    return Integer(low, high, log=variable.log, when=variable.when)
