"""The one ranking: which result is better, and which may be the answer.

Feasible results come first, in order of value. Infeasible ones follow, in order of their largest
violation of an expensive constraint. The rest are unranked, and never the best: those without a
value, those outside the bounds, choices or cheap constraints, those of unknown feasibility, and
those below full fidelity. Less is better here, so the values of a run that maximizes come negated.

With several objectives a value is an array. One *dominates* another if it is nowhere worse and
somewhere better, and the feasible results that none dominates are the *front*.
"""

import itertools
import math
from typing import Any, Generic, TypeVar

import numpy as np

from skopt_async._core.objectives import Objectives

Item = TypeVar("Item")
Rank = tuple[float, Any]  # the largest violation, then the value

UNRANKED = math.inf, math.inf


def max_violation(violation: np.ndarray | None) -> float:
    """Return the largest violation of an expensive constraint; 0 if all are met."""
    return 0.0 if violation is None else max(0.0, float(violation.max()))


def rank(value: Any, violation: np.ndarray | None, allowed: bool = True) -> Rank:
    """Return a sort key that is least for the best result. A missing value is NaN."""
    missing = math.isnan(value[0] if isinstance(value, np.ndarray) else value)
    return (max_violation(violation), value) if allowed and not missing else UNRANKED


def best_first(max_violations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the order of many ranks, given as their two columns."""
    return np.lexsort((values, max_violations))


class Ranking(Generic[Item]):
    """Keeps the best of the items that are added to it, or None while all are unranked."""

    def __init__(self) -> None:
        self.best: Item | None = None
        self._key = UNRANKED, -1

    @property
    def leaders(self) -> list[Item]:
        """The items that none is better than."""
        return [] if self.best is None else [self.best]

    def add(self, item: Item, rank: Rank, number: int) -> None:
        """Consider an item. A tie goes to the lower `number`, so timing cannot decide it."""
        if (rank, number) < self._key:
            self.best, self._key = item, (rank, number)


class Front(Generic[Item]):
    """A `Ranking` for several objectives.

    Attributes
    ----------
    members : list
        The feasible items that none dominates, in the order that they were added.
    values : ndarray of shape (len(members), m)
    """

    def __init__(self, objectives: Objectives) -> None:
        self.members: list[Item] = []
        self.values, self._numbers = np.empty((0, objectives.count)), np.empty(0, int)
        self._reference, self._infeasible = objectives.reference, Ranking[Item]()

    @property
    def leaders(self) -> list[Item]:
        """The front; while there is none, the item of least violation."""
        return self.members or self._infeasible.leaders

    @property
    def best(self) -> Item | None:
        """The member whose worst objective is least, each scaled to its range on the front.

        Only those within the reference point count, if there are any.
        """
        if not self.members:
            return self._infeasible.best
        within = (self.values <= (math.inf if self._reference is None else self._reference)).all(1)
        among = np.flatnonzero(within | ~within.any())
        heights = self.values[among] / 2 - self.values[among].min(axis=0) / 2  # cannot overflow
        heights /= np.where(heights.any(axis=0), heights.max(axis=0), 1)
        order = np.lexsort((self._numbers[among], heights.sum(axis=1), heights.max(axis=1)))
        return self.members[among[order[0]]]

    def add(self, item: Item, rank: Rank, number: int) -> None:
        """Consider an item. Items with equal values are all kept."""
        violation, value = rank
        if violation > 0:
            self._infeasible.add(item, (violation, violation), number)
            return
        better, worse = (value < self.values).any(axis=1), (value > self.values).any(axis=1)
        if (worse & ~better).any():
            return
        stays = worse | ~better
        self.members = [*itertools.compress(self.members, stays.tolist()), item]
        self.values = np.vstack([self.values[stays], value])
        self._numbers = np.append(self._numbers[stays], number)


def new_ranking(objectives: Objectives) -> Ranking[Any] | Front[Any]:
    """Return an empty ranking of the kind that these objectives need."""
    return Front(objectives) if objectives.several else Ranking()
