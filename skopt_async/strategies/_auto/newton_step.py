"""Minimize a model that has second derivatives, within a ball and the unit cube."""

import math
from typing import Protocol

import numpy as np

ITERATIONS, TOLERANCE = 6, 1e-3  # of the gain, or of what is left: the model is no more exact
BACKTRACKS = np.array([1, 0.5, 0.2, 0.05, 0.01])  # shares of a step, of which the best is taken
OVERSHOOT, SHIFT_ITERATIONS = 1.02, 30  # in solving for the step that just reaches the radius
MIN_ROOM = 0.01  # of the radius, left to the free variables when others are held at a face


class SecondOrderModel(Protocol):
    def values(self, X: np.ndarray) -> np.ndarray: ...
    def expand(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]: ...


def minimize_in_ball(
    model: SecondOrderModel, centre: np.ndarray, columns: np.ndarray, radius: float
) -> np.ndarray:
    """Move the `columns` of `centre` by Levenberg-Marquardt steps on the model."""
    x, first = centre, None
    for _ in range(ITERATIONS if len(columns) else 0):
        value, gradient, hessian = model.expand(x)
        first = value if first is None else first
        gradient = (gradient - hessian @ (x - centre))[columns]  # the ball stays where it is
        end = centre.copy()
        end[columns] += _step_in_cube(
            gradient, hessian[np.ix_(columns, columns)], centre[columns], radius
        )
        path = x + BACKTRACKS[:, None] * (end - x)
        values = model.values(path)
        if not (lowest := values.min()) < value:
            break
        x = path[values.argmin()]
        if value - lowest < TOLERANCE * min(first - lowest, abs(lowest)):
            break
    return x


def _step_in_cube(g: np.ndarray, H: np.ndarray, start: np.ndarray, radius: float) -> np.ndarray:
    """Hold each variable that reaches a face of the cube, and solve again for the others."""
    step = np.zeros(len(g))
    free = ~(((start <= 0) & (g > 0)) | ((start >= 1) & (g < 0)))
    while free.any():
        room = math.sqrt(
            max(radius**2 - float(step[~free] @ step[~free]), (MIN_ROOM * radius) ** 2)
        )
        pull = g[free] + H[np.ix_(free, ~free)] @ step[~free]
        step[free] = _step_in_ball(pull, H[np.ix_(free, free)], room)
        outside = (start + step < 0) | (start + step > 1)
        step = np.where(outside, np.clip(start + step, 0, 1) - start, step)
        free = free & ~outside if (outside & free).any() else np.zeros_like(free)
    return step


def _step_in_ball(g: np.ndarray, H: np.ndarray, radius: float) -> np.ndarray:
    """Return ``-(H + shift I)^-1 g`` for the least shift that keeps it within the radius.

    Newton's method on ``1 / length`` finds the shift (More and Sorensen 1983).
    """
    if not 0 < (size := np.abs(g).max()) < math.inf or not np.isfinite(H).all():
        return np.zeros(len(g))
    curvatures, axes = np.linalg.eigh(H / size)
    slopes = axes.T @ (g / size)
    curvatures = np.maximum(curvatures, 1e-16 * curvatures[-1] + 1e-30)
    shift = 0.0
    for _ in range(SHIFT_ITERATIONS):
        step = slopes / (curvatures + shift)
        if (length := math.sqrt(step @ step)) <= OVERSHOOT * radius:
            break
        shift += (length / radius - 1) * length**2 / (step @ (step / (curvatures + shift)))
    return -axes @ step
