"""Gaussian process regression."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from skopt_async._check_number import check_number
from skopt_async._checks import check_count
from skopt_async.surrogates._scaling import ScaledRegressor

MOST_TUNED = 150  # points that hyperparameters are learned from: accuracy against time
MOST_LENGTHS = 100  # more features than this share one length scale, or learning is too slow
MOST_POINTS = 20_000  # the kernel matrix alone then takes 3 GB
LEAST_NOISE = 1e-9  # of the variance; keeps the kernel matrix positive definite
LENGTHS = 5e-3, 1e2  # the shortest and longest length scale, as a share of the feature's range
FIRST_NOISE = 1e-2  # where its search starts; from next to none, noise is seldom found
# Each hyperparameter's median and the standard deviation of its logarithm, before any data.
AMPLITUDE = 1.0, 2.0
LENGTH = 0.35, 1.2  # times the root of the number of features (Hvarfner et al. 2024)
NOISE = 1e-5, 5.0
DECLARED_NOISE = 0.1, 1.5  # or short length scales would explain the noise away


class GPRegressor(ScaledRegressor):
    """scikit-learn's Gaussian process, with scaled data and priors that suit few points.

    The kernel is Matern with a length scale per feature, or one for all past 100 features. The
    length scales, the amplitude and the noise take their most probable values, learned from at
    most 150 of the points. It holds at most 20,000 points.

    Parameters
    ----------
    nu : float, default=2.5
        The smoothness: 0.5, 1.5, 2.5, or ``inf`` for the Gaussian kernel.
    noise : float, "learn" or None, default=None
        The standard deviation of the noise, in the units of the values; 0 interpolates.
        ``"learn"`` expects noise and learns how much. None learns it too, but expects none.
    max_iter : int, default=30
        The most steps spent on the hyperparameters. 0 leaves them as they start.
    warm_start : bool, default=False
        Start from the hyperparameters of the last fit, as well as afresh.

    Attributes
    ----------
    length_scale_ : ndarray of shape (n_features,)
        In the units of the features. A long one marks a feature that matters little.
    noise_ : float
        The standard deviation of the noise.
    model_ : sklearn.gaussian_process.GaussianProcessRegressor
        The fitted model, on scaled data.
    n_iter_ : int
    n_features_in_ : int
    """

    def __init__(
        self,
        nu: float = 2.5,
        noise: float | str | None = None,
        max_iter: int = 30,
        warm_start: bool = False,
    ) -> None:
        self.nu = nu
        self.noise = noise
        self.max_iter = max_iter
        self.warm_start = warm_start

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        return_std : bool, default=False
            Also return the standard deviation of the function there, without the noise.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,)
            Only with `return_std`.
        """
        X = self._scaled(X)
        if not return_std:
            return self._y_scale.undo(self.model_.predict(X))
        mean, std = self.model_.predict(X, return_std=True)
        return self._y_scale.undo(mean), self._y_scale.width * std

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        if self.nu not in (0.5, 1.5, 2.5, math.inf):
            raise ValueError(f"nu must be 0.5, 1.5, 2.5 or inf; got {self.nu!r}.")
        if len(y) > MOST_POINTS:
            raise ValueError(
                f"GPRegressor holds at most {MOST_POINTS} points; got {len(y)}. Fit a subset."
            )
        max_iter = check_count("max_iter", self.max_iter, least=0)
        kernel, self.n_iter_ = self._first_kernel(X.shape[1]), 0
        if max_iter and y.any():
            some = np.linspace(0, len(y) - 1, min(len(y), MOST_TUNED)).round().astype(int)
            tuner = GaussianProcessRegressor(kernel, alpha=0, optimizer=self._most_probable)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # no noise is at its bound
                kernel = tuner.fit(X[some], y[some]).kernel_
        signal, noise = kernel.k1, kernel.k2.noise_level
        self.model_ = GaussianProcessRegressor(signal, alpha=noise, optimizer=None).fit(X, y)
        self.length_scale_ = signal.k2.length_scale * self._x_scale.width
        self.noise_ = float(math.sqrt(noise) * self._y_scale.width)

    def _first_kernel(self, dim: int) -> Kernel:
        amplitude, *length, noise = self._priors(dim)[0]
        if self.warm_start and len(getattr(self, "length_scale_", ())) == dim:
            amplitude, noise = self.model_.kernel_.k1.constant_value, self.model_.alpha
            length = np.clip(self.length_scale_ / self._x_scale.width, *LENGTHS)[: len(length)]
        if self.noise in (None, "learn"):
            white = WhiteKernel(noise, (LEAST_NOISE, 2))
        else:
            level = (check_number("noise", self.noise) / self._y_scale.width) ** 2
            white = WhiteKernel(max(level, LEAST_NOISE), "fixed")
        return (
            ConstantKernel(amplitude, (1e-2, 1e3)) * Matern(np.array(length), LENGTHS, self.nu)
            + white
        )

    def _priors(self, dim: int) -> np.ndarray:
        """Return the medians and the spreads: of the amplitude, each length, and the noise."""
        lengths = [(LENGTH[0] * dim**0.5, LENGTH[1])] * (dim if dim <= MOST_LENGTHS else 1)
        return np.transpose([AMPLITUDE, *lengths, NOISE if self.noise is None else DECLARED_NOISE])

    def _most_probable(
        self, misfit: Callable[..., Any], start: np.ndarray, bounds: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Minimize the negative log likelihood plus that of the priors."""
        median, spread = self._priors(self.n_features_in_)[:, : len(start)]

        def cost(theta: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = misfit(theta)
            z = (theta - np.log(median)) / spread
            return value + z @ z / 2, gradient + z / spread

        options = {"maxiter": int(self.max_iter), "maxfun": int(self.max_iter), "ftol": 1e-4}
        # A warm start alone could stay for ever with what the first few points suggested.
        fresh = np.log(median)
        if self.noise is None:
            fresh[-1] = math.log(FIRST_NOISE)
        warm = not np.allclose(start, np.log(median))
        runs = [
            minimize(cost, theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for theta in ([start, fresh] if warm else [fresh])
        ]
        found = min(runs, key=lambda run: run.fun)
        self.n_iter_ = max(found.nit, 1)
        return found.x, found.fun
