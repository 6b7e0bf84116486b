"""The points that a model is fitted to, and the clusters that they form."""

import numpy as np
from scipy.spatial.distance import cdist

from skopt_async.analysis._process import Basis
from skopt_async.surrogates._gp.kernels import squared_lengths

MAX_FITTED = 1000  # points; the fit's time grows with the cube of this
MIN_CLUSTERS = 10  # or holding one out would leave too little
RADIUS = 0.5  # of the usual gap; with more, the few clusters each hold too much of what is known
CLOSE = 0.1  # of a cluster's radius; closer points would tune the model to one spot


class Sample:
    """Evenly spread points of a run, each the farthest from those before it.

    A cluster is as wide as the usual gap between a point of the space and the nearest evaluation.
    One that is held out is then about as hard to predict as the space itself.

    Parameters
    ----------
    U : ndarray of shape (n, dim)
        Unit points, with NaN for an inactive coordinate.
    first : int
        The point to start from.
    categorical : ndarray of bool, shape (dim,)
    probes : ndarray of shape (m, dim)
        Unit points from all over the space.

    Attributes
    ----------
    basis : Basis
    rows, U
        The indices of the points that were kept, and those points.
    clusters : ndarray of int
        The cluster of each, counted from 0.
    shares : ndarray
        The weight of each. They add up to 1, and every cluster weighs the same.
    apart : ndarray of int
        The positions of those that are not close to an earlier one.
    """

    def __init__(
        self, U: np.ndarray, first: int, categorical: np.ndarray, probes: np.ndarray
    ) -> None:
        self.basis = Basis(U, categorical)
        X = self.basis.frame(U)
        self.rows, gaps = _farthest_first(X, first)
        self.U, X = U[self.rows], X[self.rows]
        radius = RADIUS * np.median(cdist(self.basis.frame(probes), X).min(axis=1))
        least = min(MIN_CLUSTERS, int(np.count_nonzero(gaps)))
        self.clusters = cdist(X, X[: max(int(np.sum(gaps > radius)), least)]).argmin(axis=1)
        sizes = np.bincount(self.clusters)
        self.shares = 1 / (sizes[self.clusters] * len(sizes))
        self.apart = np.arange(max(int(np.sum(gaps >= CLOSE * radius)), least))


def _farthest_first(X: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows in order, and the distance of each from the rows before it."""
    rows, gaps, squares = list[int](), [], np.full(len(X), np.inf)
    for _ in range(min(len(X), MAX_FITTED)):
        rows.append(row := int(squares.argmax()) if rows else first)
        gaps.append(squares[row])
        squares = np.minimum(squares, squared_lengths(X - X[row]))
        squares[row] = -1
    return np.array(rows), np.sqrt(gaps)
