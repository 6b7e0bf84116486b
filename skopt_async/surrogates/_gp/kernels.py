"""The covariance function."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

MAX_DECAY = 100.0  # an exponent; denormal numbers would slow every later product


class Kernel(NamedTuple):
    """``k(a, b) = matern(|a - b|^2) + linear a.b + quadratic (a.b)^2``."""

    nu: float = 2.5
    linear: float = 0.0
    quadratic: float = 0.0

    def between(self, A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``k(A, B)`` and its slope."""
        if not (self.linear or self.quadratic):
            return matern(cdist(A, B, "sqeuclidean"), self.nu)
        products = A @ B.T
        squares = squared_lengths(A)[:, None] + squared_lengths(B) - 2 * products
        k, slope = matern(np.maximum(squares, 0, out=squares), self.nu)
        k += self.trend(products)
        return k, slope

    def trend(self, products: Any) -> Any:
        return products * (self.linear + self.quadratic * products)


def matern(squares: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the Matern correlation at these squared distances, and its slope."""
    s = squares / 2 if nu == np.inf else np.sqrt(2 * nu * squares)
    decay = np.exp(-np.minimum(s, MAX_DECAY))
    if nu == np.inf:
        return decay, decay / -2
    if nu == 0.5:
        return decay, decay / np.where(s > 0, -2 * s, np.inf)
    first = np.multiply(1 + s, decay, out=s)  # in place, since each matrix may take gigabytes
    if nu == 1.5:
        return first, -1.5 * decay
    decay *= (5 / 3) * squares
    return np.add(first, decay, out=decay), (-5 / 6) * first  # k = (1 + s + s^2 / 3) exp(-s)


def squared_lengths(Z: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", Z, Z)
