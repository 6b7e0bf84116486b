"""The coordinates of a trust-region search: the variables that it moves, on learned scales."""

from typing import Any

import numpy as np

from skopt_async.space import Space
from skopt_async.space._space import encoding_of
from skopt_async.strategies._auto import settings
from skopt_async.surrogates._gp.warping import TINY
from skopt_async.surrogates._local_model import LocalModel

DIFFERENCE = 1e-4  # of a bend, for its derivative
TINY_BEND = 1e-12  # stands in for a bend of 0, which the formula divides by
JITTER = 1e-12  # keeps the information matrix invertible


class Subspace:
    """Moves the `free` axes of a space. The others are held, and `idle` ones even if free.

    It *contains* the points that agree with `anchor` wherever they are held and not idle.

    Each free real coordinate u is seen as ``log(1 + (exp(a) - 1) u) / a``. For a *bend* a > 0 that
    is a log scale over a range of ``exp(a)``, for a < 0 its mirror image, and for 0 it is u itself.
    """

    def __init__(
        self, space: Space, anchor: Any = 0.5, free: Any = True, idle: Any = False
    ) -> None:
        self.space = space
        self.free = np.full(space.dim, True) & free & np.logical_not(idle)
        self._held = np.flatnonzero(~(self.free | idle))
        self._anchor = np.broadcast_to(anchor, space.dim)[self._held]
        self.dim = int(self.free.sum())
        self.real = np.flatnonzero(self.free & (space.levels == 0))
        self.ordered = np.flatnonzero(self.free & ~space.categorical)
        encoding = encoding_of(space)
        self._features = np.flatnonzero(self.free[encoding.feature_axes])
        self.n_features = len(self._features)
        self._column_of = np.zeros(space.dim, int)
        self._column_of[encoding.feature_axes[self._features]] = np.arange(self.n_features)
        self._plain = self.n_features == self.dim and not encoding.parent_axes[self.free].any()
        self.bends = np.zeros(len(self.real))

    def contains(self, U: np.ndarray) -> np.ndarray:
        return (U[..., self._held] == self._anchor).all(axis=-1)

    def same_as(self, other: "Subspace") -> bool:
        return np.array_equal(self.free, other.free) and np.array_equal(self._anchor, other._anchor)

    def columns(self, axes: np.ndarray) -> np.ndarray:
        """Find free, ordered axes among the features."""
        return self._column_of[axes]

    def embed(self, U: np.ndarray) -> np.ndarray:
        if self._plain:  # far quicker than finding which variables exist
            return self.warp(U) if self.dim == self.space.dim else self.warp(U)[:, self.free]
        return self.space.embed(self.warp(U))[:, self._features]

    def repair(self, U: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return self.space.repair(np.where(self.free, U, centre), centre)

    def warp(self, U: np.ndarray) -> np.ndarray:
        """Return a copy of unit points on the learned scales."""
        W = U.copy()
        if self.bends.any():
            W[..., self.real] = _bend(U[..., self.real], self.bends)
        return W

    def unwarp(self, W: np.ndarray) -> np.ndarray:
        if not self.bends.any():
            return W
        U = W.copy()
        a = _nonzero(self.bends)
        U[..., self.real] = np.expm1(a * W[..., self.real].clip(0, 1)) / np.expm1(a)
        return U

    def learn(self, model: LocalModel, U: np.ndarray, centre: np.ndarray) -> None:
        """Take a Newton step up the likelihood of a model that was last fitted at `U`."""
        columns = self.columns(self.real)
        V = np.vstack([centre, U])[:, self.real]
        W = _bend(V, self.bends)
        moves = (_bend(V, self.bends + DIFFERENCE) - W) / DIFFERENCE
        # Both are measured from the centre, which is the first row.
        W = W[1:] - W[0]
        moves = moves[1:] - moves[0]
        # The part of a move that is only a change of scale is the metric's business.
        scales = (W * moves).sum(axis=0) / ((W * W).sum(axis=0) + TINY)
        gradient, information = model.score(columns, moves - scales * W)
        ridge = settings.BEND_PRIOR + JITTER * information.diagonal()
        information[np.diag_indices(len(columns))] += ridge
        covariance = np.linalg.inv(information)
        target = self.bends + covariance @ (gradient - settings.BEND_PRIOR * self.bends)
        # A bend that is only chance would make a straight valley curved.
        errors = np.sqrt(np.abs(covariance.diagonal()))
        by_chance = np.abs(target) <= settings.MIN_BEND + settings.BEND_STANDARD_ERRORS * errors
        target[by_chance] = 0
        step = settings.BEND_RATE * (target - self.bends)
        step = step.clip(-settings.MAX_BEND_STEP, settings.MAX_BEND_STEP)
        bends = (self.bends + step).clip(-settings.MAX_BEND, settings.MAX_BEND)
        model.rescale(columns, np.exp(scales * (self.bends - bends)))
        self.bends = bends


def _bend(V: np.ndarray, bends: np.ndarray) -> np.ndarray:
    inside = V.clip(0, 1)  # a known result may lie outside
    a = _nonzero(bends)
    return np.log1p(np.expm1(a) * inside) / a + (V - inside)


def _nonzero(bends: np.ndarray) -> np.ndarray:
    return np.where(bends == 0, TINY_BEND, bends)
