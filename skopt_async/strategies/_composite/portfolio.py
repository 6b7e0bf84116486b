"""Strategies side by side."""

from typing import Any

import numpy as np

from skopt_async._search.search import SearchExhausted
from skopt_async._utils.checks import check_number
from skopt_async.strategies._composite.base import Composite


class Portfolio(Composite):
    """Run several strategies at once. They propose in turn, and each is told every result.

    One that waits for a result or has ended gives its turn to the next. The portfolio ends when
    all have.

    Parameters
    ----------
    strategies : list
        Strategies, names of methods, or ``(name, strategy)`` pairs.
    weights : list of float, optional
        Their shares of the turns; equal by default. One of weight 0 proposes only when no
        other can.
    random_state : int, numpy.random.Generator or None, default=None
        The seed, also of each strategy that has none.

    Attributes
    ----------
    strategies_ : list of Strategy
    n_proposed_ : ndarray of int
        How many proposals each has made.

    Examples
    --------
    >>> from skopt_async.strategies import DYCORS, LocalSearch
    >>> explore_while_polishing = Portfolio([DYCORS(), LocalSearch()], weights=[2, 1])
    """

    def __init__(self, strategies: Any = (), weights: Any = None, random_state: Any = None) -> None:
        self.strategies = strategies
        self.weights = weights
        self.random_state = random_state

    def setup(self) -> None:
        """Check the weights."""
        super().setup()
        count = len(self.strategies_)
        given = [1] * count if self.weights is None else self._one_each("weights", self.weights)
        weights = np.array([check_number("Each of weights", weight) for weight in given])
        if not weights.any():
            raise ValueError(f"weights must not all be 0; got {self.weights!r}.")
        with np.errstate(divide="ignore"):
            self._period = weights.max() / weights
        self._due = self._period.copy()  # when each one's next turn is
        self.n_proposed_ = np.zeros(count, dtype=int)

    def propose(self) -> np.ndarray | None:
        """Ask the member whose turn it is."""
        waiting = False
        for index in np.argsort(self._due, kind="stable"):
            try:
                u = self._propose_by(self.strategies_[index])
            except SearchExhausted:  # it is asked again, since a new result may revive it
                continue
            if u is not None:
                if np.isfinite(now := self._due[index]):
                    self._due = np.maximum(self._due, now)  # missed turns are not saved up
                    self._due[index] += self._period[index]
                self.n_proposed_[index] += 1
                return u
            waiting = True
        if waiting:
            return None
        raise SearchExhausted("The portfolio is exhausted: all its strategies have ended.")
