"""What the kinds of step have in common."""

import numpy as np

from skopt_async._strategy import Strategy
from skopt_async._trials import Trial
from skopt_async.acquisition._success import chance_of_success
from skopt_async._knobs import K as KN

MOST_COMPARED = 600  # recent successes and failures from which a chance of success is judged


class Step:
    """One way of proposing. It is told the results of its own proposals."""

    def __init__(self, search: Strategy) -> None:
        self.space, self.trials, self.rng = search.space_, search.trials_, search.rng_
        self.noisy, self.workers = search.noisy_, search.n_workers_
        self.n_features = self.space.embed(np.zeros((1, self.space.dim))).shape[1]

    def propose(self) -> np.ndarray | None:
        """Return an untried place, or None if this kind of step has none to offer."""
        raise NotImplementedError

    def observe(self, trial: Trial) -> None:
        raise NotImplementedError

    def likely(self, U: np.ndarray) -> np.ndarray:
        """Mark the places that are likely enough to give a value; at least one is marked."""
        gave, embed = np.isfinite(self.trials.values), self.space.embed
        if gave.all():
            return np.ones(len(U), dtype=bool)
        good, bad = (self.trials.points[rows][-MOST_COMPARED:] for rows in (gave, ~gave))
        chance = chance_of_success(embed(U), embed(good), embed(bad))
        return chance >= KN.get("likely", 0.85) * chance.max()

    def untried(self, U: np.ndarray) -> np.ndarray | None:
        """Return the first of these places that may be evaluated."""
        return next((u for u in U if self.noisy or self.trials.find(u) is None), None)


def ranks(values: np.ndarray) -> np.ndarray:
    places = np.empty(len(values))
    places[np.argsort(values, kind="stable")] = np.arange(len(values))
    return places
