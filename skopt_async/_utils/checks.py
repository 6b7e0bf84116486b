"""Checks of plain arguments, worded alike wherever they are made."""

import inspect
import math
from numbers import Integral, Real
from typing import Any

MAX_WORKERS = 100_000  # a design has a point for each
MAX_POINTS = 1_000_000  # made at once; each that is asked for then takes a kilobyte
MAX_CELLS = 25_000_000  # numbers in those points: 200 MB, of which a search makes a few copies


def max_points(dim: int) -> int:
    """Return how many points of `dim` variables may be made at once."""
    return min(MAX_POINTS, MAX_CELLS // max(dim, 1))


def can_take(function: Any, *args: Any, **keywords: Any) -> bool:
    """Say whether this is a function whose signature, if it has one, fits such a call."""
    try:
        inspect.signature(function, follow_wrapped=False).bind(*args, **keywords)
    except TypeError:
        return False
    except ValueError:  # some built-in functions have no signature
        pass
    return True


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int. A whole float such as ``1e3`` counts, as in scipy."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    whole = isinstance(value, Integral) or (math.isfinite(value) and float(value).is_integer())
    if not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if not value <= most:
        raise ValueError(f"{name} must be at most {most}, to fit in memory; got {value!r}.")
    return int(value)  # type: ignore[call-overload]


def check_number(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and not negative."""
    message = f"{name} must be a finite number of at least 0; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not 0 <= float(value) < math.inf:
        raise ValueError(message)
    return float(value)
