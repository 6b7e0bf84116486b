"""Samplers, which find the point at which a restart begins its local search."""

import math

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.proposer import Proposer
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


class Sampler(Proposer):
    """Proposes about `length` points, and then begins a local search. A subclass overrides `draw`.

    Attributes
    ----------
    asked : int
        How many points it has been asked for.
    indices : list of int
        Its own trials, as indices of ``trials.finished``.
    best : Trial or None
        The best of those that have a value.
    """

    # Whether it averages over ripples, in which case it may rightly end near a known basin.
    averages = False

    def __init__(self, search: Strategy, evidence: Evidence, length: int) -> None:
        super().__init__(search)
        self.evidence = evidence
        self.length = length
        self.asked = 0
        self.indices: list[int] = []
        self.best: Trial | None = None

    def draw(self) -> np.ndarray | None:
        """Return the next sample, which `asked` already counts."""
        raise NotImplementedError

    def propose(self) -> np.ndarray | None:
        self.asked += 1
        return self.draw()

    def observe(self, trial: Trial) -> None:
        """Learn from a trial of its own, which is the last of ``trials.finished``."""
        self.indices.append(len(self.trials.finished) - 1)
        if not math.isnan(trial.value) and (self.best is None or trial.rank < self.best.rank):
            self.best = trial

    @property
    def done(self) -> bool:
        """Whether it has run its length. With many workers it does not wait for every result."""
        extra = self.workers // settings.WORKERS_PER_EXTRA_SAMPLE
        return len(self.indices) >= self.length or self.asked >= self.length + extra

    @property
    def overdue(self) -> bool:
        """Whether it has been asked for so many points that one should have given a value."""
        return self.asked > settings.SAMPLER_PATIENCE * self.length + self.workers

    def begin_search(self) -> TrustRegionSearch:
        """Begin a local search at the best sample, which knows only the samples."""
        assert self.best is not None
        return local_search(self.search, self.evidence, self.best, self.indices)


class UniformSampler(Sampler):
    """Draws from the whole box, clear of the places where evaluations fail."""

    def draw(self) -> np.ndarray | None:
        U = self.space.sample(settings.UNIFORM_DRAWS, self.rng)
        return self.untried(U[self.likely(U)])
