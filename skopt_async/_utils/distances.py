"""Distances between many candidates and many points: the inner loop of the RBF strategies."""

from collections.abc import Iterator

import numpy as np

BLOCK = 40_000  # distances held at once: few enough for the cache, enough to amortize a call
EPSILON = float(np.finfo(float).eps)


def squared_distances(X: np.ndarray, points: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slices of `points`, each with its squared distances to `X`, shape (slice, len(X)).

    One matrix product gives them several times faster than `cdist`. The price is an absolute
    error near 1e-14 times the squared extent of the data, which is made to fall on the high side.
    """
    origin, terms = points[-1], X.shape[1] + 2
    left, right = np.empty((len(points), terms)), np.empty((terms, len(X)))
    offsets, columns = points - origin, np.subtract(X.T, origin[:, None], out=right[2:])
    left[:, 0], right[0] = np.einsum("ij,ij->i", offsets, offsets), 1 + 3 * terms * EPSILON
    left[:, 1], right[1] = 1 + 3 * terms * EPSILON, np.einsum("ij,ij->j", columns, columns)
    left[:, 2:] = -2 * offsets
    height = max(BLOCK // max(len(X), 1), 16)
    for start in range(0, len(points), height):
        part = slice(start, start + height)
        yield part, left[part] @ right


def nearest_distance(X: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the distance from each row of `X` to the nearest of `points`; inf if there is none."""
    nearest = np.full(len(X), np.inf)
    for _, squares in squared_distances(X, points) if len(points) else ():
        np.minimum(nearest, squares.min(axis=0), out=nearest)
    return np.sqrt(nearest)
