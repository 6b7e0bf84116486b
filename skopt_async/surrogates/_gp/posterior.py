"""The Gaussian process, conditioned on its points."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from skopt_async.surrogates._gp.kernels import Kernel, matern, squared_lengths

JITTER = 1e-14  # of the prior variance: below it, a posterior variance is rounding error


def factorize(K: np.ndarray, nugget: float, known: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Return `whiten` for ``K - known + diag(noise)``, and the noise, raised until that exists."""
    noise = nugget + JITTER * np.diag(K)
    while np.isfinite(noise).all():
        noisy = np.asfortranarray(K - known)
        np.fill_diagonal(noisy, noisy.diagonal() + noise)
        factor, failed = lapack.dpotrf(noisy, lower=1, clean=1, overwrite_a=1)
        if not failed:
            return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0], noise
        noise = 10 * noise
    raise np.linalg.LinAlgError("The covariance matrix is not finite.")


class Posterior(NamedTuple):
    """The normal distribution of the function, without the noise, given the values at `Z`.

    With ``k = k(Z, z)``, the mean at z is ``weights.k + level + bowl |z|^2``, and the variance is
    ``deviation^2 (k(z, z) - |whiten k|^2)``.
    """

    kernel: Kernel
    nugget: float
    Z: np.ndarray
    whiten: np.ndarray
    weights: np.ndarray
    deviation: Any
    level: Any = 0.0
    bowl: Any = 0.0

    def predict(self, Z: np.ndarray, return_std: bool = True) -> Any:
        """Return the mean and the standard deviation, each of shape (len(Z), m)."""
        k, squares = self.kernel.between(Z, self.Z)[0], squared_lengths(Z)
        mean = k @ self.weights.T + self.level + np.multiply.outer(squares, self.bowl)
        if not return_std:
            return mean
        prior = 1 + self.kernel.trend(squares)
        variance = np.maximum(prior - squared_lengths(k @ self.whiten.T), JITTER * prior)
        return mean, np.multiply.outer(np.sqrt(variance), self.deviation)

    def with_gradients(self, z: np.ndarray) -> tuple[Any, Any, np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation at one point, then their gradients, (m, d)."""
        kernel, offsets, products, square = self.kernel, z - self.Z, self.Z @ z, float(z @ z)
        k, slope = matern(squared_lengths(offsets), kernel.nu)
        k += kernel.trend(products)
        # dk_i / dz = radial_i (z - Z_i) + axial_i Z_i
        radial, axial = 2 * slope, kernel.linear + 2 * kernel.quadratic * products
        mean = self.weights @ k + self.level + self.bowl * square
        by_mean = (self.weights * radial) @ offsets + (self.weights * axial) @ self.Z
        by_mean += np.multiply.outer(2 * self.bowl, z)
        white, prior = self.whiten @ k, 1 + kernel.trend(square)
        variance = prior - float(white @ white)
        if variance <= JITTER * prior:
            return mean, self.deviation * math.sqrt(JITTER * prior), by_mean, np.zeros_like(by_mean)
        solved, root = white @ self.whiten, math.sqrt(variance)
        half = (kernel.linear + 2 * kernel.quadratic * square) * z  # of the variance's gradient
        half -= (solved * radial) @ offsets + (solved * axial) @ self.Z
        return mean, self.deviation * root, by_mean, np.multiply.outer(self.deviation / root, half)

    def with_pending(self, Z: np.ndarray) -> Self:
        """Return the kriging believer, which takes the values at `Z` to be as predicted.

        The mean stays, so the new weights are 0. The factor grows by that of a Schur complement.
        """
        if not len(Z):
            return self
        n, across = len(self.Z), self.whiten @ self.kernel.between(self.Z, Z)[0]
        corner = factorize(self.kernel.between(Z, Z)[0], self.nugget, across.T @ across)[0]
        whiten = np.zeros((n + len(Z), n + len(Z)))
        whiten[:n, :n], whiten[n:, n:] = self.whiten, corner
        whiten[n:, :n] = -corner @ across.T @ self.whiten
        weights = np.concatenate([self.weights, np.zeros((*self.weights.shape[:-1], len(Z)))], -1)
        return self._replace(Z=np.concatenate([self.Z, Z]), whiten=whiten, weights=weights)
