"""The trials at one fidelity, with a search of their own."""

from dataclasses import replace

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.search import Search
from skopt_async._search.strategy import Strategy, set_budget
from skopt_async._search.trials import Trial
from skopt_async.strategies._default import Auto


class Level:
    """Runs the default method on copies of a parent's trials, as if there were no other level.

    Attributes
    ----------
    level : float or None
    trials : TrialStore
        The copies, which are ranked among themselves.
    """

    def __init__(self, parent: Strategy, level: float | None, budget: int) -> None:
        self.level, self._all = level, parent.trials_
        method = Auto(int(parent.rng_.integers(2**31)))
        method.fit(parent.space_, maxfev=budget, n_workers=parent.n_workers_, noisy=parent.noisy_)
        self._search, self._method, self.trials = Search(method), method, method.trials_
        self.trials.objectives = replace(self._all.objectives, fidelities=None)
        self.trials.loss = self._all.loss
        self._copies: dict[int, Trial] = {}  # by the number of the original
        self._originals: dict[int, Trial] = {}  # by that of the copy, once it has ended
        for trial in self._all.finished:
            self.observe(trial)

    def update(self) -> None:
        """Copy the pending trials that others proposed, and unrank what has ceased to count."""
        for trial in self._all.pending.values():
            if self._all.level(trial) == self.level:
                self._copy(trial)
        while (best := self.trials.best) and not self._all.allowed(self._originals[best.number]):
            self.trials.exclude([best])

    def ask(self, left: int | None = None) -> np.ndarray:
        """Return the encoded point of the parent's next trial. `left` is the budget from here."""
        if left is not None:
            set_budget(self._method, self.trials.asked + left)
        (self._copies[self._all.count],) = (trial,) = self._search.ask(1)
        return self.trials.encoded(trial)

    def observe(self, trial: Trial) -> None:
        """Take in a trial that has ended, if it is of this level."""
        if self._all.level(trial) == self.level:
            copy, encoded = self._copy(trial), self._all.encoded(trial)
            self._originals[copy.number] = trial
            self._search.finish(copy, self._all.outcome(trial), encoded, self._all.allowed(trial))

    def value_at(self, encoded: np.ndarray) -> float:
        """Return the value at a point; NaN if there is none."""
        trial = self.trials.at(encoded)
        return trial.value if trial and trial.status == Status.COMPLETED else np.nan

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best of the parent's trials at this level."""
        found = self._method.recommend()
        return None if found is None else (self._originals[found[0].number], found[1])

    def _copy(self, trial: Trial) -> Trial:
        if trial.number not in self._copies:
            u = None if self._all.allowed(trial) else trial.u
            self._copies[trial.number] = self.trials.open(self._all.encoded(trial), u=u)
        return self._copies[trial.number]
