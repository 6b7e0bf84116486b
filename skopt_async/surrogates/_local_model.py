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
MAX_TURNED = 300  # features; a rotation of more would take more points than any run has
SCALE_RATE = 0.7  # for each variable's own scale, which takes fewer points and often suffices
MAX_STEP = 0.2  # in the logarithm of any stretch: speed against overshooting
STIFFNESS = 2.0  # the pull towards the plain metric, in units of log likelihood
MAX_STRETCH = 8.0  # a logarithm; beyond it rounding error would take over


class LocalModel:
    """The process that `BowlRegressor` describes, without the cost of validation.

    In the plain metric each variable spans its width; `stiffer` adds to the pull towards it. After
    a fit, `posterior` and `smoothed`, its mean at the points, are in the units of `warp`, and
    `informative` says whether the points and values differed enough to learn from.
    """

    def __init__(
        self, widths: np.ndarray, noisy: bool, curved: bool = False, stiffer: float = 0.0
    ) -> None:
        self.noisy, self.curved, self.metric = noisy, curved, np.diag(1 / widths)
        self._widths, self._stiffness = widths, STIFFNESS + stiffer
        self._next = self.metric, FIRST_LENGTH * math.sqrt(len(widths)), self._share_table()[0]

    def adopt_metric(self, other: "LocalModel") -> None:
        self.metric, self._next = other.metric, (other.metric, *self._next[1:])

    def rescale(self, columns: np.ndarray, factors: np.ndarray) -> None:
        """Let the next fit stretch these features further."""
        metric, length, shares = self._next
        metric = metric.copy()
        metric[columns] *= factors[:, None]
        mean = math.exp(np.log(factors).sum() / len(metric))  # the determinant stays
        self._next = metric / mean, length / mean, shares

    def score(self, columns: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return dL/dt and the Fisher information, as these features move by ``moves * t``.

        The quadratic term, which is held small, is left out.
        """
        fit, slope, inverse = self.posterior, *self._kept
        Z, alpha, linear = fit.Z, fit.weights / fit.deviation, fit.kernel.linear
        to_features, bowl = self.metric[columns].T / self.length, 2 * fit.bowl / fit.deviation * Z
        excess = np.outer(alpha, alpha) - inverse
        pairs, weighted = excess * slope, slope * alpha
        by_points = 2 * Z * pairs.sum(axis=1)[:, None] + (linear * excess - 2 * pairs) @ Z
        by_points += alpha[:, None] * bowl
        # To first order a move changes the values by the mean's slope, as in a regression.
        slopes = 2 * (Z * weighted.sum(axis=1)[:, None] - weighted @ Z) + linear * alpha @ Z + bowl
        changes = fit.whiten @ (slopes @ to_features * moves)
        return (by_points @ to_features * moves).sum(axis=0), changes.T @ changes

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
            self.informative = extent > NEGLIGIBLE and len(warps) > 1
            if self.informative:
                self.length = min(max(self.length, extent / MAX_SPREAD), extent / MIN_SPREAD)
            likeliest, slope = self._condition(Z / self.length, shares, Y, log_jacobians)
            self.warp = warps[likeliest]
            if self.informative:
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
        self._kept = slope, inverse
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
        if d > MAX_TURNED:  # the metric stays diagonal, which spares two decompositions
            logs = np.log(relative.diagonal())
            scales = _scale_step(by_frame.diagonal() / n - self._pull(logs, n))
            return np.exp(scales - logs.mean())[:, None] * self.metric
        left, stretches, right = np.linalg.svd(relative)
        logs, dual = np.log(stretches), (left / stretches) @ right
        G = by_frame / n - (right.T * self._pull(logs, n)) @ right
        # Variable i's own log scale is the direction E = dual_i relative_i^T.
        projected = np.einsum("ij,ij->i", relative @ G, dual)
        scales = _scale_step(projected / (squared_lengths(relative) * squared_lengths(dual)))
        rates, axes = np.linalg.eigh(G)
        rates *= TURN_RATE * max(d, MIN_TURN_DIM) * min(1.0, n / (TURN_POINTS * d * d))
        rates *= min(1, MAX_STEP / (np.abs(rates).max() + TINY))
        scaled = np.exp(scales - logs.mean())[:, None] * self.metric
        return scaled @ ((axes * np.exp(rates)) @ axes.T)

    def _pull(self, logs: np.ndarray, n: int) -> np.ndarray:
        return self._stiffness / n * np.tanh(logs) + logs - logs.clip(-MAX_STRETCH, MAX_STRETCH)

    def _share_table(self) -> np.ndarray:
        quadratic = FREE_TERM if self.curved else HELD_TERM
        return np.array([FREE_TERM, quadratic, DECLARED_NOISE if self.noisy else NOISE]).T


def _scale_step(slopes: np.ndarray) -> np.ndarray:
    """Return the step of each variable's own log scale, given G along them."""
    return (SCALE_RATE * (slopes - slopes.mean())).clip(-MAX_STEP / 2, MAX_STEP / 2)
