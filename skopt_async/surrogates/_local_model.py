"""The local model of the default method. The notation is that of `_gp`.

The frame is ``z = (x - centre) metric / length``. The *shares* are the variances of the linear
term, the quadratic term and the noise, relative to the Matern term's. The *spread* is the root
mean square of |z| over the points.
"""

import math

import numpy as np

from skopt_async.surrogates._gp.kernels import Kernel, squared_lengths
from skopt_async.surrogates._gp.likelihood import fit_prior_mean, likelihood_gradient
from skopt_async.surrogates._gp.posterior import Posterior, factorize
from skopt_async.surrogates._gp.warping import TINY, warps_of

NEGLIGIBLE = 1e-100  # a spread or a deviation whose square must not underflow
FIRST_LENGTH = 0.7  # per root of the dimension; it matters only for the first few points
MAX_LENGTH_STEP = 0.3  # in its logarithm: quick to adapt against overshooting
# Below the least spread, the kernel turns into a polynomial that hides what the metric must learn.
MIN_SPREAD, USUAL_SPREAD, MAX_SPREAD = 0.2, 0.5, 100.0
SPREAD_PRIOR = 0.3  # the pull towards the usual spread, which matters while points are few
# A share's first, least and greatest value. A free quadratic term would stand in for the metric.
FREE_TERM, HELD_TERM = (0.1, 1e-3, 1e6), (1e-3, 1e-3, 1e-3)
NOISE, DECLARED_NOISE = (1e-6, 1e-13, 1.0), (1e-2, 1e-4, 10.0)
NOISE_BIAS, DECLARED_NOISE_BIAS = 0.6, 0.9  # below 1, a ripple is rather signal than noise
MAX_SHARE_STEP = 2.0  # a factor: quick to adapt against overshooting
TURN_RATE, MIN_TURN_DIM = 0.13, 7  # per variable, of at least so many: speed against fitting chance
TURN_POINTS = 0.3  # per entry of the metric; with fewer, a rotation is held back as ill determined
SCALE_RATE = 0.7  # for each variable's own scale, which takes fewer points and often suffices
MAX_STEP = 0.2  # in the logarithm of any stretch: speed against overshooting
STIFFNESS = 2.0  # the pull towards the plain metric, in units of log likelihood
MAX_STRETCH = 8.0  # a logarithm; beyond it rounding error would take over


