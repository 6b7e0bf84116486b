"""The likelihood of a Gaussian process with a Matern kernel.

scikit-learn's builds an (n, n, n_features) array for the gradient. This one does not, which
keeps learning the hyperparameters quick enough to do between two proposals.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.spatial.distance import pdist, squareform


def misfit(theta: np.ndarray, X: np.ndarray, y: np.ndarray, nu: float) -> tuple[float, np.ndarray]:
    """Return the negative log likelihood, less its constant, and the gradient.

    `theta` holds the logarithms of the amplitude, of each length scale and of the noise.
    """
    amplitude, noise = np.exp(theta[[0, -1]])
    Z = X / np.exp(theta[1:-1])
    correlation, slope = _matern(pdist(Z), nu)
    K = squareform(amplitude * correlation)
    np.fill_diagonal(K, amplitude + noise)
    factor, singular = dpotrf(K, lower=True)
    if singular:
        return np.inf, np.zeros_like(theta)
    lower = dpotri(factor, lower=True)[0]
    inverse = lower + np.tril(lower, -1).T
    weights = inverse @ y
    W = inverse - np.outer(weights, weights)  # the gradient is sum(W * dK) / 2
    M = W * squareform(amplitude * slope)
    by_length = M.sum(axis=1) @ Z**2 - np.sum(Z * (M @ Z), axis=0)
    by_noise = noise * np.trace(W) / 2
    by_amplitude = (len(y) - y @ weights) / 2 - by_noise
    value = y @ weights / 2 + np.log(factor.diagonal()).sum()
    return value, np.array([by_amplitude, *by_length, by_noise])


def _matern(r: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Return ``k(r)`` and ``-k'(r) / r``."""
    if nu == np.inf:
        return (np.exp(-(r**2) / 2),) * 2
    s = np.sqrt(2 * nu) * r
    decay = np.exp(-s)
    if nu == 0.5:
        return decay, decay / np.where(r > 0, r, np.inf)
    if nu == 1.5:
        return (1 + s) * decay, 3 * decay
    return (1 + s + s**2 / 3) * decay, 5 / 3 * (1 + s) * decay
