import numpy as np
import pytest
from scipy import optimize


class Decay:
    """An exponential and a constant, measured with errors."""

    times, truth = np.linspace(0, 4, 30), np.array([2, 0.7, 0.3])
    bounds = ([0, 0.01, -1], [5, 3, 1])

    def __init__(self, seed=0, error=0.02):
        errors = np.random.default_rng(seed).normal(0, error, len(self.times))
        self.data = self.model(self.times, *self.truth) + errors

    @staticmethod
    def model(times, size, rate, floor):
        return size * np.exp(-rate * times) + floor

    def __call__(self, x):
        return self.model(self.times, *x) - self.data

    def jac(self, x):
        decay = np.exp(-x[1] * self.times)
        return np.column_stack([decay, -x[0] * self.times * decay, np.ones_like(decay)])

    def by_scipy(self):
        """Return the best point and its covariance."""
        return optimize.curve_fit(self.model, self.times, self.data, self.truth)


@pytest.fixture
def make_decay():
    return Decay


@pytest.fixture
def decay():
    return Decay()


@pytest.fixture
def best(decay):
    return decay.by_scipy()[0]


@pytest.fixture
def stderr(decay):
    return np.sqrt(decay.by_scipy()[1].diagonal())
