"""Points chosen by the user."""

import reprlib
from collections import deque
from typing import Any

import numpy as np

from skopt_async._search.search import SearchExhausted
from skopt_async._search.strategy import Strategy
from skopt_async.space._space import feasible_set_of


class FixedPoints(Strategy):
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

    _serves = ("n_objectives", "open_bounds")

    def __init__(self, points: Any = (), random_state: Any = None) -> None:
        self.points = points
        self.random_state = random_state

    def setup(self) -> None:
        """Check the points."""
        encoding, feasible = self.trials_.encoding, feasible_set_of(self.space_)
        try:
            points = encoding.read_points(self.points)[0]
            for each in points:
                encoding.check_inside(each)
                if not feasible.allows(each):
                    raise ValueError(f"{reprlib.repr(encoding.point(each))} breaks a constraint.")
        except ValueError as error:
            raise ValueError(f"points must all lie in the search space. {error}") from None
        # One that is outside only by its printed digits goes on to the nearest value.
        self._queue = deque(encoding.nearest(points))

    def propose(self) -> np.ndarray:
        """Hand out the next point."""
        trials = self.trials_
        while self._queue:
            u = trials.encoding.to_unit(encoded := self._queue.popleft())
            if self.noisy_ or not (trials.at(encoded) or trials.find(u)):
                trials.proposal.encoded = encoded
                return u
        raise SearchExhausted("The fixed points are exhausted: all have been handed out.")

    def __sklearn_clone__(self) -> "FixedPoints":
        # A deep copy would make a choice that is an object into another object.
        return type(self)(**self.get_params(deep=False))
