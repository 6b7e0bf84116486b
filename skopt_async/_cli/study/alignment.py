"""Notice that two tables of one length have rows for different times or places."""

import contextlib
from datetime import datetime

import numpy as np

from skopt_async._api.tables.columns import Columns
from skopt_async._api.tables.numbers import readings
from skopt_async._api.tables.table import fold

TOLERANCE = 0.5  # of the usual step between rows, which allows for rounding and for jitter

Key = float | datetime | str


def first_misaligned(observed: Columns, output: Columns) -> int | None:
    """Return the index of the first row whose labels differ, if they are labels of one kind.

    They are if they have one title, or mostly the same values. Otherwise they may be in other
    units, or a date and a count of days.
    """
    ours, theirs = ([*map(_key, each.labels)] for each in (observed, output))
    if not ours or not theirs or fold(output.label_title) == "index":  # which may count from 0
        return None
    shared = 2 * len({*ours} & {*theirs}) > len(ours)
    titled = observed.label_title and fold(observed.label_title) == fold(output.label_title)
    kinds = {*map(type, ours + theirs)}
    if kinds == {float} and (shared or titled):
        step = np.median(abs(np.diff(np.array(ours)))) if ours[1:] else np.inf
        differs = ~np.isclose(np.array(theirs), np.array(ours), 1e-12, TOLERANCE * step)
    elif shared or (titled and kinds == {datetime}):
        differs = np.array([a != b for a, b in zip(ours, theirs, strict=True)])
    else:
        return None
    return int(differs.argmax()) if differs.any() else None


def _key(label: str) -> Key:
    if numbers := readings(label):
        return numbers["." if "." in numbers else ","]
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(label)
    return fold(label)
