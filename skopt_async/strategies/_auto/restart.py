"""A restart: look for a better basin, by sampling and then a trust-region search."""

import math

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.newton import NewtonSearch
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

SAME_BASIN = 0.05  # distance, per root of the dimension
WORKERS_PER_EXTRA = 4  # one more sample for so many workers: a better start against wasted samples


class Restart(Step):
    """Knows only its own trials, or its model would lead it straight back to the best basin."""

    def __init__(self, search: Strategy, sampler: EvolutionStrategy) -> None:
        super().__init__(search)
        self._search, self.sampler = search, sampler
        self.local: TrustRegionSearch | None = None
        self._stuck = False

    @property
    def evolves(self) -> bool:
        """Whether it samples by an evolution strategy, and not by a few uniform draws."""
        return self.sampler.start is not None

    def propose(self) -> np.ndarray | None:
        u = (self.local or self.sampler).propose()
        self._stuck = u is None
        return u

    def observe(self, trial: Trial) -> None:
        (self.local or self.sampler).observe(trial)

    def advance(self, hurry: bool) -> None:
        """Begin the trust-region search, once the sampling has run its length or cannot go on."""
        sampler = self.sampler
        # With many workers it does not wait for the last results.
        overrun = sampler.asked >= sampler.length + self.workers // WORKERS_PER_EXTRA
        done = len(sampler.indices) >= sampler.length or overrun
        if self.local is None and sampler.best is not None and (done or hurry or self._stuck):
            self.local = local_search(self._search, sampler.evidence, *sampler.take_start())
            self._stuck = False
            self.local.model.adopt_metric(sampler.model)
            if self.evolves and isinstance(self.local, NewtonSearch):
                self.local.radius = sampler.spread  # a longer step would leave the trend's bottom

    def should_stop(self, best: Trial, basins: list[Trial]) -> bool:
        """Say whether it is too slow to catch up with `best`, or has entered a known basin."""
        if (local := self.local) is None:  # give up if twice its samples have brought no value
            return self._stuck or self.sampler.asked > 2 * self.sampler.length + self.workers
        centre = local.centre
        gap = centre.value - best.value if centre.rank[0] <= 0 else math.inf
        slow = local.prospect() < gap
        near = SAME_BASIN * math.sqrt(self.space.dim)
        known = not self.evolves and any(
            basin.rank < centre.rank and np.linalg.norm(basin.u - centre.u) < near
            for basin in [best, *basins]
        )
        return self._stuck or local.converged or slow or known
