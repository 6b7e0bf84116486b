"""Where to restart a search on residuals."""

from collections import deque

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs._design import DesignQueue
from skopt_async.strategies._auto.design import CentredDesign
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.surrogates._gp.warping import TINY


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

        def promise(trial: Trial) -> tuple[bool, float, float]:
            change = self.evidence.residuals(trial) - left
            alignment = abs(left @ change) / (np.linalg.norm(change) + TINY)
            return trial is best, -trial.rank[0], alignment

        self._unused.remove(start := max(self._unused, key=promise))
        return start, None
