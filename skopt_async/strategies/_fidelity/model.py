"""The model of one output at two fidelities. The notation is that of `surrogates._gp`.

It is recursive co-kriging, with a shift of the cheap function as in space mapping::

    full(x) = level + rho cheap(x + shift) + delta(x)

`cheap` is a local model of the cheap results. `delta` is a Gaussian process in the same metric,
which the few full results could not have learned. The shift is fitted by Gauss-Newton steps.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from skopt_async.surrogates._gp.kernels import Kernel, squared_lengths
from skopt_async.surrogates._gp.posterior import factorize
from skopt_async.surrogates._local_model import LocalModel

FIRST_STEPS, LATER_STEPS = 20, 2  # up the cheap model's likelihood: fit against time
# The hyperparameters are the likeliest of these. Values are in units of their spread.
DEVIATIONS = 10.0 ** np.arange(-4, 0.6, 0.5)  # of delta
LENGTHS = 1.0, 3.0  # of delta, in those of the cheap model
SHIFTS = 0.0, 0.02, 0.1  # the shift's deviation, on the unit cube
USUAL_DEVIATION, DEVIATION_SPREAD = 0.1, 2.0  # a log-normal prior, for while results are few
RHO_DEVIATION, LEVEL_DEVIATION = 0.5, 3.0
NUGGET = 1e-10  # of delta's variance
SHIFT_STEPS, DIFFERENCE = 4, 1e-4  # Gauss-Newton steps, and the step of their derivatives


class _Fit(NamedTuple):
    cost: float  # the negative log posterior
    shift: np.ndarray
    prior: np.ndarray  # the deviations of the terms' coefficients
    deviation: float
    length: float
    terms: np.ndarray  # at the data
    whiten: np.ndarray
    weights: np.ndarray


class TwoLevelModel:
    """Predicts an output at full fidelity. `movable` marks the features that may shift."""

    def __init__(self, movable: np.ndarray) -> None:
        self.cheap = LocalModel(np.ones(len(movable)), noisy=False)
        self._axes, self._steps = np.eye(len(movable))[movable], FIRST_STEPS
        self.shift = np.zeros(len(movable))

    def fit_cheap(self, X: np.ndarray, y: np.ndarray, centre: np.ndarray) -> None:
        """Condition on the cheap results."""
        self.cheap.fit(X, y, centre, self._steps)
        self._steps, self._cheap_spread = LATER_STEPS, _spread(y)

    def fit(self, X: np.ndarray, y: np.ndarray) -> None:
        """Condition on the full results, after the cheap ones."""
        cheap = self._cheap_mean(X)
        self._origins = cheap.min(), y.min()
        self._units = _spread(cheap, self._cheap_spread), _spread(y, self._cheap_spread)
        self._X, self._y = X, (y - self._origins[1]) / self._units[1]
        self._Z = self.cheap.frame(X)
        self._kernels = {each: self._delta(self._Z, each) for each in LENGTHS}
        self._fit = min(map(self._fit_with, SHIFTS), key=lambda fit: fit.cost)
        self.shift = self._fit.shift

    def predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean, the deviation left by the full results, and that by the cheap ones."""
        fit, unit = self._fit, self._units[1]
        mean, terms = self._terms(X, fit.shift, fit.prior)
        Z = self.cheap.frame(X)
        k = terms @ fit.terms.T + fit.deviation**2 * self._delta(Z, fit.length)
        own = squared_lengths(terms) + fit.deviation**2 * (1 + squared_lengths(Z) / fit.length**2)
        variance = np.maximum(own - squared_lengths(k @ fit.whiten.T), 1e-16 * own)
        warped, std = self.cheap.posterior.predict(self.cheap.frame(X + fit.shift))
        cheap = (self.cheap.warp.undo(warped) - self.cheap.warp.undo(warped - std)) / self._units[0]
        mean = self._origins[1] + unit * (mean + k @ fit.weights)
        return mean, unit * np.sqrt(variance), unit * cheap

    def add_pending(self, full: np.ndarray, cheap: np.ndarray) -> None:
        """Become the kriging believer of the pending points of each level."""
        self.cheap.posterior = self.cheap.posterior.with_pending(self.cheap.frame(cheap))
        if len(full):
            fit = self._fit
            terms = np.vstack([fit.terms, self._terms(full, fit.shift, fit.prior)[1]])
            self._Z = np.vstack([self._Z, self.cheap.frame(full)])
            K = terms @ terms.T + fit.deviation**2 * self._delta(self._Z, fit.length)
            whiten = factorize(K, NUGGET * fit.deviation**2)[0]
            weights = np.append(fit.weights, np.zeros(len(full)))
            self._fit = fit._replace(terms=terms, whiten=whiten, weights=weights)

    def _cheap_mean(self, X: np.ndarray) -> np.ndarray:
        return self.cheap.warp.undo(self.cheap.mean(X))

    def _delta(self, Z: np.ndarray, length: float) -> np.ndarray:
        return Kernel(linear=1.0).between(Z / length, self._Z / length)[0]

    def _terms(self, X: np.ndarray, shift: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the prior mean, and its derivatives by level, rho and shift, times `prior`."""
        moves = np.vstack([shift, shift + DIFFERENCE * self._axes[: len(prior) - 2]])
        values = self._cheap_mean((moves[:, None] + X).reshape(-1, X.shape[1])) - self._origins[0]
        values = values.reshape(len(moves), len(X)) / self._units[0]
        slopes = (values[1:] - values[0]) / DIFFERENCE
        terms = np.vstack([np.ones(len(X)), values[0], slopes]).T
        return values[0] - (self._axes[: len(slopes)] @ shift) @ slopes, terms * prior

    def _fit_with(self, shift_deviation: float) -> _Fit:
        """Linearize about the shift, condition, and move the shift to its posterior mean."""
        n_shifts = len(self._axes) if shift_deviation else 0
        prior = np.array([LEVEL_DEVIATION, RHO_DEVIATION, *[shift_deviation] * n_shifts])
        fit = self._condition(np.zeros(self._X.shape[1]), prior)
        for _ in range(SHIFT_STEPS if n_shifts else 0):
            fit = self._condition((prior * (fit.weights @ fit.terms))[2:] @ self._axes, prior)
        return fit

    def _condition(self, shift: np.ndarray, prior: np.ndarray) -> _Fit:
        mean, terms = self._terms(self._X, shift, prior)
        products, fits = terms @ terms.T, []
        for deviation, length in itertools.product(DEVIATIONS.tolist(), LENGTHS):
            K = products + deviation**2 * self._kernels[length]
            whiten = factorize(K, NUGGET * deviation**2)[0]
            residuals = whiten @ (self._y - mean)
            z = math.log(deviation / USUAL_DEVIATION) / DEVIATION_SPREAD
            cost = (residuals @ residuals + z * z) / 2 - np.log(whiten.diagonal()).sum()
            fits.append(
                _Fit(cost, shift, prior, deviation, length, terms, whiten, residuals @ whiten)
            )
        return min(fits, key=lambda fit: fit.cost)


def _spread(y: np.ndarray, default: float = 1.0) -> float:
    return float(np.ptp(y)) or default
