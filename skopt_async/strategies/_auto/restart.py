"""Restart: look for a better basin, by a sweep and then a descent from its best point."""

import math

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

HOPE = 5.0  # windows at its present pace in which it must be able to catch up
SAME_BASIN = 0.05  # distance, per root of the dimension


class Restart(Step):
    """Knows only its own trials, or its model would lead it straight back to the best basin."""

    def __init__(self, search: Strategy, sweep: EvolutionStrategy) -> None:
        super().__init__(search)
        self._search, self.sweep = search, sweep
        self.descent: TrustRegionSearch | None = None
        self._stuck = False

    @property
    def narrows(self) -> bool:
        """Whether its sweep is the long kind, and not a few uniform draws."""
        return self.sweep.start is not None

    def propose(self) -> np.ndarray | None:
        u = (self.descent or self.sweep).propose()
        self._stuck = u is None
        return u

    def observe(self, trial: Trial) -> None:
        (self.descent or self.sweep).observe(trial)

    def advance(self, hurry: bool) -> None:
        """Go over to the descent, once the sweep has run its length or cannot go on."""
        sweep = self.sweep
        done = len(sweep.rows) >= sweep.length or sweep.asked >= sweep.length + self.workers // 4
        if self.descent is None and sweep.best is not None and (done or hurry or self._stuck):
            self.descent, self._stuck = (
                TrustRegionSearch(self._search, sweep.best, sweep.rows),
                False,
            )
            self.descent.model._adopt_metric(sweep.model)

    def hopeless(self, best: Trial, basins: list[Trial]) -> bool:
        """Say whether it is too slow to catch up with `best`, or has entered a known basin."""
        if (descent := self.descent) is None:
            return self._stuck or self.sweep.asked > 2 * self.sweep.length + self.workers
        centre, gain = descent.centre, descent.recent_gain()
        gap = centre.value - best.value if centre.rank[0] <= 0 else math.inf
        slow = gain is not None and HOPE * gain < gap
        near = SAME_BASIN * math.sqrt(self.space.dim)
        known = not self.narrows and any(
            basin.rank < centre.rank and np.linalg.norm(basin.u - centre.u) < near
            for basin in [best, *basins]
        )
        return self._stuck or descent.converged or slow or known
