"""Gaussian process regression."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from skopt_async._utils.checks import check_count, check_number
from skopt_async.surrogates._base import ScaledRegressor
from skopt_async.surrogates._gp.kernels import Kernel
from skopt_async.surrogates._gp.likelihood import likelihood_gradient
from skopt_async.surrogates._gp.posterior import Posterior, factorize
from skopt_async.surrogates._gp.tuning import Prior, Priors

MAX_POINTS = 20_000  # the kernel matrix alone then takes 3 GB
MAX_TUNED = 150  # points that hyperparameters are learned from: accuracy against time
MIN_NOISE = 1e-9  # of the variance; keeps the kernel matrix positive definite
FIRST_NOISE = 1e-2  # where its search starts; from next to none, noise is seldom found
AMPLITUDE = Prior(1.0, 2.0, 1e-2, 1e3)
LENGTH = Prior(0.35, 1.2, 5e-3, 1e2)  # the median grows as the root of d (Hvarfner et al. 2024)
NOISE = Prior(1e-5, 5.0, MIN_NOISE, 2.0)
DECLARED_NOISE = Prior(0.1, 1.5, MIN_NOISE, 2.0)  # or short length scales explain it away


class GPRegressor(ScaledRegressor):
    """A Gaussian process with scaled data and priors that suit few points.

    The kernel is Matern with a length scale per feature. The length scales, the amplitude and
    the noise take their most probable values, learned from at most 150 of the points. It holds
    at most 20,000 points.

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
        The same model in scikit-learn's form, on scaled data. It is fitted when first read.
    n_iter_ : int
    n_features_in_ : int
    """

    _theta: np.ndarray  # the logarithms of the amplitude, each length scale and the noise
    length_scale_: np.ndarray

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

    @cached_property
    def model_(self) -> GaussianProcessRegressor:
        """The same model in scikit-learn's form."""
        (amplitude, *lengths, noise), nu = np.exp(self._theta), self._posterior.kernel.nu
        kernel = ConstantKernel(amplitude, "fixed") * Matern(np.array(lengths), "fixed", nu)
        return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(*self._data)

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
        X = self._validated(X)
        Z = self._x_scale.apply(X) / np.exp(self._theta[1:-1])
        if not return_std:
            return self._y_scale.undo(self._posterior.predict(Z, return_std=False))
        mean, std = self._posterior.predict(Z)
        return self._y_scale.undo(mean), self._y_scale.width * std

    def _fit_scaled(self, X: np.ndarray, y: np.ndarray) -> None:
        if self.nu not in (0.5, 1.5, 2.5, math.inf):
            raise ValueError(f"nu must be 0.5, 1.5, 2.5 or inf; got {self.nu!r}.")
        if len(y) > MAX_POINTS:
            raise ValueError(
                f"GPRegressor holds at most {MAX_POINTS} points; got {len(y)}. Fit a subset."
            )
        max_iter = check_count("max_iter", self.max_iter, least=0)
        priors = self._priors(X.shape[1])
        fresh = priors.mean.copy()
        if self.noise is None:
            fresh[-1] = math.log(FIRST_NOISE)
        starts = [fresh]
        if self.warm_start and len(getattr(self, "length_scale_", ())) == X.shape[1]:
            # Not alone: it could stay for ever with what the first few points suggested.
            lengths = np.log(self.length_scale_ / self._x_scale.width)
            starts.insert(0, np.array([self._theta[0], *lengths, self._theta[-1]]))
        starts = [np.clip(start, priors.low, priors.high) for start in starts]
        some = np.linspace(0, len(y) - 1, min(len(y), MAX_TUNED)).round().astype(int)
        theta = starts[0]
        self.n_iter_ = 0
        if max_iter and y.any():
            cost = partial(negative_log_likelihood, X=X[some], y=y[some], nu=self.nu)
            found = priors.most_probable(cost, starts, max_iter)
            theta = found.x
            self.n_iter_ = max(found.nit, 1)
        self._theta = theta
        self._data = X, y
        self._posterior = _condition(theta, X, y, self.nu)[0]
        self.length_scale_ = np.exp(theta[1:-1]) * self._x_scale.width
        self.noise_ = float(math.exp(theta[-1] / 2) * self._y_scale.width)
        self.__dict__.pop("model_", None)

    def _priors(self, dim: int) -> Priors:
        """Return those of the amplitude, the lengths and the noise, on scaled data."""
        noise = NOISE if self.noise is None else DECLARED_NOISE
        if self.noise not in (None, "learn"):
            given = (check_number("noise", self.noise) / self._y_scale.width) ** 2
            variance = max(float(given), MIN_NOISE)
            noise = Prior(variance, 1.0, variance, variance)
        length = LENGTH._replace(median=LENGTH.median * math.sqrt(dim))
        return Priors.of([AMPLITUDE, *[length] * dim, noise])


