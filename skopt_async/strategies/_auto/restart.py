"""A restart: look for a better basin, by sampling and then a trust-region search."""

import math
from collections.abc import Iterable
from typing import Any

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
    """Knows only its own trials, or its model would lead it straight back to the best basin.

    One that holds a choice cannot go back, so it needs no `sampler` and begins with `local`.
    """

    def __init__(
        self,
        search: Strategy,
        sampler: EvolutionStrategy | None = None,
        local: TrustRegionSearch | None = None,
    ) -> None:
        super().__init__(search)
        self._search, self.sampler, self.local = search, sampler, local
        self._stuck = False

    @property
    def evolves(self) -> bool:
        """Whether it samples by an evolution strategy, and not by a few uniform draws."""
        return self.sampler is not None and self.sampler.start is not None

    @property
    def _step(self) -> Any:
        return self.local or self.sampler

    def propose(self) -> np.ndarray | None:
        u = self._step.propose()
        self._stuck = u is None
        return u

    def observe(self, trial: Trial) -> None:
        self._step.observe(trial)

    def advance(self, hurry: bool) -> None:
        """Begin the trust-region search, once the sampling has run its length or cannot go on."""
        if (sampler := self.sampler) is None:
            return
        # With many workers it does not wait for the last results.
        overrun = sampler.asked >= sampler.length + self.workers // WORKERS_PER_EXTRA
        done = len(sampler.indices) >= sampler.length or overrun
        if self.local is None and sampler.best is not None and (done or hurry or self._stuck):
            self.local = local_search(self._search, sampler.evidence, *sampler.take_start())
            self._stuck = False
            if self.local.subspace.same_as(sampler.subspace):
                self.local.model.adopt_metric(sampler.model)
            if self.evolves and isinstance(self.local, NewtonSearch):
                self.local.radius = sampler.spread  # a longer step would leave the trend's bottom

    def should_stop(self, best: Trial, basins: Iterable[Trial]) -> bool:
        """Say whether it is too slow to catch up with `best`, or has entered a known basin."""
        if (local := self.local) is None:  # give up if twice its samples have brought no value
            return self._stuck or self._step.asked > 2 * self._step.length + self.workers
        centre = local.centre
        gap = centre.value - best.value if centre.rank[0] <= 0 else math.inf
        slow = local.prospect() < gap
        free, near = local.subspace.free, SAME_BASIN * math.sqrt(local.subspace.dim)
        known = not self.evolves and any(
            basin.rank < centre.rank
            and local.subspace.contains(basin.u)
            and np.linalg.norm((basin.u - centre.u)[free]) < near
            for basin in [best, *basins]
        )
        return self._stuck or local.converged or slow or known
