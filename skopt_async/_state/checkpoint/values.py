"""Fit any Python value into strict JSON, losing as little as may be."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skopt_async._utils.pickling import describe

MAX_DEPTH = 50  # levels of nesting that are kept; JSON readers have limits of their own
MAX_BITS = 2000  # of an integer; Python refuses to read much longer ones

_NOT_FINITE = ({"$float": "nan"}, {"$float": "inf"}, {"$float": "-inf"})


def to_json(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Make arrays and tuples lists, tag numbers that are not finite, and describe the rest."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else {"$float": str(float(value))}
    if isinstance(value, int):
        return value if value.bit_length() <= MAX_BITS else hex(value)
    if id(value) in within or len(within) > MAX_DEPTH:
        return "..."
    within = (*within, id(value))
    try:
        if type(value) is np.ndarray and value.dtype == float and np.isfinite(value).all():
            return value.tolist()  # at once, since there may be a million residuals
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
            return to_json(value.tolist(), within)
        if isinstance(value, Mapping):
            return {_key(key): to_json(item, within) for key, item in value.items()}
        if isinstance(value, list | tuple | set | frozenset):
            return [to_json(item, within) for item in value]
    except Exception:  # a container that cannot be read is described like any other object
        pass
    return describe(value)


def _key(key: Any) -> str:
    return key if isinstance(key, str) else describe(key)


def from_json(mapping: dict[str, Any]) -> Any:
    """Undo the tag on a number that is not finite. This is an ``object_hook``."""
    return float(mapping["$float"]) if mapping in _NOT_FINITE else mapping
