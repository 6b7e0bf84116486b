"""The search at one fidelity."""

import itertools

import numpy as np

from skopt_async._search.search import next_point, store_of
from skopt_async._search.strategy import Strategy, fit_to, set_budget
from skopt_async._search.trials import Trial, details_of


class Level:
    """Runs a `method` on the view of one fidelity, as if there were no other.

    Attributes
    ----------
    level : float or None
    trials : Observations
    """

    def __init__(
        self, parent: Strategy, method: type[Strategy], level: float | None, budget: int
    ) -> None:
        self.level = level
        self.trials = store_of(parent).view(level)
        seeded = method(int(parent.rng_.integers(2**31)))
        self._method = fit_to(seeded, self.trials, budget, parent.n_workers_)

    def next_point(self, left: int | None = None) -> np.ndarray:
        """Make a proposal and return its encoded point. `left` is the budget from here on."""
        if left is not None:
            set_budget(self._method, self.trials.asked + left)
        return next_point(self._method)

    def observe(self, trial: Trial) -> None:
        """Take in a trial that has ended, if it is of this level."""
        if details_of(trial).level == self.level:
            self._method.observe(trial)

    def ordinary_at(self, points: list[np.ndarray]) -> list[Trial | None]:
        """Return the trial at each encoded point; None where there is no value, or a penalty."""
        ordinary = set(itertools.compress(self.trials.finished, self.trials.ordinary))
        trials = map(self.trials.at, points)
        return [trial if trial in ordinary else None for trial in trials]

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial at this level."""
        return self._method.recommend()
