"""What steps, local searches and samplers have in common."""

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async.strategies._common.success import likely_to_succeed


class Proposer:
    """Anything that proposes points in a strategy's space, from its trials and its generator."""

    def __init__(self, search: Strategy) -> None:
        self.search = search
        self.space = search.space_
        self.trials = search.trials_
        self.rng = search.rng_
        self.noisy = search.noisy_
        self.workers = search.n_workers_

    def propose(self) -> np.ndarray | None:
        """Return an untried unit point, or None if it has none to offer."""
        raise NotImplementedError

    def likely(self, U: np.ndarray) -> np.ndarray:
        """Mark the unit points that are likely enough to give a value; at least one is marked."""
        return likely_to_succeed(self.trials, U)

    def untried(self, U: np.ndarray) -> np.ndarray | None:
        """Return the first of these unit points that may be evaluated."""
        return next((u for u in U if self.noisy or self.trials.find(u) is None), None)
