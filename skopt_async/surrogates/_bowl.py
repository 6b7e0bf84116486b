"""The local model of the default method. The notation is that of `_bowl_posterior`."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skopt_async._utils.checks import check_count
from skopt_async.surrogates._bowl_posterior import (
    JITTER,
    Posterior,
    matern,
    squared_lengths,
    whitener,
)
from skopt_async.surrogates._warp import TINY, warps_of

# The points' root mean square distance from the centre, in length scales. Below the least, the
# kernel turns into a polynomial fit that soaks up what the metric should learn.
MIN_SPREAD, USUAL_SPREAD, MAX_SPREAD = 0.2, 0.5, 100.0
SPREAD_PRIOR = 0.3  # the pull towards the usual spread, which matters while points are few
TURN_RATE = 0.13  # per variable, for the metric: quick to learn against fitting chance
SCALE_RATE = 0.7  # likewise for each variable's own scale
MAX_STEP = 0.2  # in the logarithm of any stretch
STIFFNESS = 2.0  # the pull towards the plain metric, in units of log likelihood
MAX_STRETCH = 8.0  # logarithm; beyond it rounding error would take over
NOISE_DOUBT, DECLARED_NOISE_DOUBT = 0.6, 0.9  # below 1, a ripple is rather signal than noise


class Shape(NamedTuple):
    """The hyperparameters."""

    metric: np.ndarray
    length: float
    shares: np.ndarray  # of the linear term, the quadratic term and the noise, against the Matern


class BowlRegressor(RegressorMixin, BaseEstimator):
    """A Gaussian process for the neighbourhood of a minimum: the model of `Auto`.

    Its prior mean is a bowl, ``a + b |z|^2``, round the point of least value. Both the bowl and
    the Matern 5/2 kernel measure distance in one full-matrix metric, learned by likelihood, so a
    narrow valley at any angle looks round. The values are modelled as they are or under a
    logarithm, whichever is likelier. A fit costs O(n^3): it is meant for hundreds of points.

    Parameters
    ----------
    n_steps : int, default=30
        Steps up the likelihood per fit.
    noisy : bool, default=False
        Expect noise. Without it, noise is still learned where the data insist.
    curved : bool, default=False
        Give the kernel a quadratic term of any shape, for a function that is not a bowl.
    warm_start : bool, default=False
        Go on from the last fit's hyperparameters.

    Attributes
    ----------
    centre_ : ndarray of shape (n_features,)
        The bowl's lowest point.
    metric_ : ndarray of shape (n_features, n_features)
        The length of a step ``s`` is proportional to that of ``s @ metric_``.
    n_features_in_ : int
    """

    def __init__(
        self, n_steps: int = 30, noisy: bool = False, curved: bool = False, warm_start: bool = False
    ) -> None:
        self.n_steps = n_steps
        self.noisy = noisy
        self.curved = curved
        self.warm_start = warm_start

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)

        Returns
        -------
        self
        """
        steps = check_count("n_steps", self.n_steps, least=0)
        warm = self.warm_start and hasattr(self, "centre_")
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, reset=not warm)
        if not warm:
            widths = np.ptp(X, axis=0)
            self._reset(np.where(widths > 0, widths, 1.0))
        self._learn(X, y.astype(float), X[np.argmin(y)].copy(), steps)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        return_std : bool, default=False

        Returns
        -------
        median : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,)
            With `return_std`: half the width of the central 68% interval, without the noise.
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        mean, std = self._posterior.predict(self._frame(X))
        undo = self._warp.undo
        return (undo(mean), (undo(mean + std) - undo(mean - std)) / 2) if return_std else undo(mean)

    # What the search calls, without the cost of validation

    def _reset(self, widths: np.ndarray, stiffer: float = 0.0) -> Self:
        """Start from the metric in which each variable spans its width."""
        self._widths, self._stiffness = widths, STIFFNESS + stiffer
        self.metric_ = np.diag(1 / widths)
        shares = np.array([0.1, 0.1 if self.curved else 1e-3, 1e-2 if self.noisy else 1e-6])
        self._next = Shape(self.metric_, 0.7 * math.sqrt(len(widths)), shares)
        return self

    def _adopt_metric(self, other: "BowlRegressor") -> None:
        self.metric_ = other.metric_
        self._next = self._next._replace(metric=other.metric_)

    def _frame(self, X: np.ndarray) -> np.ndarray:
        return (X - self.centre_) @ self.metric_ / self._length

    def _learn(self, X: np.ndarray, y: np.ndarray, centre: np.ndarray, steps: int = 0) -> None:
        """Condition on the data, after the step that the last call prepared and `steps` more.

        One factorization thus serves both the prediction and the learning.
        """
        self.centre_ = centre
        warps, targets, log_jacobians = warps_of(y)
        for _ in range(steps + 1):
            self.metric_, length, shares = self._next
            Z = (X - centre) @ self.metric_
            spread = math.sqrt(np.vdot(Z, Z) / len(Z))
            if informative := spread > 1e-100 and len(warps) > 1:
                length = min(max(length, spread / MAX_SPREAD), spread / MIN_SPREAD)
            self._length, Z = length, Z / length
            products, squares = Z @ Z.T, squared_lengths(Z)
            K, slope = matern(np.maximum(squares[:, None] + squares - 2 * products, 0))
            K += products * (shares[0] + shares[1] * products)
            whiten, noise = whitener(K, shares[2] + JITTER * np.diag(K))
            best, level, bowl, residuals = _fit_mean(whiten, squares, targets, log_jacobians)
            weights = residuals @ whiten
            deviation = max(math.sqrt(residuals @ residuals / len(Z)), 1e-100)
            self._posterior = Posterior(Z, whiten, weights, level, bowl, deviation, *shares)
            self._warp, self._smoothed = warps[best], targets[:, best] - noise * weights
            if informative:
                self._next = self._climb(shares, products, slope)

    def _climb(self, shares: np.ndarray, products: np.ndarray, slope: np.ndarray) -> Shape:
        """Return the hyperparameters one step up the likelihood."""
        fit = self._posterior
        Z, (n, d) = fit.Z, fit.Z.shape
        inverse, alpha = fit.whiten.T @ fit.whiten, fit.weights / fit.deviation
        pull = (np.outer(alpha, alpha) - inverse) * slope
        by_frame = 2 * ((Z.T * pull.sum(axis=1)) @ Z - Z.T @ pull @ Z)
        curvature = (Z.T * alpha) @ Z

        spread = math.sqrt(np.trace(products) / n)
        by_length = np.trace(by_frame) - SPREAD_PRIOR * math.log(spread / USUAL_SPREAD)
        length = self._length * math.exp(-min(max(by_length / n, -0.3), 0.3))

        # MacKay's fixed point: each term's share moves by what it explains over what it should.
        doubt = DECLARED_NOISE_DOUBT if self.noisy else NOISE_DOUBT
        explained = [np.sum((alpha @ Z) ** 2), np.sum(curvature**2), doubt * alpha @ alpha]
        weighted = inverse * products
        due = np.maximum([weighted.sum(), np.vdot(weighted, products), np.trace(inverse)], TINY)
        shares = shares * np.clip(explained, 0.5 * due, 2 * due) / due
        least = [1e-3, 1e-3, 1e-4 if self.noisy else 1e-13]
        most = [1e6, 1e6 if self.curved else 1e-3, 10 if self.noisy else 1]

        by_frame += 2 * fit.bowl / fit.deviation * curvature
        by_frame -= np.trace(by_frame) / d * np.eye(d)
        return Shape(self._turn(by_frame, n), length, np.clip(shares, least, most))

    def _turn(self, gradient: np.ndarray, n: int) -> np.ndarray:
        """Return the metric after a step along `gradient`, which is given in the model's frame."""
        d, forth = len(gradient), self.metric_ * self._widths[:, None]
        left, stretches, right = np.linalg.svd(forth)
        logs = np.log(stretches)
        beyond = logs - np.clip(logs, -MAX_STRETCH, MAX_STRETCH)
        gradient = gradient / n - (right.T * (self._stiffness / n * np.tanh(logs) + beyond)) @ right
        # A rotation has d^2 / 2 unknowns, so it is held back until there are points to fix them.
        rates, axes = np.linalg.eigh(gradient)
        rates *= TURN_RATE * max(d, 7) * min(1.0, n / (0.3 * d * d))
        rates *= min(1, MAX_STEP / (np.abs(rates).max() + TINY))
        # The variables' own scales need far fewer, and are often all that is wrong.
        back = (left / stretches) @ right
        scales = SCALE_RATE * np.einsum("ij,ij->i", forth @ gradient, back)
        scales /= squared_lengths(forth) * squared_lengths(back)
        scales = np.clip(scales - scales.mean(), -MAX_STEP / 2, MAX_STEP / 2)
        scaled = np.exp(scales - logs.mean())[:, None] * self.metric_
        return scaled @ ((axes * np.exp(rates)) @ axes.T)


def _fit_mean(
    whiten: np.ndarray, squares: np.ndarray, targets: np.ndarray, log_jacobians: np.ndarray
) -> tuple[int, float, float, np.ndarray]:
    """Fit the prior mean by generalized least squares under each warp, and take the likeliest.

    Return its index, the level, the bowl, and the whitened residuals.
    """
    ones, rest = whiten.sum(axis=1), whiten @ np.column_stack([squares, targets])
    levels = ones @ rest / (ones @ ones)
    rest -= np.outer(ones, levels)
    shape = rest[:, 0]
    bowls = np.maximum(shape @ rest[:, 1:] / (shape @ shape + TINY), 0) * (len(shape) > 2)
    residuals = rest[:, 1:] - np.outer(shape, bowls)
    scores = log_jacobians - len(shape) / 2 * np.log(squared_lengths(residuals.T) + TINY)
    best = int(np.argmax(scores))
    return best, levels[best + 1] - bowls[best] * levels[0], bowls[best], residuals[:, best]
