"""Finite ranges for the variables whose bounds are open, taken from a run's results.

A search from a guess also looks very far out, so the extent of all its points would shrink what
matters to a dot. A range covers the first steps, the best point, and most of the results that are
as good as those first steps.
"""

import math
from typing import Any

import numpy as np

from skopt_async._state.history import History, objectives_of, rank_in
from skopt_async.space._encoding import LEAST_POSITIVE
from skopt_async.space._variables import Real, is_open, with_bounds

STRAY_SHARE = 0.1  # of the good results at each end of a range; a larger one makes it narrower
MARGIN = 0.5  # of a range, added at each end, so that a slice shows both sides of the best point


def close_ranges(history: History, names: list[Any] | None, variables: list[Any]) -> list[Any]:
    """Return the variables, with finite bounds in the place of open ones."""
    n_first = len(variables) + 1  # the start, and a step in each variable
    ordered = sorted(history, key=lambda each: each.id)
    count = objectives_of(history).count
    scores = np.full((len(ordered), 1 + count), math.inf)
    for row, each in zip(scores, ordered, strict=True):
        row[0], row[1:] = rank_in(history, each)
    closed = []
    for key, variable in zip(names or range(len(variables)), variables, strict=True):
        if is_open(variable):
            exists = np.array([names is None or key in each.x for each in ordered], dtype=bool)
            numbers = np.array([ordered[at].x[key] for at in np.flatnonzero(exists)], dtype=float)
            variable = _closed(variable, _telling(numbers, scores[exists], n_first))
        closed.append(variable)
    return closed


def _telling(numbers: np.ndarray, scores: np.ndarray, n_first: int) -> np.ndarray:
    """Return the numbers that a range must cover. A score is a violation and then the values."""
    has_value = np.isfinite(scores).all(axis=1)
    first = numbers[:n_first]
    numbers = numbers[has_value]
    scores = scores[has_value]
    if not len(numbers):
        return first
    violations = scores[:, 0]
    best = [np.lexsort((values, violations))[0] for values in scores[:, 1:].T]
    is_as_good = scores <= scores[:n_first].max(axis=0)
    is_good = is_as_good[:, 0] & is_as_good[:, 1:].any(axis=1)
    most = np.quantile(numbers[is_good], [STRAY_SHARE, 1 - STRAY_SHARE], method="nearest")
    return np.concatenate([first, numbers[best], most])


def _closed(variable: Real, numbers: np.ndarray) -> Real:
    """Give a variable's open ends a margin beyond these numbers. Its other end is a limit too."""
    if not len(numbers):
        numbers = np.clip([1.0], variable.low, variable.high)
    positions = np.log(numbers) if variable.log else numbers
    magnitude = 1.0 if variable.log else abs(positions[0]) or 1.0
    margin = MARGIN * (np.ptp(positions) or magnitude)
    ends = np.array([positions.min() - margin, positions.max() + margin])
    if variable.log:
        largest = -math.log(LEAST_POSITIVE)
        ends = np.exp(ends.clip(-largest, largest))
    return with_bounds(variable, *ends.clip(variable.low, variable.high))
