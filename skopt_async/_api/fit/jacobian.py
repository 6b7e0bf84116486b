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

from skopt_async._api.fit.covariance import Linearization

# What is tried: the step at which curvature equals noise, that at which the third order equals
# the second, and the power of its effect on the residuals by which a variable is scaled.
GRIDS = (np.logspace(-9, 1, 31), np.logspace(-3, 1, 9), np.array([0.0, 0.5, 1.0]))
CAUTION = 0.05  # log likelihood per e-fold of that first step: noise not ruled out is assumed
JITTER = 1e-10  # relative, on the kernel's diagonal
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

    def __init__(self, S: np.ndarray, remainder: Remainder) -> None:
        self.S, self.remainder = S, remainder
        self._sizes = np.sqrt(remainder.variances(S))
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
        W = solve_triangular(self._factor, self._left @ self.error, trans="T", lower=True)
        return W / self._sizes[:, None]

    def likelihood(self, Y: np.ndarray) -> tuple[float, float]:
        """Return the restricted log likelihood per residual, and the remainder's likeliest size."""
        spare, whitened = len(Y) - self._left.shape[1], self._whiten(Y)
        unexplained = whitened - self._left @ (self._left.T @ whitened)
        size = math.sqrt(np.vdot(unexplained, unexplained) / spare) + TINY
        return -self._log_volume - spare * math.log(size), size

    def gains(self, candidates: np.ndarray, metric: np.ndarray) -> np.ndarray:
        """Return by what factor a value at each step would lower ``det(I + A^T A)``.

        Here ``A = error metric``, so an error far below 1 in that metric no longer counts.
        """
        k = self._whiten(self.remainder.between(self.S, candidates))
        basis = np.column_stack([np.ones(len(candidates)), candidates])
        unknown = self._root @ (basis.T - self._basis.T @ k)
        prior = self.remainder.variances(candidates)
        own = np.maximum(prior - np.square(k).sum(axis=0), JITTER * prior)
        axes, errors, _ = np.linalg.svd(self.error @ metric)
        parts = np.square(axes.T @ unknown)
        return (own + parts.sum(axis=0)) / (own + 1 / (1 + np.append(errors, 0) ** 2) @ parts)

    def with_steps(self, S: np.ndarray) -> "Regression":
        """Return the regression that there will be once these steps have values too."""
        return Regression(np.vstack([self.S, S]), self.remainder)

    def _whiten(self, A: np.ndarray) -> np.ndarray:
        A = A / self._sizes[:, None]
        return solve_triangular(self._factor, A, lower=True, check_finite=False)


class Estimate(NamedTuple):
    """A Jacobian, its regression, and the size of the remainder."""

    jacobian: np.ndarray
    regression: Regression
    size: float

    @property
    def linearization(self) -> Linearization:
        return Linearization(self.jacobian, self.size * self.regression.error)


def estimate(
    S: np.ndarray, residuals: Sequence[np.ndarray], max_noise_step: float = math.inf
) -> Estimate | None:
    """Fit the residuals at these steps; return None if they are too few to tell the error."""
    if len(chosen := _distinct(S, residuals)) < S.shape[1] + 2:
        return None
    chosen = chosen[_choose(S[chosen])]
    S, rows = S[chosen], [residuals[index] for index in chosen]
    Y = _sketch(rows, max(MIN_SKETCH, SKETCH_PER_VARIABLE * S.shape[1]))
    # The largest rises may lie past a jump or a blow-up, which no series describes.
    rises, fits = np.linalg.norm(Y, axis=1), []
    enough = np.sort(rises[rises > 0])[: POINTS_PER_VARIABLE * S.shape[1]].max(initial=0)
    tame = rises <= max(np.linalg.norm(rows[0]), enough)
    for kept in [np.arange(len(S))] + [np.flatnonzero(tame)] * (not tame.all()):
        unit = rises[kept].max() or 1.0  # against overflow
        regression, size = _fit(S[kept], Y[kept] / unit, max_noise_step)
        fits.append((regression, size * unit, kept))
    # A smaller error from fewer points may be luck, so their number counts too.
    errors = [size * np.linalg.norm(each.error) / len(kept) for each, size, kept in fits]
    regression, size, kept = fits[np.argmin(errors)]
    jacobian = np.zeros((S.shape[1], len(rows[0])))
    for weights, index in zip(regression.weights(), kept, strict=True):
        jacobian += np.outer(weights, rows[index] - rows[0])
    return Estimate(jacobian.T, regression, size)


