"""Better points to restart from than uniform draws."""

from collections import deque

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs._design import DesignQueue
from skopt_async.strategies._auto.design import CentredDesign
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._bayesian.rules import ExpectedImprovement
from skopt_async.strategies._kit.maximize import Effort
from skopt_async.surrogates._gp.warping import TINY

MAX_FAILED = 0.15  # the share of failures at which the search of the whole box is ended


class ResidualStarts(EvolutionStrategy):
    """Adds a small design to the samples that no restart has used, and starts from one of them.

    The least value is a poor guide: it favours a model that is flat over one that has the right
    shape at the wrong size. So the start is the sample whose change of the residuals is best
    aligned with those that the best trial leaves, as in matching pursuit.
    """

    def __init__(self, search: Strategy, evidence: Evidence, unused: deque[Trial]) -> None:
        super().__init__(search, evidence, search.space_.dim // 2 + 2)
        self._design, self._unused = DesignQueue(search.nest(CentredDesign())), unused

    def propose(self) -> np.ndarray | None:
        u, best = self._design.pop(self.length), self.trials.best
        if u is None or best is None or not self.likely(np.array([u, best.u]))[0]:
            return super().propose()
        self.asked += 1
        return u

    def observe(self, trial: Trial) -> None:
        super().observe(trial)
        if self.evidence.residuals(trial) is not None:
            self._unused.append(trial)

    def take_start(self) -> tuple[Trial, list[int] | None]:
        best = self.trials.best
        if not (best and self._unused) or (left := self.evidence.residuals(best)) is None:
            return super().take_start()

        def merit(trial: Trial) -> tuple[bool, float, float]:
            change = self.evidence.residuals(trial) - left
            alignment = abs(left @ change) / (np.linalg.norm(change) + TINY)
            return trial is best, -trial.rank[0], alignment

        self._unused.remove(start := max(self._unused, key=merit))
        return start, None


class RoughImprovement(ExpectedImprovement):
    """Takes few candidates, since a trust-region search refines what it finds."""

    def setup(self) -> None:
        # Under cheap constraints each candidate costs calls of them, and each step a repair.
        self._effort = Effort(100, 0, 0, 0) if self.space_.constrained else Effort(200, 20, 2, 60)
        super().setup()


class ModelStarts(EvolutionStrategy):
    """Samples by expected improvement, on a model of the whole box."""

    def __init__(self, search: Strategy, evidence: Evidence, length: int) -> None:
        super().__init__(search, evidence, length)
        self._global = search.nest(RoughImprovement())

    def propose(self) -> np.ndarray | None:
        self.asked += 1
        return self._global.propose()

    def observe(self, trial: Trial) -> None:
        super().observe(trial)
        # It is drawn to the edge of a failing region, which the other steps approach more safely.
        failed = np.isnan(self.trials.values[self.indices]).sum()
        if failed > max(self.space.dim + 2, MAX_FAILED * len(self.indices)):
            self.length = 0
