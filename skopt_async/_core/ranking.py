"""The one ranking: which result is better, and which may be the answer.

Feasible results come first, in order of value. Infeasible ones follow, in order of their largest
violation of an expensive constraint. The rest are unranked, and never the best: those without a
value, those outside the bounds, choices or cheap constraints, and those of unknown feasibility.
Less is better here, so the values of a run that maximizes come negated.
"""

import math
from typing import Generic, TypeVar

import numpy as np

Item = TypeVar("Item")
Rank = tuple[float, float]  # the largest violation, then the value

UNRANKED = math.inf, math.inf


def max_violation(violation: np.ndarray | None) -> float:
    """Return the largest violation of an expensive constraint; 0 if all are met."""
    return 0.0 if violation is None else max(0.0, float(violation.max()))


def rank(value: float, violation: np.ndarray | None, allowed: bool = True) -> Rank:
    """Return a sort key that is least for the best result. A missing value is NaN."""
    return (max_violation(violation), value) if allowed and not math.isnan(value) else UNRANKED


def best_first(max_violations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the order of many ranks, given as their two columns."""
    return np.lexsort((values, max_violations))


class Ranking(Generic[Item]):
    """Keeps the best of the items that are added to it, or None while all are unranked."""

    def __init__(self) -> None:
        self.best: Item | None = None
        self._key = UNRANKED, -1

    def add(self, item: Item, rank: Rank, number: int) -> None:
        """Consider an item. A tie goes to the lower `number`, so timing cannot decide it."""
        if (rank, number) < self._key:
            self.best, self._key = item, (rank, number)
