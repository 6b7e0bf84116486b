"""Rising maps of the values, under which a function may look more like a Gaussian process."""

import math
from typing import Any, NamedTuple

import numpy as np

TINY = 1e-300
MAX_VALUE, MAX_LOG = 1e60, 300.0  # warped, so that neither squares nor exponentials overflow
KNEES = (3.0, 0.5)  # in median heights above the least value: a mild and a firm logarithm
LOW_PART, MIN_KNEE = 8, 1e-12  # a third knee has one in so many values below it, for steep walls
GENTLE = 2.0  # median-to-least gaps over which compression sets in: true shape against outliers


class Warp(NamedTuple):
    """``log(1 + v / knee)`` for ``v = (y - origin) / (2 unit)``, and its tangent where v < 0.

    With an infinite knee it is v itself. Values are halved, so that no difference overflows.
    """

    origin: float
    unit: float
    knee: float = math.inf

    def apply(self, y: Any) -> Any:
        with np.errstate(over="ignore"):
            v = np.clip((y / 2 - self.origin / 2) / self.unit, -MAX_VALUE, MAX_VALUE)
        if self.knee == math.inf:
            return v
        return np.log1p(np.maximum(v, 0) / self.knee) + np.minimum(v, 0) / self.knee

    def undo(self, w: Any) -> Any:
        if self.knee < math.inf:
            w = self.knee * (np.expm1(np.clip(w, 0, MAX_LOG)) + np.minimum(w, 0))
        return 2 * (self.origin / 2 + self.unit * w)


def warps_of(y: np.ndarray) -> tuple[list[Warp], np.ndarray, np.ndarray]:
    """Return the warps to choose from, a column of values for each, and their log Jacobians."""
    least = float(y.min())
    heights = np.sort(y / 2 - least / 2)
    heights = heights[heights > TINY]
    if not len(heights):
        return [Warp(least, TINY)], np.zeros((len(y), 1)), np.zeros(1)
    unit = float(heights[len(heights) // 2])
    knees = np.array([*KNEES, max(heights[len(heights) // LOW_PART] / unit, MIN_KNEE)])
    warps = [Warp(least, unit, knee) for knee in (math.inf, *knees.tolist())]
    v = warps[0].apply(y)[:, None]
    return warps, np.hstack([v, np.log1p(v / knees)]), np.append(0, -np.log(v + knees).sum(axis=0))


def compress(y: np.ndarray, keep: float = -math.inf) -> np.ndarray:
    """Leave the values up to the median or `keep`, and go on smoothly from there as a logarithm."""
    origin = max(2 * np.median(y / 2), keep)
    if not (unit := origin / 2 - y.min() / 2) > 0:
        return y
    logs = Warp(origin, unit, GENTLE).apply(y)
    return np.where(y > origin, Warp(origin, unit).undo(GENTLE * logs), y)
