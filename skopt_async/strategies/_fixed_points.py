"""Points chosen by the user."""

import reprlib
from collections import deque
from typing import Any

import numpy as np

from skopt_async._search.strategy import SearchExhausted, Strategy


class ExactRows(Strategy):
    """Hands out the very numbers that a `FixedPoints` within it was given.

    The way to the unit cube and back can change their last digit.
    """

    def _next_row(self) -> np.ndarray:
        return _exact_row(self, super()._next_row())


def _exact_row(strategy: Strategy, row: np.ndarray) -> np.ndarray:
    if isinstance(strategy, FixedPoints) and strategy._last is not None:
        exact, strategy._last, space = strategy._last, None, strategy.space_
        if np.array_equal(space._from_unit(space._to_unit(exact)), row):
            return exact
    for part in strategy._nested:
        row = _exact_row(part, row)
    return row


class FixedPoints(ExactRows):
    """Evaluate the given points in their order, then end.

    A point that was tried before is passed over, unless the search is noisy.

    Parameters
    ----------
    points : sequence of points
        Each as the objective takes it, within the bounds and the cheap constraints.
    random_state : int, numpy.random.Generator or None, default=None
        Not used.

    Examples
    --------
    >>> FixedPoints([[0.1, 2], [0.7, 3]]).fit([(0, 1), (0, 5)]).ask(3)
    array([[0.1, 2. ],
           [0.7, 3. ]])
    """

    def __init__(self, points: Any = (), random_state: Any = None) -> None:
        self.points = points
        self.random_state = random_state

    def setup(self) -> None:
        """Check the points."""
        space = self.space_
        try:
            rows = space._rows(self.points)[0]
            for row in rows:
                self._check_inside(row)
                if not space._allows(row):
                    raise ValueError(f"{reprlib.repr(space._point(row))} breaks a constraint.")
        except ValueError as error:
            raise ValueError(f"points must all lie in the search space. {error}") from None
        # One that is outside only by its printed digits goes on to the nearest value.
        nearest, whole = space._from_unit(space._to_unit(rows)), space._free[space.levels > 0]
        rows = np.clip(rows, space._low, space._high)
        rows[:, whole] = nearest[:, whole]
        self._queue = deque(rows)
        self._last: np.ndarray | None = None

    def propose(self) -> np.ndarray:
        """Hand out the next point."""
        while self._queue:
            row = self._queue.popleft()
            u = self.space_._to_unit(row)
            if self.noisy_ or not (self.trials_._at(row) or self.trials_.find(u)):
                self._last = row
                return u
        raise SearchExhausted("The fixed points are exhausted: all have been handed out.")

    def __sklearn_clone__(self) -> "FixedPoints":
        # A deep copy would make a choice that is an object into another object.
        return type(self)(**self.get_params(deep=False))
