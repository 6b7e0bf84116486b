"""What is wanted: goals, which score predictions. That of a front is in `front_goal`."""

from typing import NamedTuple, Protocol

import numpy as np

from skopt_async.acquisition import log_expected_improvement
from skopt_async.strategies._kit.models import Prediction

# The factor of the standard deviation. Larger learns the function sooner, and gains less at once.
EXPLORATION = 0.7


class Goal(Protocol):
    """Says what an evaluation is worth."""

    def log_gain(self, outputs: list[Prediction]) -> np.ndarray:
        """Return the logarithm of the gain that is expected at each of the predicted points."""
        ...


class LeastValue(NamedTuple):
    """Improve on the `best` value of the one output."""

    best: float

    def value(self, outputs: list[Prediction]) -> Prediction:
        return outputs[0]

    def log_gain(self, outputs: list[Prediction]) -> np.ndarray:
        value = self.value(outputs)
        return log_expected_improvement(value.mean, EXPLORATION * value.std, self.best)


class LeastSquares(LeastValue):
    """Improve on the `best` sum of squares of the one output, which is a vector of residuals."""

    def value(self, outputs: list[Prediction]) -> Prediction:
        """Return a normal distribution with the mean and variance of the sum of squares."""
        squares = outputs[0].mean ** 2
        variances = outputs[0].std ** 2
        variance = (4 * squares * variances + 2 * variances**2).sum(axis=1)
        return Prediction((squares + variances).sum(axis=1), np.sqrt(variance))
