"""The check of a real-valued parameter."""

import math
from numbers import Real
from typing import Any


def check_number(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and not negative."""
    message = f"{name} must be a finite number of at least 0; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not 0 <= float(value) < math.inf:
        raise ValueError(message)
    return float(value)
