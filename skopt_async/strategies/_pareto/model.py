"""The model of one objective or constraint. The notation is that of `surrogates._gp`."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from skopt_async.surrogates._gp.kernels import Kernel, squared_lengths
from skopt_async.surrogates._gp.likelihood import likelihood_gradient
from skopt_async.surrogates._gp.posterior import Posterior, factorize
from skopt_async.surrogates._gp.warping import TINY, warps_of

# Log-normal priors: a median, the deviation of the logarithm, and bounds.
LENGTH, LENGTH_SPREAD, LENGTH_RANGE = 0.5, 1.5, (1e-2, 1e3)  # the median is per root of d
NUGGET, NUGGET_SPREAD, NUGGET_RANGE = 1e-6, 4.0, (1e-10, 1.0)
N_WARPS = 3  # the firmest is left out, since the many values at an end of the front favour it
MAX_STEPS = 12  # up the likelihood at one tuning: fit against time
RETUNE = 0.1  # share of new results at which it is tuned again: fit against time
AFRESH = 3  # every so many tunings start from the prior too, to escape an early misreading


class OutputModel:
    """A Gaussian process with a length scale per feature, on the likeliest warp of the values."""

    def __init__(self, n_features: int) -> None:
        self._median = np.log([*[LENGTH * math.sqrt(n_features)] * n_features, NUGGET])
        self._spread = np.array([*[LENGTH_SPREAD] * n_features, NUGGET_SPREAD])
        self._bounds = np.log([*[LENGTH_RANGE] * n_features, NUGGET_RANGE])
        self._theta = self._median  # the logarithms of each length scale and the nugget
        self._tuned_at = self._tunings = 0

    def fit(self, X: np.ndarray, y: np.ndarray, pending: np.ndarray, n_results: int) -> None:
        """Condition on the data, some of `n_results`, and believe the predictions at `pending`."""
        warps, Y, log_jacobians = warps_of(y)
        data = X, Y[:, :N_WARPS], log_jacobians[:N_WARPS]
        if len(warps) > 1 and n_results - self._tuned_at >= RETUNE * len(X):
            self._tuned_at, self._tunings = n_results, self._tunings + 1
            starts = [self._theta, self._median][: 1 + (self._tunings % AFRESH == 0)]
            options = {"maxiter": MAX_STEPS, "maxfun": MAX_STEPS, "ftol": 1e-4}
            runs = [
                minimize(
                    self._cost, start, data, "L-BFGS-B", True, bounds=self._bounds, options=options
                )
                for start in starts
            ]
            self._theta = min(runs, key=lambda run: run.fun).x
        posterior, likeliest, *_ = _condition(self._theta, *data)
        self.warp, self._lengths = warps[likeliest], np.exp(self._theta[:-1])
        self._posterior = posterior.with_pending(pending / self._lengths)

    def predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, in the units of `warp`."""
        return self._posterior.predict(X / self._lengths)

    def _cost(self, theta: np.ndarray, *data: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log posterior of the hyperparameters, and its gradient."""
        fit, _, cost, slope = _condition(theta, *data)
        by_frame, alpha, inverse = likelihood_gradient(fit, slope)
        by_nugget = fit.nugget * (np.trace(inverse) - alpha @ alpha) / 2
        z = (theta - self._median) / self._spread
        return cost + z @ z / 2, np.append(by_frame.diagonal(), by_nugget) + z / self._spread


def _condition(
    theta: np.ndarray, X: np.ndarray, Y: np.ndarray, log_jacobians: np.ndarray
) -> tuple[Posterior, int, float, Any]:
    """Condition on the likeliest column of `Y`, at its likeliest level and deviation.

    Return the posterior, the column, the negative log likelihood and the kernel's slope.
    """
    kernel, Z, nugget = Kernel(), X / np.exp(theta[:-1]), math.exp(theta[-1])
    K, slope = kernel.between(Z, Z)
    whiten = factorize(K, nugget)[0]
    ones, white = whiten.sum(axis=1), whiten @ Y
    levels = ones @ white / (ones @ ones)
    residuals = white.T - np.outer(levels, ones)
    variances = squared_lengths(residuals) / len(X) + TINY
    costs = len(X) / 2 * np.log(variances) - log_jacobians - np.log(whiten.diagonal()).sum()
    i = int(costs.argmin())
    fit = Posterior(
        kernel, nugget, Z, whiten, residuals[i] @ whiten, variances[i] ** 0.5, levels[i]
    )
    return fit, i, costs[i], slope