def with_pending(process: GPRegressor, X: np.ndarray) -> GPRegressor:
    """Return a copy that predicts as the kriging believer of the points `X`."""
    believer, Z = copy(process), process._x_scale.apply(X) / np.exp(process._theta[1:-1])
    believer._posterior = process._posterior.with_pending(Z)
    return believer


def look_ahead(process: GPRegressor, A: np.ndarray) -> Callable[[np.ndarray], tuple[Any, ...]]:
    """Return a function of points X that says how one more result would move the predictions.

    It gives the mean and the standard deviation at X, and slopes of shape (len(X), len(A) + 1).
    A result at x that is Z of its own deviations above the mean adds ``slope Z`` to the means at
    `A` and, last, at x, where ``slope = cov(a, x) / sqrt(var(x) + noise^2)``.
    """
    fit, lengths, scale = process._posterior, np.exp(process._theta[1:-1]), process._y_scale
    others = process._x_scale.apply(A) / lengths
    weights = fit.kernel.between(others, fit.Z)[0] @ fit.whiten.T @ fit.whiten

    def predict(X: np.ndarray) -> tuple[Any, ...]:
        Z = process._x_scale.apply(X) / lengths
        mean, std = fit.predict(Z)
        across = fit.kernel.between(Z, others)[0] - fit.kernel.between(Z, fit.Z)[0] @ weights.T
        variance = (std[:, None] / fit.deviation) ** 2
        slopes = fit.deviation * np.hstack([across, variance]) / np.sqrt(variance + fit.nugget)
        return scale.undo(mean), scale.width * std, scale.width * slopes

    return predict


def negative_log_likelihood(
    theta: np.ndarray, X: np.ndarray, y: np.ndarray, nu: float
) -> tuple[float, np.ndarray]:
    """Return ``(y^T C^-1 y + log det C) / 2`` for ``C = amplitude K``, and its gradient."""
    fit, slope = _condition(theta, X, y, nu)
    by_frame, alpha, inverse = likelihood_gradient(fit, slope)
    squares, n = y @ alpha / fit.deviation, len(y)
    by_noise = fit.nugget * (np.trace(inverse) - alpha @ alpha) / 2
    value = (squares + n * theta[0]) / 2 - np.log(fit.whiten.diagonal()).sum()
    return value, np.array([(n - squares) / 2 - by_noise, *by_frame.diagonal(), by_noise])


def _condition(theta: np.ndarray, X: np.ndarray, y: np.ndarray, nu: float) -> tuple[Posterior, Any]:
    """Return the posterior under the hyperparameters `theta`, and the kernel's slope."""
    kernel, Z, nugget = Kernel(nu), X / np.exp(theta[1:-1]), math.exp(theta[-1] - theta[0])
    K, slope = kernel.between(Z, Z)
    whiten = factorize(K, nugget)[0]
    return Posterior(kernel, nugget, Z, whiten, whiten @ y @ whiten, math.exp(theta[0] / 2)), slope
