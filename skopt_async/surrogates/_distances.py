"""Distances between many candidates and many points: the inner loop of the RBF strategies."""

from collections.abc import Iterator

import numpy as np

BLOCK = 40_000  # distances held at once: few enough for the cache, enough to amortize a call


def squared_distances(X: np.ndarray, points: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slices of `X`, each with its squared distances to `points`, shape (points, slice).

    One matrix product gives them several times faster than `cdist`. The price is an absolute
    error near 1e-16 times the squared extent of the data, so a zero may come out negative.
    """
    origin = points[-1]
    left, right = np.ones((len(points), len(origin) + 2)), np.ones((len(origin) + 2, len(X)))
    left[:, 2:], right[2:] = points - origin, X.T - origin[:, None]
    left[:, 0] = np.einsum("ij,ij->i", left[:, 2:], left[:, 2:])
    right[1] = np.einsum("ij,ij->j", right[2:], right[2:])
    left[:, 2:] *= -2
    width = max(BLOCK // len(points), 64)
    for start in range(0, len(X), width):
        part = slice(start, start + width)
        yield part, left @ right[:, part]


def nearest_distance(X: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the distance from each row of `X` to the nearest of `points`; inf if there is none."""
    nearest = np.full(len(X), np.inf)
    if len(points):
        for part, squares in squared_distances(X, points):
            nearest[part] = squares.min(axis=0)
    return np.sqrt(np.abs(nearest))
