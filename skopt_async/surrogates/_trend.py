"""The trend under ripples, from values and gradients at scattered points."""

import numpy as np

from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._gp.warping import TINY

SIZES = (15, 30, 60)  # latest points tried: few follow a cone, and many average ripples better
REWEIGHTINGS = 3
PRIOR_ERROR = 0.5  # of the data's spread; it decides while they are so few that they always fit
FLOOR = 1e-12  # under every divisor, once the gradients are scaled to 1


def trend_minimum(X: np.ndarray, y: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Return the bottom of a round bowl, fitted to as many of the last points as fix it best."""
    sizes = sorted({min(size, len(X)) for size in SIZES})
    return min((_fit(X[-n:], y[-n:], G[-n:]) for n in sizes), key=lambda fit: fit[1])[0]


def _fit(X: np.ndarray, y: np.ndarray, G: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit ``c + g.s + h |s|^2 / 2``; return its lowest point near `X`, and that one's variance.

    s is the offset from the mean of `X`. Ripples disturb the gradients `G` more than the values
    `y` the finer they are, so each kind of data is weighted by how well it fits.
    """
    (n, d), centre = X.shape, X.mean(axis=0)
    S, unit = X - centre, np.abs(G).max() + TINY
    y, G = (y - y.mean()) / unit, G / unit
    squares = squared_lengths(S)
    A = np.column_stack([S, (squares - squares.mean()) / 2])  # without their means, c drops out
    # The normal equations of the gradients are diagonal, since the offsets add up to 0.
    diagonal, pull = np.r_[np.full(d, n), squares.sum()], np.r_[G.sum(axis=0), np.vdot(G, S)]
    priors = PRIOR_ERROR**2 * np.array([y.var(), G.var()]) + FLOOR
    of_values, of_gradients = priors
    for _ in range(REWEIGHTINGS):
        covariance = np.linalg.pinv(A.T @ A / of_values + np.diag(diagonal) / of_gradients)
        fit = covariance @ (A.T @ y / of_values + pull / of_gradients)
        g, h = fit[:d], fit[d]
        of_values = (np.sum((A @ fit - y) ** 2) + priors[0]) / max(n - d - 1, 1)
        of_gradients = np.mean((g + h * S - G) ** 2) + priors[1] / n
    h = max(h, np.linalg.norm(g) / (np.sqrt(squares.mean()) + FLOOR), FLOOR)
    variance = covariance.diagonal() @ np.r_[np.ones(d), g @ g / h**2] / h**2
    return centre - g / h, float(variance)
