"""What the kinds of step have in common."""

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._common.success import likely_to_succeed


def fading(stall_count: float, window: float) -> float:
    """Return a weight that holds for a stall count of about a window, and then falls away."""
    return 1 / (1 + (stall_count / window) ** 4)


class Step:
    """One way of proposing. It is told how its own proposals end."""

    def __init__(self, search: Strategy) -> None:
        self.space, self.trials, self.rng = search.space_, search.trials_, search.rng_
        self.noisy, self.workers = search.noisy_, search.n_workers_

    def propose(self) -> np.ndarray | None:
        """Return an untried unit point, or None if this kind of step has none to offer."""
        raise NotImplementedError

    def observe(self, trial: Trial) -> None:
        """Learn from a trial of its own, which is the last of ``trials.finished``."""
        raise NotImplementedError

    def likely(self, U: np.ndarray) -> np.ndarray:
        """Mark the unit points that are likely enough to give a value; at least one is marked."""
        return likely_to_succeed(self.trials, U)

    def untried(self, U: np.ndarray) -> np.ndarray | None:
        """Return the first of these unit points that may be evaluated."""
        return next((u for u in U if self.noisy or self.trials.find(u) is None), None)
