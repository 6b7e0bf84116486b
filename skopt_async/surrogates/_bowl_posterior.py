"""The Gaussian process of `BowlRegressor`, once conditioned on its points.

Notation
--------
Z       (n, d)  the points in the model's frame, where its length scale is 1 in every direction
K       (n, n)  their covariance over the variance: Matern 5/2, plus a linear and a quadratic term
whiten  (n, n)  the inverse of the Cholesky factor of K
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack

JITTER = 1e-14  # of the prior variance: below it, a posterior variance is rounding error


def matern(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Matern 5/2 correlation, and its derivative, by the squared distance."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-np.minimum(r, 100))  # denormal numbers would slow every product after this
    first = (1 + r) * decay
    return first + (5 / 3) * squares * decay, (-5 / 6) * first


def squared_lengths(Z: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", Z, Z)


def whitener(K: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse Cholesky factor of ``K + diag(noise)``, and the noise that it took."""
    while np.isfinite(noise).all():
        factor, failed = lapack.dpotrf(K + np.diag(noise), lower=1, clean=1, overwrite_a=1)
        if not failed:
            return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0], noise
        noise = 10 * noise
    raise np.linalg.LinAlgError("The covariance matrix is not finite.")


@dataclass(frozen=True)
class Posterior:
    """A normal belief about the function, with the prior mean ``level + bowl |z|^2``."""

    Z: np.ndarray
    whiten: np.ndarray
    weights: np.ndarray  # K^-1 times the residuals
    level: float
    bowl: float
    deviation: float
    linear: float
    quadratic: float
    nugget: float

    def mean(self, Z: np.ndarray) -> np.ndarray:
        return self._mean(Z, self._covariance(Z, self.Z))

    def predict(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, without the noise."""
        K, prior = self._covariance(Z, self.Z), self._prior(squared_lengths(Z))
        share = np.maximum(prior - squared_lengths(K @ self.whiten.T), JITTER * prior)
        return self._mean(Z, K), self.deviation * np.sqrt(share)

    def slopes(self, z: np.ndarray) -> tuple[float, float, np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation at one point, then their gradients."""
        offsets, products, square = z - self.Z, self.Z @ z, float(z @ z)
        k, slope = matern(squared_lengths(offsets))
        k += products * (self.linear + self.quadratic * products)
        slope *= 2
        trend = self.linear + 2 * self.quadratic * products
        mean = float(k @ self.weights) + self.level + self.bowl * square
        by_mean = (self.weights * slope) @ offsets + (self.weights * trend) @ self.Z
        by_mean += 2 * self.bowl * z
        white, prior = self.whiten @ k, 1 + square * (self.linear + self.quadratic * square)
        share = prior - float(white @ white)
        if share <= JITTER * prior:
            return mean, self.deviation * math.sqrt(JITTER * prior), by_mean, np.zeros_like(z)
        solved, root = white @ self.whiten, math.sqrt(share)
        by_share = (self.linear + 2 * self.quadratic * square) * z
        by_share -= (solved * slope) @ offsets + (solved * trend) @ self.Z
        return mean, self.deviation * root, by_mean, self.deviation / root * by_share

    def believing(self, Z: np.ndarray) -> Self:
        """Return the belief after seeing `Z` turn out as predicted: the same mean, less doubt."""
        if not len(Z):
            return self
        across, own = self.whiten @ self._covariance(self.Z, Z), self._covariance(Z, Z)
        corner = whitener(own - across.T @ across, self.nugget + JITTER * np.diag(own))[0]
        n = len(self.Z)
        whiten = np.zeros((n + len(Z), n + len(Z)))
        whiten[:n, :n], whiten[n:, n:] = self.whiten, corner
        whiten[n:, :n] = -corner @ across.T @ self.whiten
        weights = np.concatenate([self.weights, np.zeros(len(Z))])
        return replace(self, Z=np.concatenate([self.Z, Z]), whiten=whiten, weights=weights)

    def _covariance(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        products = A @ B.T
        squares = squared_lengths(A)[:, None] + squared_lengths(B) - 2 * products
        trend = products * (self.linear + self.quadratic * products)
        return matern(np.maximum(squares, 0))[0] + trend

    def _prior(self, squares: np.ndarray) -> np.ndarray:
        return 1 + squares * (self.linear + self.quadratic * squares)

    def _mean(self, Z: np.ndarray, K: np.ndarray) -> np.ndarray:
        return K @ self.weights + self.level + self.bowl * squared_lengths(Z)
