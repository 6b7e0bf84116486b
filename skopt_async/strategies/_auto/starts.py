"""Better points to restart from than uniform draws."""

from collections import deque

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs._design import DesignQueue
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.design import CentredDesign
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.sampler import Sampler, UniformSampler
from skopt_async.strategies._auto.trust_region import TrustRegionSearch
from skopt_async.strategies._bayesian.rules import ExpectedImprovement
from skopt_async.strategies._kit.maximize import Effort
from skopt_async.surrogates._gp.warping import TINY


class ResidualSampler(UniformSampler):
    """Adds a small design to the samples that no restart has used, and starts from one of them.

    The least value is a poor guide: it favours a model that is flat over one that has the right
    shape at the wrong size. So the start is the sample whose change of the residuals is best
    aligned with those that the best trial leaves, as in matching pursuit.
    """

    def __init__(self, search: Strategy, evidence: Evidence, unused: deque[Trial]) -> None:
        length = search.space_.dim // settings.VARIABLES_PER_RESIDUAL_SAMPLE
        super().__init__(search, evidence, length + settings.EXTRA_RESIDUAL_SAMPLES)
        self._design = DesignQueue(search.nest(CentredDesign()))
        self._unused = unused

    def draw(self) -> np.ndarray | None:
        u = self._design.pop(self.length)
        best = self.trials.best
        # The best point sets the standard for what counts as likely to succeed.
        if u is not None and best is not None and self.likely(np.array([u, best.u]))[0]:
            return u
        return super().draw()

    def observe(self, trial: Trial) -> None:
        super().observe(trial)
        if self.trials.residuals(trial) is not None:
            self._unused.append(trial)

    def begin_search(self) -> TrustRegionSearch:
        best = self.trials.best
        left = None if best is None else self.trials.residuals(best)
        if left is None or not self._unused:
            return super().begin_search()

        def merit(trial: Trial) -> tuple[bool, float, float]:
            change = self.trials.residuals(trial) - left
            alignment = abs(left @ change) / (np.linalg.norm(change) + TINY)
            return trial is best, -trial.rank[0], alignment

        start = max(self._unused, key=merit)
        self._unused.remove(start)
        return local_search(self.search, self.evidence, start)


class RoughImprovement(ExpectedImprovement):
    """Takes few candidates, since a trust-region search refines what it finds."""

    _efforts = Effort(200, 20, 2, 60), Effort(100, 0, 0, 0)


class GlobalModelSampler(Sampler):
    """Samples by expected improvement, on a model of the whole box."""

    def __init__(self, search: Strategy, evidence: Evidence, length: int) -> None:
        super().__init__(search, evidence, length)
        self._global = search.nest(RoughImprovement())

    def draw(self) -> np.ndarray | None:
        return self._global.propose()

    def observe(self, trial: Trial) -> None:
        super().observe(trial)
        # It is drawn to the edge of a failing region, which the other steps approach more safely.
        failed = np.isnan(self.trials.values[self.indices]).sum()
        tolerated = max(self.space.dim + 2, settings.GLOBAL_MODEL_MAX_FAILED * len(self.indices))
        if failed > tolerated:
            self.length = 0
