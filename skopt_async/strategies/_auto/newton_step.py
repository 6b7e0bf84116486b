"""Minimize a model that has second derivatives, within a ball and the unit cube."""

import math
from typing import Protocol

import numpy as np

from skopt_async.strategies._auto import settings


class SecondOrderModel(Protocol):
    def values(self, X: np.ndarray) -> np.ndarray: ...
    def expand(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]: ...


def minimize_in_ball(
    model: SecondOrderModel, centre: np.ndarray, columns: np.ndarray, radius: float
) -> np.ndarray:
    """Move the `columns` of `centre` by Levenberg-Marquardt steps on the model."""
    if not len(columns):
        return centre
    backtracks = np.array(settings.NEWTON_BACKTRACKS)[:, None]
    x = centre
    first = None
    for _ in range(settings.NEWTON_ITERATIONS):
        value, gradient, hessian = model.expand(x)
        if first is None:
            first = value
        gradient = (gradient - hessian @ (x - centre))[columns]  # the ball stays where it is
        end = centre.copy()
        end[columns] += _step_in_cube(
            gradient, hessian[np.ix_(columns, columns)], centre[columns], radius
        )
        path = x + backtracks * (end - x)
        values = model.values(path)
        lowest = values.min()
        if not lowest < value:
            break
        x = path[values.argmin()]
        # The model is no more exact than a small share of the gain, or of what is left.
        if value - lowest < settings.NEWTON_TOLERANCE * min(first - lowest, abs(lowest)):
            break
    return x


def _step_in_cube(g: np.ndarray, H: np.ndarray, start: np.ndarray, radius: float) -> np.ndarray:
    """Hold each variable that reaches a face of the cube, and solve again for the others."""
    step = np.zeros(len(g))
    free = ~(((start <= 0) & (g > 0)) | ((start >= 1) & (g < 0)))
    while free.any():
        used = float(step[~free] @ step[~free])
        room = math.sqrt(max(radius**2 - used, (settings.NEWTON_MIN_ROOM * radius) ** 2))
        pull = g[free] + H[np.ix_(free, ~free)] @ step[~free]
        step[free] = _step_in_ball(pull, H[np.ix_(free, free)], room)
        outside = (start + step < 0) | (start + step > 1)
        step = np.where(outside, np.clip(start + step, 0, 1) - start, step)
        if not (outside & free).any():
            break
        free &= ~outside
    return step


def _step_in_ball(g: np.ndarray, H: np.ndarray, radius: float) -> np.ndarray:
    """Return ``-(H + shift I)^-1 g`` for the least shift that keeps it within the radius.

    Newton's method on ``1 / length`` finds the shift (More and Sorensen 1983).
    """
    size = np.abs(g).max()
    if not 0 < size < math.inf or not np.isfinite(H).all():
        return np.zeros(len(g))
    curvatures, axes = np.linalg.eigh(H / size)
    slopes = axes.T @ (g / size)
    # Rounding can make a curvature zero or negative.
    curvatures = np.maximum(curvatures, 1e-16 * curvatures[-1] + 1e-30)
    shift = 0.0
    for _ in range(settings.NEWTON_SHIFT_ITERATIONS):
        step = slopes / (curvatures + shift)
        length = math.sqrt(step @ step)
        if length <= settings.NEWTON_OVERSHOOT * radius:
            break
        shift += (length / radius - 1) * length**2 / (step @ (step / (curvatures + shift)))
    return -axes @ step