class LocalModel:
    """The process that `BowlRegressor` describes, without the cost of validation.

    In the plain metric each variable spans its width; `stiffer` adds to the pull towards it. After
    a fit, `posterior` and `smoothed`, its mean at the points, are in the units of `warp`.
    """

    def __init__(
        self, widths: np.ndarray, noisy: bool, curved: bool = False, stiffer: float = 0.0
    ) -> None:
        self.noisy, self.curved, self.metric = noisy, curved, np.diag(1 / widths)
        self._widths, self._stiffness = widths, STIFFNESS + stiffer
        self._next = self.metric, FIRST_LENGTH * math.sqrt(len(widths)), self._share_table()[0]

    def adopt_metric(self, other: "LocalModel") -> None:
        self.metric, self._next = other.metric, (other.metric, *self._next[1:])

    def frame(self, X: np.ndarray) -> np.ndarray:
        return (X - self.centre) @ self.metric / self.length

    def mean(self, X: np.ndarray) -> np.ndarray:
        return self.posterior.predict(self.frame(X), return_std=False)

    def fit(self, X: np.ndarray, y: np.ndarray, centre: np.ndarray, steps: int = 0) -> None:
        """Condition on the data, after the step that the last call prepared and `steps` more.

        One factorization thus serves both the prediction and the step up the likelihood.
        """
        self.centre = centre
        warps, Y, log_jacobians = warps_of(y)
        for _ in range(steps + 1):
            self.metric, self.length, shares = self._next
            Z = (X - centre) @ self.metric
            extent = math.sqrt(np.vdot(Z, Z) / len(Z))
            if informative := extent > NEGLIGIBLE and len(warps) > 1:
                self.length = min(max(self.length, extent / MAX_SPREAD), extent / MIN_SPREAD)
            likeliest, slope = self._condition(Z / self.length, shares, Y, log_jacobians)
            self.warp = warps[likeliest]
            if informative:
                self._prepare_step(slope)

    def _condition(
        self, Z: np.ndarray, shares: np.ndarray, Y: np.ndarray, log_jacobians: np.ndarray
    ) -> tuple[int, np.ndarray]:
        """Condition on the likeliest column of warped values; return its index and the slope."""
        linear, quadratic, nugget = shares.tolist()
        kernel = Kernel(linear=linear, quadratic=quadratic)
        K, slope = kernel.between(Z, Z)
        whiten, noise = factorize(K, nugget)
        levels, bowls, residuals = fit_prior_mean(whiten, Z, Y)
        # At the likeliest deviation, L = log Jacobian - n/2 log |residuals|^2 + a constant.
        i = int(np.argmax(log_jacobians - len(Z) / 2 * np.log(squared_lengths(residuals) + TINY)))
        deviation = max(math.sqrt(residuals[i] @ residuals[i] / len(Z)), NEGLIGIBLE)
        weights, level, bowl = residuals[i] @ whiten, levels[i], bowls[i]
        self.posterior = Posterior(kernel, nugget, Z, whiten, weights, deviation, level, bowl)
        self.smoothed = Y[:, i] - noise * weights
        return i, slope

    def _prepare_step(self, slope: np.ndarray) -> None:
        """Step the hyperparameters. The trace of dL/dE moves the length, the rest the metric."""
        fit, (n, d) = self.posterior, self.posterior.Z.shape
        by_frame, alpha, inverse = likelihood_gradient(fit, slope)
        products, curvature = fit.Z @ fit.Z.T, (fit.Z.T * alpha) @ fit.Z  # sum alpha_i z_i z_i^T
        spread = math.sqrt(np.trace(products) / n)
        shrink = (np.trace(by_frame) - SPREAD_PRIOR * math.log(spread / USUAL_SPREAD)) / n
        length = self.length * math.exp(-min(max(shrink, -MAX_LENGTH_STEP), MAX_LENGTH_STEP))
        by_frame += 2 * fit.bowl / fit.deviation * curvature  # the prior mean moves with the frame
        by_frame -= np.trace(by_frame) / d * np.eye(d)
        shares = self._next_shares(alpha, inverse, products, curvature)
        self._next = self._next_metric(by_frame, n), length, shares

    def _next_shares(
        self, alpha: np.ndarray, inverse: np.ndarray, products: np.ndarray, curvature: np.ndarray
    ) -> np.ndarray:
        """Take MacKay's step: scale the share of a term T by ``alpha^T T alpha / tr(K^-1 T)``."""
        fit, weighted = self.posterior, inverse * products
        bias = DECLARED_NOISE_BIAS if self.noisy else NOISE_BIAS
        terms = [np.sum((alpha @ fit.Z) ** 2), np.sum(curvature**2), bias * alpha @ alpha]
        due = np.maximum([weighted.sum(), np.vdot(weighted, products), np.trace(inverse)], TINY)
        found = np.clip(terms, due / MAX_SHARE_STEP, MAX_SHARE_STEP * due)
        shares = np.array([fit.kernel.linear, fit.kernel.quadratic, fit.nugget]) * found / due
        return shares.clip(*self._share_table()[1:])

    def _next_metric(self, by_frame: np.ndarray, n: int) -> np.ndarray:
        """Return ``diag(exp(scales)) metric expm(rate G)``, rescaled to a fixed determinant.

        G is dL/dE per point, less the pull of each of the metric's singular values towards 1.
        """
        d, relative = len(by_frame), self.metric * self._widths[:, None]
        left, stretches, right = np.linalg.svd(relative)
        logs = np.log(stretches)
        beyond = logs - logs.clip(-MAX_STRETCH, MAX_STRETCH)
        G = by_frame / n - (right.T * (self._stiffness / n * np.tanh(logs) + beyond)) @ right
        scales = _scale_step(G, relative, (left / stretches) @ right)
        rates, axes = np.linalg.eigh(G)
        rates *= TURN_RATE * max(d, MIN_TURN_DIM) * min(1.0, n / (TURN_POINTS * d * d))
        rates *= min(1, MAX_STEP / (np.abs(rates).max() + TINY))
        scaled = np.exp(scales - logs.mean())[:, None] * self.metric
        return scaled @ ((axes * np.exp(rates)) @ axes.T)

    def _share_table(self) -> np.ndarray:
        quadratic = FREE_TERM if self.curved else HELD_TERM
        return np.array([FREE_TERM, quadratic, DECLARED_NOISE if self.noisy else NOISE]).T


def _scale_step(G: np.ndarray, M: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """Project G on each variable's own log scale, which is ``E = dual_i M_i^T`` for dual = M^-T."""
    scales = SCALE_RATE * np.einsum("ij,ij->i", M @ G, dual)
    scales /= squared_lengths(M) * squared_lengths(dual)
    return (scales - scales.mean()).clip(-MAX_STEP / 2, MAX_STEP / 2)
