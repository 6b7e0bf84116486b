"""Checks of plain arguments, worded alike wherever they are made."""

import math
from numbers import Integral, Real
from typing import Any


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int. A whole float such as ``1e3`` counts, as in scipy."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    whole = isinstance(value, Integral) or (math.isfinite(value) and float(value).is_integer())
    if not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)  # type: ignore[call-overload]


def check_number(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and not negative."""
    message = f"{name} must be a finite number of at least 0; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not 0 <= float(value) < math.inf:
        raise ValueError(message)
    return float(value)
