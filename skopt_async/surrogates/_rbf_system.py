"""The linear algebra of an RBF interpolant, factored so that a new point costs O(n^2).

The system is ``[[0, P^T], [P, Phi + eta I]] [c; lambda] = [0; y]``. Among the points, m
*anchors* determine the tail, where m is the rank of ``P``. Eliminating them and the tail leaves a
Schur complement that is positive definite, and each later point adds one column to its Cholesky
factor (Eriksson, Bindel and Shoemaker 2019, section 2.2.1).

Notation
--------
points    (n, d)      the anchors first, then the rest
lagrange  (n - m, m)  the tail polynomials that are 1 at one anchor, at the other points
reach     (n - m, m)  the kernel between the other points and the anchors
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, qr
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.spatial.distance import cdist

from skopt_async._utils.distances import squared_distances

FLAT = 1e-7  # extent below which a direction is left out of the tail, as rounding error
LEVERAGE = 100.0  # largest Lagrange value before new anchors are chosen: digits against refits
MIN_JITTER = 1e-13  # first regularization tried when the one asked for leaves a singular system
ETAS = np.logspace(-8, 3, 45)  # the regularizations among which the likeliest is chosen


def apply_kernel(kernel: str, squares: np.ndarray) -> np.ndarray:
    """Turn squared distances into the kernel, in place, with its conditionally positive sign."""
    if kernel == "cubic":
        squares *= np.sqrt(squares)
    elif kernel == "linear":
        np.negative(np.sqrt(squares, out=squares), out=squares)
    else:
        squares *= 0.5 * np.log(squares + np.finfo(float).tiny)
    return squares


class RBFSystem:
    """The factored system for points of about unit extent. `eta=None` estimates it from `y`."""

    def __init__(
        self, X: np.ndarray, y: np.ndarray, kernel: str, linear: bool, eta: float | None
    ) -> None:
        self.kernel, self.linear, self.origin = kernel, linear, X.mean(axis=0)
        _, _, directions = np.linalg.svd(X - self.origin, full_matrices=False)
        extent = np.abs((X - self.origin) @ directions.T).max(axis=0)
        self.span = directions[(extent > FLAT) & linear].T
        tail = self._tail(X)
        self.m = m = tail.shape[1]
        self.order = qr((tail / np.abs(tail).max(axis=0)).T, mode="r", pivoting=True)[1]
        self.points = X[self.order]
        self.to_lagrange = np.linalg.inv(tail[self.order[:m]])
        self.among_anchors = self._phi(self.points[:m], self.points[:m])
        self.lagrange, self.reach = self._against_anchors(self.points[m:])
        self.eta = 0.0
        bare = self._schur(self.points[m:], self.lagrange, self.reach)
        ridge = self.lagrange @ self.lagrange.T + np.eye(len(bare))
        self.eta = self._likeliest_eta(bare, ridge, y) if eta is None else eta
        while True:
            try:
                self.factor = np.asfortranarray(cholesky(bare + self.eta * ridge))
                break
            except LinAlgError:  # coinciding points and no regularization
                self.eta = max(10 * self.eta, MIN_JITTER)

    def extend(self, X: np.ndarray) -> bool:
        """Add points, or change nothing and return False if that needs a new factorization."""
        lagrange, reach = self._against_anchors(X)
        if np.abs(lagrange).max() > LEVERAGE or self._leaves_span(X):
            return False
        side = self._divide(self._coupling(X, lagrange, reach), transposed=True)
        corner, failed = dpotrf(self._schur(X, lagrange, reach) - side.T @ side)
        if failed or corner.diagonal().min() ** 2 < MIN_JITTER:
            return False
        old, new = len(side), len(side) + len(X)
        if new > len(self.factor):
            roomier = np.zeros((new + new // 2,) * 2, order="F")
            roomier[:old, :old] = self.factor[:old, :old]
            self.factor = roomier
        self.factor[:old, old:new], self.factor[old:new, old:new] = side, corner
        self.order = np.concatenate([self.order, len(self.order) + np.arange(len(X))])
        self.points = np.concatenate([self.points, X])
        self.lagrange = np.concatenate([self.lagrange, lagrange])
        self.reach = np.concatenate([self.reach, reach])
        return True

    def solve(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the kernel's and the tail's coefficients for values (n, k) in the order given."""
        rest = self._divide(self._divide(self._residuals(y), transposed=True))
        first = -self.lagrange.T @ rest
        explained = self.among_anchors @ first + self.eta * first + self.reach.T @ rest
        tail = self.to_lagrange @ (y[self.order[: self.m]] - explained)
        return np.concatenate([first, rest]), tail

    def evaluate(
        self, X: np.ndarray, weights: np.ndarray, tail: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the interpolant at `X`, (len(X), k), and the distances to the nearest point."""
        slopes = self.span @ tail[1:]
        values = X @ slopes + (tail[0] - self.origin @ slopes)
        nearest = np.full(len(X), np.inf)
        for part, squares in squared_distances(X, self.points):
            if self.kernel == "linear":  # its kink at a point needs exact small distances
                squares = cdist(self.points[part], X, "sqeuclidean")
            np.minimum(nearest, squares.min(axis=0), out=nearest)
            values += apply_kernel(self.kernel, squares).T @ weights[part]
        return values, np.sqrt(nearest)

    def power(self, X: np.ndarray) -> np.ndarray:
        """Return the squared power function, ``phi(0) - u^T A^-1 u``: zero at the points."""
        lagrange, reach = self._against_anchors(X)
        side = self._divide(self._coupling(X, lagrange, reach), transposed=True)
        own = lagrange @ self.among_anchors + self.eta * lagrange - 2 * reach
        return np.maximum((own * lagrange).sum(axis=1) - (side * side).sum(axis=0), 0.0)

    def _phi(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        return apply_kernel(self.kernel, cdist(A, B, "sqeuclidean"))

    def _tail(self, X: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ones((len(X), 1)), (X - self.origin) @ self.span], axis=1)

    def _leaves_span(self, X: np.ndarray) -> bool:
        if not self.linear or self.span.shape[1] == X.shape[1]:
            return False
        offsets = X - self.origin
        return bool(np.abs(offsets - offsets @ self.span @ self.span.T).max() > 2 * FLAT)

    def _against_anchors(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._tail(X) @ self.to_lagrange, self._phi(X, self.points[: self.m])

    def _residuals(self, y: np.ndarray) -> np.ndarray:
        """Subtract the polynomial through the anchors from the other values."""
        return y[self.order[self.m :]] - self.lagrange @ y[self.order[: self.m]]

    def _coupling(self, X: np.ndarray, lagrange: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Return the block of the Schur complement between the points and `X`."""
        inner = lagrange @ self.among_anchors + self.eta * lagrange - reach
        return (
            self._phi(self.points[self.m :], X) + self.lagrange @ inner.T - self.reach @ lagrange.T
        )

    def _schur(self, X: np.ndarray, lagrange: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Return the block of the Schur complement between `X` and itself."""
        inner = lagrange @ self.among_anchors + self.eta * lagrange - reach
        return self._phi(X, X) + lagrange @ inner.T - reach @ lagrange.T + self.eta * np.eye(len(X))

    def _divide(self, B: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with the upper factor. LAPACK reads it in place, inside its larger buffer."""
        return dtrtrs(self.factor[:, : len(B)], B, trans=int(transposed))[0] if len(B) else B

    def _likeliest_eta(self, bare: np.ndarray, ridge: np.ndarray, y: np.ndarray) -> float:
        """Maximize the restricted likelihood, in which eta is the ratio of noise to signal."""
        residuals = self._residuals(y)
        if len(residuals) < 3 or not residuals.any():
            return float(ETAS[0])
        spectrum, modes = eigh(bare, ridge)
        variances = np.maximum(spectrum, 0) + ETAS[:, None]
        log_signal = np.log((1 / variances) @ (modes.T @ residuals) ** 2 + np.finfo(float).tiny)
        return float(ETAS[np.argmin(log_signal.mean(axis=1) + np.log(variances).mean(axis=1))])
