"""One Gaussian process for all the residuals. The notation is that of `_gp`.

The mean of the residuals is ``r(x) = base + weights k(z)`` in the frame
``z = (x - centre) * scales``, and the model of the value is ``|r(x)|^2``. Unlike a linear model of
each residual it follows a curved valley, and it has the second derivatives that large residuals
need.
"""

import math
from typing import Any

import numpy as np

from skopt_async.surrogates._gp.kernels import Kernel, matern, squared_lengths
from skopt_async.surrogates._gp.likelihood import likelihood_gradient
from skopt_async.surrogates._gp.posterior import Posterior, factorize
from skopt_async.surrogates._gp.warping import TINY

# Near a point a smooth function is mostly linear, so that term has the larger share.
KERNEL = Kernel(nu=np.inf, linear=10.0)
# The likeliest of these pairs is used: a length, in spreads of the points, and a nugget.
EXACT = ((1.0, 0.0), (3.0, 0.0), (10.0, 0.0), (3.0, 1e-8), (3.0, 1e-4))
NOISY = tuple((length, nugget) for length in (1.0, 4.0) for nugget in (1e-6, 1e-4, 1e-2, 0.3))
MAX_STEP, MAX_STRETCH = 0.2, 2.0  # in the logarithm of a variable's scale: at once, and in all
DECAY = 0.98  # of that logarithm per fit: a pull towards equal scales


class ResidualModel:
    """Fits residuals near a centre, and learns a scale for each variable from fit to fit."""

    def __init__(self, n_features: int, noisy: bool = False) -> None:
        self._options = NOISY if noisy else EXACT
        self._logs = np.zeros(n_features)

    @property
    def stretch(self) -> np.ndarray:
        """How much a move of each variable counts, the more the less linear its effect is."""
        return np.exp(self._logs)

    def fit(self, X: np.ndarray, R: np.ndarray, centre: np.ndarray) -> None:
        """Condition on the residuals `R`, of shape (n, m). The first point is the nearest."""
        self.centre, self.unit = centre, float(np.abs(R[0]).max()) or 1.0  # against overflow
        self._base, rises = R[0] / self.unit, (R - R[0]) / self.unit
        offsets = (X - centre) * self.stretch
        spread = math.sqrt(np.vdot(offsets, offsets) / len(X)) or 1.0
        fits = (
            _condition(offsets / (spread * length), nugget, rises)
            for length, nugget in self._options
        )
        (_, self.posterior, slope), (length, _) = max(
            zip(fits, self._options, strict=True), key=lambda pair: pair[0][0]
        )
        self._rises = rises
        self._scales = self.stretch / (spread * length)
        by_scales = likelihood_gradient(self.posterior, slope)[0].diagonal() / len(X)
        steps = np.clip(by_scales - by_scales.mean(), -MAX_STEP, MAX_STEP)
        logs = np.clip(DECAY * self._logs + steps, -MAX_STRETCH, MAX_STRETCH)
        self._logs = logs - logs.mean()

    def values(self, X: np.ndarray) -> np.ndarray:
        """Predict the sum of squares."""
        rises = self.posterior.predict(self._frame(X), return_std=False)
        return squared_lengths(self._base + rises) * self.unit**2

    def predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of each residual, shape (len(X), m)."""
        fit = self.posterior
        n = len(self._rises)
        variances = np.maximum(np.sum(fit.weights[:, :n] * self._rises.T, axis=1), 0) / n
        rises, std = fit._replace(deviation=np.sqrt(variances)).predict(self._frame(X))
        return (self._base + rises) * self.unit, std * self.unit

    def add_pending(self, X: np.ndarray) -> None:
        """Become the kriging believer of these points, until the next fit."""
        self.posterior = self.posterior.with_pending(self._frame(X))

    def uncertainty(self, X: np.ndarray, pending: np.ndarray) -> np.ndarray:
        """Return a standard deviation that is left once the pending points have been seen."""
        return self.posterior.with_pending(self._frame(pending)).predict(self._frame(X))[1]

    def linearize(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals at one point, and their Jacobian."""
        fit, z = self.posterior, self._frame(x)
        k, slope = matern(squared_lengths(z - fit.Z), KERNEL.nu)
        by_z = 2 * slope[:, None] * (z - fit.Z) + KERNEL.linear * fit.Z
        residuals = self._base + fit.weights @ (k + KERNEL.trend(fit.Z @ z))
        return residuals * self.unit, fit.weights @ (by_z * self._scales) * self.unit

    def expand(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the sum of squares at one point, its gradient and a positive Hessian.

        That is Newton's, ``2 (J^T J + sum_i r_i r_i'')``, if it is positive, or else
        Gauss-Newton's. For the Gaussian kernel ``k'' = k ((z - Z) (z - Z)^T - I)``.
        """
        r, J = self.linearize(x)
        offsets = self._frame(x) - self.posterior.Z
        terms = (r @ self.posterior.weights) * matern(squared_lengths(offsets), KERNEL.nu)[0]
        second = (offsets.T * terms) @ offsets - terms.sum() * np.eye(len(x))
        gauss_newton = J.T @ J
        newton = gauss_newton + self.unit * second * np.outer(self._scales, self._scales)
        positive = np.linalg.eigvalsh(newton)[0] > 0
        return float(r @ r), 2 * J.T @ r, 2 * (newton if positive else gauss_newton)

    def _frame(self, X: np.ndarray) -> np.ndarray:
        return (X - self.centre) * self._scales


def _condition(Z: np.ndarray, nugget: float, Y: np.ndarray) -> tuple[float, Posterior, np.ndarray]:
    """Return the log likelihood per output, the posterior and the kernel's slope."""
    K, slope = KERNEL.between(Z, Z)
    whiten = factorize(K, nugget)[0]
    whitened = Y.T @ whiten.T
    deviation = math.sqrt(np.vdot(whitened, whitened) / len(Z) + TINY)  # of all outputs together
    likelihood = np.log(whiten.diagonal()).sum() - len(Z) * math.log(deviation)
    zeros = np.zeros(len(whitened))
    fit = Posterior(KERNEL, nugget, Z, whiten, whitened @ whiten, deviation, zeros, zeros)
    return likelihood, fit, slope


def reduce_dimension(rows: list[Any]) -> np.ndarray:
    """Stack n vectors, in at most n dimensions that keep all their inner products.

    The products are taken of their differences from the first, each at length 1, so that the small
    differences near a minimum keep their digits.
    """
    if len(rows[0]) <= 2 * len(rows):
        return np.array(rows)
    R = np.empty((len(rows), len(rows[0])))
    R[0] = rows[0]
    for row, residuals in zip(R[1:], rows[1:], strict=True):
        np.subtract(residuals, rows[0], out=row)
    products = R @ R.T
    lengths = np.sqrt(products.diagonal()) + TINY
    sizes, axes = np.linalg.eigh(products / lengths / lengths[:, None])
    R = lengths[:, None] * axes * np.sqrt(np.where(sizes > 1e-15 * len(rows), sizes, 0))
    R[1:] += R[0]
    return R
