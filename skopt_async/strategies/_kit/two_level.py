"""The model of one output at two fidelities. The notation is that of `surrogates._gp`.

It is recursive co-kriging, with a shift of the cheap function as in space mapping::

    full(x) = constant + rho cheap(x + shift) + delta(x) + noise

`cheap` is a local model of the cheap results. `delta` is a Gaussian process in the same metric,
which the few full results could not have learned. The shift is fitted by Gauss-Newton steps.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from skopt_async.strategies._kit.models import Prediction
from skopt_async.surrogates._gp.kernels import Kernel, squared_lengths
from skopt_async.surrogates._gp.posterior import factorize
from skopt_async.surrogates._local_model import LocalModel

# Steps up the cheap model's likelihood. Larger fits better, and takes longer.
FIRST_STEPS = 20
LATER_STEPS = 2
# The hyperparameters are the likeliest of these. Values are in units of their spread.
DEVIATIONS = 10.0 ** np.arange(-4, 0.6, 0.5)  # of delta
LENGTHS = 1.0, 3.0  # of delta, in those of the cheap model
SHIFTS = 0.0, 0.02, 0.1  # the shift's deviation, on the unit cube
NOISES = 0.1, 1.0, 10.0  # the deviation of the full results' noise, in that of the cheap ones'
# Log-normal priors, for while results are few. A larger spread leaves more to the results.
USUAL_DEVIATION = 0.1
DEVIATION_SPREAD = 2.0
NOISE_SPREAD = 1.5  # round the noise of the cheap results
# Normal priors. Larger lets the full function differ more from the cheap one.
RHO_DEVIATION = 0.5
CONSTANT_DEVIATION = 3.0
NUGGET = 1e-10  # of delta's variance
SHIFT_STEPS = 4  # of Gauss-Newton; larger follows a longer shift, and takes longer
DIFFERENCE = 1e-4  # the step of their derivatives


class _Hyperparameters(NamedTuple):
    deviation: float
    length: float
    nugget: float
    prior_cost: float  # their negative log prior


class _Fit(NamedTuple):
    cost: float  # the negative log posterior
    shift: np.ndarray
    prior: np.ndarray  # the deviations of the terms' coefficients
    hyperparameters: _Hyperparameters
    terms: np.ndarray  # at the data
    whiten: np.ndarray
    weights: np.ndarray


class TwoLevelModel:
    """Predicts an output at full fidelity. `movable` marks the features that may shift."""

    def __init__(self, movable: np.ndarray, noisy: bool) -> None:
        self._cheap = LocalModel(np.ones(len(movable)), noisy)
        self._axes = np.eye(len(movable))[movable]
        self._steps = FIRST_STEPS

    def fit(
        self, cheap_X: np.ndarray, cheap_y: np.ndarray, full_X: np.ndarray, full_y: np.ndarray
    ) -> None:
        """Condition on the results of both fidelities. The first full one is the centre."""
        self._cheap.fit(cheap_X, cheap_y, full_X[0], self._steps)
        self._steps = LATER_STEPS
        cheap_spread = float(np.ptp(cheap_y)) or 1.0
        at_full = self._cheap_mean(full_X)
        self._cheap_origin = at_full.min()
        self._cheap_unit = float(np.ptp(at_full)) or cheap_spread
        self._origin = full_y.min()
        self._unit = float(np.ptp(full_y)) or cheap_spread
        self._X = full_X
        self._y = (full_y - self._origin) / self._unit
        self._Z = self._cheap.frame(full_X)
        self._kernels = {length: self._delta(self._Z, length) for length in LENGTHS}
        self._grid = self._hyperparameters(at_full.min())
        self._fit = min(map(self._fit_with, SHIFTS), key=lambda fit: fit.cost)

    def add_pending(self, cheap: np.ndarray, full: np.ndarray) -> None:
        """Become the kriging believer of the pending points of each fidelity."""
        self._cheap.posterior = self._cheap.posterior.with_pending(self._cheap.frame(cheap))
        if len(full):
            fit = self._fit
            deviation, length, nugget, _ = fit.hyperparameters
            terms = np.vstack([fit.terms, self._terms(full, fit.shift, fit.prior)[1]])
            self._Z = np.vstack([self._Z, self._cheap.frame(full)])
            K = terms @ terms.T + deviation**2 * self._delta(self._Z, length)
            whiten = factorize(K, nugget)[0]
            weights = np.append(fit.weights, np.zeros(len(full)))
            self._fit = fit._replace(terms=terms, whiten=whiten, weights=weights)

    def predict(self, X: np.ndarray) -> Prediction:
        mean, by_full, by_cheap = self._predict(X)
        return Prediction(mean, np.hypot(by_full, by_cheap))

    def cheap_evidence(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cheap model's share of the variance at `x`, and the shift to where it lies."""
        _, by_full, by_cheap = self._predict(x[None])
        return float(by_cheap[0] / np.hypot(by_full[0], by_cheap[0])) ** 2, self._fit.shift

    def _predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean, the deviation left by the full results, and that by the cheap ones."""
        fit = self._fit
        deviation, length, *_ = fit.hyperparameters
        cheap = self._cheap
        mean, terms = self._terms(X, fit.shift, fit.prior)
        Z = cheap.frame(X)
        k = terms @ fit.terms.T + deviation**2 * self._delta(Z, length)
        own = squared_lengths(terms) + deviation**2 * (1 + squared_lengths(Z) / length**2)
        variance = np.maximum(own - squared_lengths(k @ fit.whiten.T), 1e-16 * own)
        warped, std = cheap.posterior.predict(cheap.frame(X + fit.shift))
        by_cheap = (cheap.warp.undo(warped) - cheap.warp.undo(warped - std)) / self._cheap_unit
        mean = self._origin + self._unit * (mean + k @ fit.weights)
        return mean, self._unit * np.sqrt(variance), self._unit * by_cheap

    def _hyperparameters(self, least_cheap: float) -> list[_Hyperparameters]:
        """List those to try."""
        deviations = DEVIATIONS.tolist()
        noises = [(0.0, 0.0)]
        if self._cheap.noisy:
            deviations = deviations[::2]  # noise would hide the difference between neighbours
            posterior = self._cheap.posterior
            warp = self._cheap.warp
            warped_noise = posterior.deviation * math.sqrt(posterior.nugget)
            cheap_noise = warp.undo(warp.apply(least_cheap) + warped_noise) - least_cheap
            noises = [
                (factor * cheap_noise / self._cheap_unit, math.log(factor) / NOISE_SPREAD)
                for factor in NOISES
            ]
        grid = []
        for deviation, length, (noise, z_noise) in itertools.product(deviations, LENGTHS, noises):
            z = math.log(deviation / USUAL_DEVIATION) / DEVIATION_SPREAD
            nugget = NUGGET * deviation**2 + noise**2
            grid.append(_Hyperparameters(deviation, length, nugget, (z * z + z_noise**2) / 2))
        return grid

    def _cheap_mean(self, X: np.ndarray) -> np.ndarray:
        return self._cheap.warp.undo(self._cheap.mean(X))

    def _delta(self, Z: np.ndarray, length: float) -> np.ndarray:
        return Kernel(linear=1.0).between(Z / length, self._Z / length)[0]

    def _terms(self, X: np.ndarray, shift: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the prior mean, and its derivatives by constant, rho and shift, times `prior`."""
        moves = np.vstack([shift, shift + DIFFERENCE * self._axes[: len(prior) - 2]])
        values = self._cheap_mean((moves[:, None] + X).reshape(-1, X.shape[1])) - self._cheap_origin
        values = values.reshape(len(moves), len(X)) / self._cheap_unit
        slopes = (values[1:] - values[0]) / DIFFERENCE
        terms = np.vstack([np.ones(len(X)), values[0], slopes]).T
        return values[0] - (self._axes[: len(slopes)] @ shift) @ slopes, terms * prior

    def _fit_with(self, shift_deviation: float) -> _Fit:
        """Linearize about the shift, condition, and move the shift to its posterior mean."""
        n_shifts = len(self._axes) if shift_deviation else 0
        prior = np.array([CONSTANT_DEVIATION, RHO_DEVIATION, *[shift_deviation] * n_shifts])
        fit = self._condition(np.zeros(self._X.shape[1]), prior, self._grid)
        for step in range(SHIFT_STEPS if n_shifts else 0):
            shift = (prior * (fit.weights @ fit.terms))[2:] @ self._axes
            # The grid takes most of the time, so only every other step searches it.
            fit = self._condition(shift, prior, self._grid if step % 2 else [fit.hyperparameters])
        return fit

    def _condition(
        self, shift: np.ndarray, prior: np.ndarray, grid: list[_Hyperparameters]
    ) -> _Fit:
        mean, terms = self._terms(self._X, shift, prior)
        products = terms @ terms.T
        fits = []
        for tried in grid:
            deviation, length, nugget, prior_cost = tried
            whiten = factorize(products + deviation**2 * self._kernels[length], nugget)[0]
            residuals = whiten @ (self._y - mean)
            cost = residuals @ residuals / 2 + prior_cost - np.log(whiten.diagonal()).sum()
            weights = residuals @ whiten
            fits.append(_Fit(cost, shift, prior, tried, terms, whiten, weights))
        return min(fits, key=lambda fit: fit.cost)
