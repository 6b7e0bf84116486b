"""Checks of plain arguments, worded alike wherever they are made."""

import inspect
import math
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_WORKERS = 100_000  # a design has a point for each
MAX_POINTS = 1_000_000  # made at once; each that is asked for then takes a kilobyte
MAX_CELLS = 25_000_000  # numbers in those points: 200 MB, of which a search makes a few copies


def max_points(dim: int) -> int:
    """Return how many points of `dim` variables may be made at once."""
    return min(MAX_POINTS, MAX_CELLS // max(dim, 1))


def is_number(item: Any) -> bool:
    """Say whether this is a real number; True and False are not."""
    return isinstance(item, Real) and not isinstance(item, bool)


def plain_number(value: Any) -> Any:
    """Unwrap a `Decimal`, or an array of no dimensions; return anything else as it is."""
    if isinstance(value, Decimal):
        return (
            int(value)
            if value.is_finite() and abs(value) <= 2**53 and value % 1 == 0
            else float(value)
        )
    if not isinstance(value, Real) and hasattr(value, "__array__") and np.ndim(value) == 0:
        return np.asarray(value)[()]
    return value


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
    value = plain_number(value)
    if not is_number(value):
        raise TypeError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    whole = isinstance(value, Integral) or (math.isfinite(value) and float(value).is_integer())
    if not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if not value <= most:
        raise ValueError(f"{name} must be at most {most}, to fit in memory; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and not negative."""
    value = plain_number(value)
    message = f"{name} must be a finite number of at least 0; got {value!r}."
    if not is_number(value):
        raise TypeError(message)
    if not 0 <= float(value) < math.inf:
        raise ValueError(message)
    return float(value)
