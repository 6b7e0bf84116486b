"""What the kinds of step have in common."""

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._common.success import chance_of_success
from skopt_async.strategies._common.surrogate import LIKELY

MAX_COMPARED = 600  # recent successes, and failures, by which a chance of success is judged


class Step:
    """One way of proposing. It is told how its own proposals end."""

    def __init__(self, search: Strategy) -> None:
        self.space, self.trials, self.rng = search.space_, search.trials_, search.rng_
        self.noisy, self.workers = search.noisy_, search.n_workers_
        self.n_features = self.space.embed(np.zeros((1, self.space.dim))).shape[1]

    def propose(self) -> np.ndarray | None:
        """Return an untried place, or None if this kind of step has none to offer."""
        raise NotImplementedError

    def observe(self, trial: Trial) -> None:
        """Learn from a trial of its own, which is the last of ``trials.finished``."""
        raise NotImplementedError

    def forget(self, number: int) -> None:
        """Drop a proposal that was cancelled or not taken up."""

    def likely(self, U: np.ndarray) -> np.ndarray:
        """Mark the places that are likely enough to give a value; at least one is marked."""
        gave, embed = np.isfinite(self.trials.values), self.space.embed
        if gave.all():
            return np.ones(len(U), dtype=bool)
        good, bad = (self.trials.points[rows][-MAX_COMPARED:] for rows in (gave, ~gave))
        chance = chance_of_success(embed(U), embed(good), embed(bad))
        return chance >= LIKELY * chance.max()

    def untried(self, U: np.ndarray) -> np.ndarray | None:
        """Return the first of these places that may be evaluated."""
        return next((u for u in U if self.noisy or self.trials.find(u) is None), None)
