"""The most probable hyperparameters. `theta` holds their logarithms."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

TOLERANCE = 1e-4  # the relative gain at which a climb ends; larger is quicker and less exact


class Prior(NamedTuple):
    """A bounded log-normal prior on one hyperparameter."""

    median: float
    spread: float  # the standard deviation of its logarithm
    low: float
    high: float


class Priors(NamedTuple):
    """Independent, bounded normal priors on the entries of `theta`."""

    mean: np.ndarray
    spread: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, priors: Sequence[Prior]) -> "Priors":
        median, spread, low, high = np.transpose(priors)
        return cls(np.log(median), spread, np.log(low), np.log(high))

    def most_probable(
        self,
        negative_log_likelihood: Callable[[np.ndarray], tuple[float, np.ndarray]],
        starts: Iterable[np.ndarray],
        max_steps: int,
    ) -> OptimizeResult:
        """Climb the posterior from each start, and return the best climb, whose `x` is `theta`.

        The function gives its value and its gradient.
        """

        def cost(theta: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = negative_log_likelihood(theta)
            z = (theta - self.mean) / self.spread
            return value + z @ z / 2, gradient + z / self.spread

        bounds = np.column_stack([self.low, self.high])
        options = {"maxiter": max_steps, "maxfun": max_steps, "ftol": TOLERANCE}
        climbs = [
            minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for start in starts
        ]
        return min(climbs, key=lambda climb: climb.fun)
