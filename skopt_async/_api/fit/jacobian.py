"""Estimate a Jacobian, and its error, from evaluations at any points near one.

The rises ``y`` of the residuals at the steps ``s`` follow Taylor's series, ``y = c + J s + e(s)``.
The remainder ``e`` is a Gaussian process with terms of the second and third order, and noise.
Generalized least squares then weighs each point by what it can tell: a near one is lost in noise
or rounding, and a far one in curvature. All residuals share the process, so its parameters are
well known even from few points.

======  ======  ====================================================
S       (n, d)  the steps, in the unit cube; the first is 0
Y       (n, m)  the rises of the residuals
error   (d, d)  a factor of the error ``E`` of ``J``: ``|E v|`` is about ``|error v|``
======  ======  ====================================================
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

# What is tried: the step at which curvature equals noise, that at which the third order equals
# the second, and the power of its effect on the residuals by which a variable is scaled.
GRIDS = (np.logspace(-9, 1, 31), np.logspace(-3, 1, 9), np.array([0.0, 0.5, 1.0]))
CAUTION = 0.05  # log likelihood per e-fold of that first step: noise not ruled out is assumed
JITTER = 1e-10  # relative, on the kernel's diagonal
OUTLIER = 9.0  # times the usual squared error, past which a point is trusted less
MIN_SKETCH, SKETCH_PER_VARIABLE = 300, 10  # sums that stand for many residuals: precision or cost
MAX_POINTS, POINTS_PER_VARIABLE = 150, 4  # the larger counts; the cost grows with its cube
TINY = 1e-100
REFITS = 2  # more change little
NEAR = 0.1  # farther points are used only while near ones are few


class Remainder(NamedTuple):
    """The covariance of the remainder, but for a factor."""

    noise_step: float
    length: float
    scales: np.ndarray

    def between(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        products = (A * self.scales**2) @ B.T
        return products**2 * (1 + products / self.length**2)

    def variances(self, S: np.ndarray) -> np.ndarray:
        """Return that of each step, with the noise and the higher orders."""
        squares = np.square(S * self.scales).sum(axis=1)
        ratios = squares / self.length**2
        return (1 + JITTER) * squares**2 * (1 + ratios + ratios**2) + self.noise_step**4


class Regression:
    """Generalized least squares at some steps, which needs no values."""

    def __init__(self, S: np.ndarray, remainder: Remainder, distrust: np.ndarray) -> None:
        """`distrust` raises the variance at each step by that share."""
        self.S, self.remainder, self._distrust = S, remainder, distrust
        self._sizes = np.sqrt(remainder.variances(S) * (1 + distrust))
        K = remainder.between(S, S) / np.outer(self._sizes, self._sizes)
        np.fill_diagonal(K, 1)
        self._factor = np.linalg.cholesky(K)
        self._basis = self._whiten(np.column_stack([np.ones(len(S)), S]))
        norms = np.linalg.norm(self._basis, axis=0)
        norms[norms == 0] = 1e-30  # a variable that never moved
        self._left, values, right = np.linalg.svd(self._basis / norms, full_matrices=False)
        values = np.maximum(values, 1e-15)
        self._root = right / values[:, None] / norms  # of the covariance of (c, J)
        self.error = self._root[:, 1:]
        factors = self._sizes, self._factor.diagonal(), values, norms
        self._log_volume = sum(np.log(each).sum() for each in factors)

    def weights(self) -> np.ndarray:
        """Return the ``W`` of ``J = Y^T W``."""
        return self._unwhiten(self._left @ self.error)

    def likelihood(self, Y: np.ndarray) -> tuple[float, float]:
        """Return the restricted log likelihood per residual, and the remainder's likeliest size."""
        spare = len(Y) - self._left.shape[1]
        size = math.sqrt(np.square(self._misfit(Y)).sum() / spare) + TINY
        return -self._log_volume - spare * math.log(size), size

    def left_out(self, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's squared error if it is left out, and the variance expected of it."""
        whiten = self._whiten(np.eye(len(Y)))
        precisions = np.square(whiten - self._left @ (self._left.T @ whiten)).sum(axis=0) + TINY
        errors = self._unwhiten(self._misfit(Y)) / precisions[:, None]
        return np.square(errors).sum(axis=1), 1 / precisions

    def gains(self, candidates: np.ndarray, metric: np.ndarray) -> np.ndarray:
        """Return by how much a value at each step would lower ``|error metric|^2``."""
        k = self._whiten(self.remainder.between(self.S, candidates))
        basis = np.column_stack([np.ones(len(candidates)), candidates])
        unknown = self._root @ (basis.T - self._basis.T @ k)
        prior = self.remainder.variances(candidates)
        variances = np.maximum(prior - np.square(k).sum(axis=0), JITTER * prior)
        variances += np.square(unknown).sum(axis=0)
        return np.square((self.error @ metric).T @ unknown).sum(axis=0) / variances

    def with_steps(self, S: np.ndarray) -> "Regression":
        distrust = np.append(self._distrust, np.zeros(len(S)))
        return Regression(np.vstack([self.S, S]), self.remainder, distrust)

    def _whiten(self, A: np.ndarray) -> np.ndarray:
        A = A / self._sizes[:, None]
        return solve_triangular(self._factor, A, lower=True, check_finite=False)

    def _unwhiten(self, A: np.ndarray) -> np.ndarray:
        A = solve_triangular(self._factor, A, trans="T", lower=True, check_finite=False)
        return A / self._sizes[:, None]

    def _misfit(self, Y: np.ndarray) -> np.ndarray:
        whitened = self._whiten(Y)
        return whitened - self._left @ (self._left.T @ whitened)


class Estimate(NamedTuple):
    """A Jacobian, whose error is ``size * regression.error``."""

    jacobian: np.ndarray
    regression: Regression
    size: float


def estimate(S: np.ndarray, residuals: Sequence[np.ndarray]) -> Estimate | None:
    """Fit the residuals at these steps; return None if they are too few to tell the error."""
    if len(S) < S.shape[1] + 2:
        return None
    chosen = _choose(S)
    S, rows = S[chosen], [residuals[index] for index in chosen]
    Y = _sketch(rows, max(MIN_SKETCH, SKETCH_PER_VARIABLE * S.shape[1]))
    unit = float(np.abs(Y).max()) or 1.0  # against overflow
    regression, size = _fit(S, Y / unit)
    jacobian = np.zeros((S.shape[1], len(rows[0])))
    for weights, row in zip(regression.weights(), rows, strict=True):
        jacobian += np.outer(weights, row - rows[0])
    return Estimate(jacobian.T, regression, size * unit)


def _choose(S: np.ndarray) -> np.ndarray:
    """Take the latest steps of each order of magnitude, so that no cluster crowds out the rest."""
    lengths, most = np.linalg.norm(S, axis=1), max(MAX_POINTS, POINTS_PER_VARIABLE * S.shape[1])
    enough = np.sort(lengths)[: POINTS_PER_VARIABLE * (S.shape[1] + 1)][-1]
    near = np.flatnonzero(lengths <= max(NEAR, enough))[:0:-1]
    decades = np.floor(np.log10(lengths[near] + GRIDS[0][0]))
    places = np.empty(len(near))
    for decade in np.unique(decades):
        places[decades == decade] = np.arange(np.sum(decades == decade))
    return np.append(0, near[np.argsort(places, kind="stable")[:most]])


def _sketch(rows: list[np.ndarray], width: int) -> np.ndarray:
    """Return the rises; or, of many residuals, sums with random signs, which keep their norms."""
    count = len(rows[0])
    signs, columns = np.random.default_rng(0).choice([-1.0, 1.0], count), np.arange(count) % width
    return np.array([np.bincount(columns, signs * (row - rows[0])) for row in rows])


def _fit(S: np.ndarray, Y: np.ndarray) -> tuple[Regression, float]:
    """Alternate between the remainder, and the variables' effects and the points that defy it."""
    effects, distrust = np.ones(S.shape[1]), np.zeros(len(S))

    def regress(indices: list[int]) -> Regression:
        step, length, power = (grid[index] for grid, index in zip(GRIDS, indices, strict=True))
        return Regression(S, Remainder(step, length, effects**power), distrust)

    def merit(indices: list[int]) -> float:
        return regress(indices).likelihood(Y)[0] + CAUTION * math.log(GRIDS[0][indices[0]])

    indices = _ascend(merit, [len(GRIDS[0]) // 2, len(GRIDS[1]) // 2, 0])
    for _ in range(REFITS):
        regression = regress(indices)
        size, (errors, variances) = regression.likelihood(Y)[1], regression.left_out(Y)
        excess = np.maximum(errors / (OUTLIER * size**2) - variances, 0)
        distrust = distrust + excess / regression.remainder.variances(S)
        # An effect may be as large as its error.
        slopes = np.linalg.norm(Y.T @ regression.weights(), axis=0)
        bounds = np.minimum(size * np.linalg.norm(regression.error, axis=0), slopes.max())
        effects = np.hypot(slopes, bounds) + TINY
        effects /= effects.max()
        indices = _ascend(merit, indices)
    regression = regress(indices)
    return regression, regression.likelihood(Y)[1]


def _ascend(merit: Callable[[list[int]], float], indices: list[int]) -> list[int]:
    """Search the grids one at a time, in long strides and then in short ones."""
    best = merit(indices)
    for axis, stride in ((0, 6), (1, 2), (2, 1), (0, 2), (1, 1), (0, 1)):
        for move in (stride, -stride):
            while 0 <= indices[axis] + move < len(GRIDS[axis]):
                moved = [index + move * (at == axis) for at, index in enumerate(indices)]
                if not (found := merit(moved)) > best:
                    break
                indices, best = moved, found
    return indices