def _distinct(S: np.ndarray, residuals: Sequence[np.ndarray]) -> np.ndarray:
    """Leave out repeats of rounded residuals, which would pass for an exact slope of 0.

    The farthest repeats of the centre's stay, since a variable may truly have no effect.
    """
    weights = np.random.default_rng(0).random(len(residuals[0]))
    keys = np.array([weights @ (row - residuals[0]) for row in residuals])
    lengths, firsts = np.linalg.norm(S, axis=1), np.unique(keys, return_index=True)[1]
    repeats = np.flatnonzero((keys == 0) & (lengths > lengths[keys != 0].min(initial=1)))
    return np.union1d(firsts, repeats[np.argsort(-lengths[repeats])[: S.shape[1]]])


def _choose(S: np.ndarray) -> np.ndarray:
    """Take the latest steps of each order of magnitude, so that no cluster crowds out the rest."""
    lengths, most = np.linalg.norm(S, axis=1), max(MAX_POINTS, POINTS_PER_VARIABLE * S.shape[1])
    enough = np.sort(lengths)[: POINTS_PER_VARIABLE * (S.shape[1] + 1)][-1]
    near = np.flatnonzero(lengths <= max(NEAR, enough))[:0:-1]
    decades = np.floor(np.log10(lengths[near] + GRIDS[0][0]))
    ages = np.empty(len(near))
    for decade in np.unique(decades):
        ages[decades == decade] = np.arange(np.sum(decades == decade))
    return np.append(0, near[np.argsort(ages, kind="stable")[:most]])


def _sketch(rows: list[np.ndarray], width: int) -> np.ndarray:
    """Return the rises; or, of many residuals, sums with random signs, which keep their norms."""
    count = len(rows[0])
    signs, columns = np.random.default_rng(0).choice([-1.0, 1.0], count), np.arange(count) % width
    return np.array([np.bincount(columns, signs * (row - rows[0])) for row in rows])


def _fit(S: np.ndarray, Y: np.ndarray, max_noise_step: float) -> tuple[Regression, float]:
    """Alternate between the remainder and the variables' effects. Return its size too."""
    effects = np.ones(S.shape[1])

    def regress(indices: list[int]) -> Regression:
        step, length, power = (grid[index] for grid, index in zip(GRIDS, indices, strict=True))
        return Regression(S, Remainder(step, length, effects**power))

    def merit(indices: list[int]) -> float:
        if (step := GRIDS[0][indices[0]]) > max_noise_step:
            return -math.inf
        return regress(indices).likelihood(Y)[0] + CAUTION * math.log(step)

    # Noise and a short length can each explain rough residuals, so there may be several maxima.
    steps = range(0, len(GRIDS[0]), 5)
    starts = (max(([step, length, 0] for step in steps), key=merit) for length in (2, 5, 8))
    indices = max((_ascend(merit, start) for start in starts), key=merit)
    for _ in range(REFITS):
        regression = regress(indices)
        size = regression.likelihood(Y)[1]
        # An effect may be as large as its error.
        slopes = np.linalg.norm(Y.T @ regression.weights(), axis=0)
        bounds = np.minimum(size * np.linalg.norm(regression.error, axis=0), slopes.max())
        effects = np.hypot(slopes, bounds) + TINY
        effects /= effects.max()
        indices = _ascend(merit, indices)
    regression = regress(indices)
    return regression, regression.likelihood(Y)[1]


def _ascend(merit: Callable[[list[int]], float], indices: list[int]) -> list[int]:
    """Search the grids one at a time, with these strides."""
    best = merit(indices)
    for axis, stride in ((2, 1), (0, 3), (1, 1), (0, 1)):
        for move in (stride, -stride):
            while 0 <= indices[axis] + move < len(GRIDS[axis]):
                moved = [index + move * (at == axis) for at, index in enumerate(indices)]
                if not (found := merit(moved)) > best:
                    break
                indices, best = moved, found
    return indices
