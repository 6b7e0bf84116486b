"""A restart: look for a better basin, by sampling and then a local search."""

import math
from collections.abc import Iterable

import numpy as np

from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.sampler import Sampler
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


class Restart:
    """Knows only its own trials, or its model would lead it straight back to the best basin.

    One that holds a choice cannot go back, so it needs no `sampler` and begins with `local`.
    """

    def __init__(
        self, sampler: Sampler | None = None, local: TrustRegionSearch | None = None
    ) -> None:
        self.sampler = sampler
        self.local = local
        self._stuck = False  # whether it had no point when it was last asked

    @property
    def holds_choice(self) -> bool:
        return self.sampler is None

    @property
    def averages(self) -> bool:
        """Whether its sampler averages over ripples."""
        return self.sampler is not None and self.sampler.averages

    def propose(self) -> np.ndarray | None:
        u = self._phase().propose()
        self._stuck = u is None
        return u

    def observe(self, trial: Trial) -> None:
        self._phase().observe(trial)

    def has_sample_ahead_of(self, trial: Trial) -> bool:
        best = None if self.sampler is None else self.sampler.best
        return best is not None and best.rank < trial.rank

    def advance(self, hurry: bool) -> None:
        """Begin the local search, once the sampling has run its length or cannot go on."""
        sampler = self.sampler
        if self.local is not None or sampler is None or sampler.best is None:
            return
        if sampler.done or hurry or self._stuck:
            self.local = sampler.begin_search()
            self._stuck = False

    def should_stop(self, best: Trial, basins: Iterable[Trial]) -> bool:
        """Say whether it is too slow to catch up with `best`, or has entered a known basin."""
        if self._stuck:
            return True
        local = self.local
        if local is None:
            return self.sampler is not None and self.sampler.overdue
        feasible = local.centre.rank[0] <= 0
        lag = local.centre.value - best.value if feasible else math.inf
        if local.converged or local.prospect() < lag:
            return True
        return not self.averages and any(_in_basin(local, basin) for basin in [best, *basins])

    def _phase(self) -> Sampler | TrustRegionSearch:
        phase = self.local or self.sampler
        assert phase is not None
        return phase


def _in_basin(local: TrustRegionSearch, bottom: Trial) -> bool:
    """Say whether a search has come near to a better point, which it would only find again."""
    subspace = local.subspace
    if not (bottom.rank < local.centre.rank and subspace.contains(bottom.u)):
        return False
    distance = np.linalg.norm((bottom.u - local.centre.u)[subspace.free])
    return bool(distance < settings.SAME_BASIN_DISTANCE * math.sqrt(subspace.dim))
