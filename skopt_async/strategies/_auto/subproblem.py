"""The trust region, which is round in the local model's metric, and its subproblem."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from skopt_async.space._space import feasible_set_of
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.surrogates._gp.kernels import squared_lengths

MIN_SLOPE = 1e-12  # a predicted constraint is divided by its slope, which may be 0
DIVERGED = 2  # times the squared radius: a solver that ends so far out has failed


class TrustRegion:
    """The unit points that the coordinates `axes` reach within a radius, the others being held.

    An *offset* t is a position in the region, with ``|t| <= 1``. It is 0 at the bowl's lowest point
    for the held coordinates. So when an integer moves, the real variables follow the valley.
    """

    def __init__(
        self,
        subspace: Subspace,
        metric: np.ndarray,
        centre: np.ndarray,
        axes: np.ndarray,
        radius: float,
    ) -> None:
        self._subspace = subspace
        self._centre = centre
        self._axes = axes
        self._columns = subspace.columns(axes)
        across, triangle = np.linalg.qr(metric[self._columns].T)
        self._to_offset = metric @ across / radius
        self._to_step = radius * np.linalg.inv(triangle).T

    def offsets(self, U: np.ndarray) -> np.ndarray:
        return (self._subspace.embed(U) - self._centre) @ self._to_offset

    def moved(self, U: np.ndarray, offsets: np.ndarray | float) -> np.ndarray:
        """Return copies of unit points, moved to the given offsets."""
        W = self._subspace.warp(U)
        W[:, self._axes] += (offsets - self.offsets(U)) @ self._to_step
        return self._subspace.unwarp(W)

    def scatter(self, centre: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points in the region and the cube, at log-uniform distances from the centre."""
        T = rng.standard_normal((n, len(self._axes)))
        distances = 10 ** rng.uniform(-settings.SCATTER_DECADES, 0, n)
        T *= (distances / np.sqrt(squared_lengths(T)))[:, None]
        U = np.clip(self.moved(np.tile(centre, (n, 1)), T), 0, 1)
        # In a skewed metric, clipping can throw a point far out of the region.
        overshoot = np.maximum(np.sqrt(squared_lengths(self.offsets(U))), 1)
        W = self._subspace.warp(U)
        middle = self._subspace.warp(centre)
        return self._subspace.unwarp(middle + (W - middle) / overshoot[:, None])

    def maximize(self, acquisition: Acquisition, start: np.ndarray) -> np.ndarray:
        """Solve the subproblem from `start`, within the region, the cube and all constraints."""
        t0 = self.offsets(start[None])[0]
        reach = max(1.0, float(t0 @ t0))  # the squared radius, widened to take in the start
        to_cube = np.zeros((len(t0), len(start)))
        to_features = np.zeros((len(t0), len(self._centre)))
        to_cube[:, self._axes] = self._to_step
        to_features[:, self._columns] = self._to_step
        # The offset 0, as a unit point and as features.
        u0 = self._subspace.warp(start) - t0 @ to_cube
        x0 = self._subspace.embed(start[None])[0] - t0 @ to_features

        @_remembered
        def loss(t: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = acquisition.value(x0 + t @ to_features)
            return -value, -to_features @ gradient

        others = self._predicted(acquisition, x0, to_features, t0) + self._cheap(u0, to_cube, start)
        # SLSQP's first step is the gradient, so the loss is scaled to keep that step short.
        slope = math.hypot(*loss(t0)[1])
        if others:  # a constraint's edge must be hit closely
            scale = max(1.0, slope / settings.SOLVER_FIRST_STEP_CONSTRAINED)
            iterations = settings.SOLVER_ITERATIONS_CONSTRAINED
            tolerance = settings.SOLVER_TOLERANCE_CONSTRAINED
        else:
            scale = max(1.0, slope / settings.SOLVER_FIRST_STEP)
            iterations = settings.SOLVER_ITERATIONS
            tolerance = settings.SOLVER_TOLERANCE / scale
        t = minimize(
            lambda t: loss(t)[0] / scale,
            t0,
            jac=lambda t: loss(t)[1] / scale,
            method="SLSQP",
            constraints=[self._inside(u0, reach), *others],
            options={"maxiter": iterations, "ftol": tolerance},
        ).x
        solved = t @ t < DIVERGED * reach
        return self._subspace.unwarp(u0 + t @ to_cube) if solved else start

    def _inside(self, u0: np.ndarray, reach: float) -> dict[str, Any]:
        """Return the region, and those faces of the cube that cut it, as a constraint."""
        normals = np.concatenate([self._to_step.T, -self._to_step.T])
        lengths = np.sqrt(squared_lengths(normals))
        room = np.concatenate([u0[self._axes], 1 - u0[self._axes]]) / lengths
        cuts = room < math.sqrt(reach)
        normals = normals[cuts] / lengths[cuts, None]
        room = room[cuts]
        return {
            "type": "ineq",
            "fun": lambda t: np.concatenate([[reach - t @ t], room + normals @ t]),
            "jac": lambda t: np.concatenate([-2 * t[None], normals]),
        }

    def _predicted(
        self, acquisition: Acquisition, x0: np.ndarray, to_features: np.ndarray, t0: np.ndarray
    ) -> list[dict[str, Any]]:
        """Return the models of the expensive constraints, as one constraint on the offset."""
        if not acquisition.constraints:
            return []
        slacks = _remembered(lambda t: acquisition.slacks(x0 + t @ to_features))
        sizes = np.sqrt(squared_lengths(slacks(t0)[1] @ to_features.T)) + MIN_SLOPE
        return [
            {
                "type": "ineq",
                "fun": lambda t: slacks(t)[0] / sizes,
                "jac": lambda t: slacks(t)[1] @ to_features.T / sizes[:, None],
            }
        ]

    def _cheap(
        self, u0: np.ndarray, to_cube: np.ndarray, start: np.ndarray
    ) -> list[dict[str, Any]]:
        """Return the cheap inequalities and equalities, as constraints on the offset."""
        space = self._subspace.space
        if not space.constrained:
            return []
        size = np.abs(to_cube).max()
        feasible = feasible_set_of(space)
        slack = _remembered(lambda t: feasible.slack(np.clip(u0 + t @ to_cube, 0, 1)))
        jacobian = _remembered(lambda t: feasible.slack_jacobian(np.clip(u0 + t @ to_cube, 0, 1)))
        return [
            {
                "type": kind,
                "fun": lambda t, part=part: slack(t)[part] / size,
                "jac": lambda t, part=part: jacobian(t)[part] @ to_cube.T / size,
            }
            for part, kind in enumerate(("ineq", "eq"))
            if len(feasible.slack(start)[part])
        ]


def _remembered(function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
    """Compute once what the solver asks for twice: a value, then its gradient."""
    last: dict[bytes, Any] = {}

    def remembering(t: np.ndarray) -> Any:
        if (key := t.tobytes()) not in last:
            last.clear()
            last[key] = function(t)
        return last[key]

    return remembering
