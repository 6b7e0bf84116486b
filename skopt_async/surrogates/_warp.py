"""Rising maps of the values, under which a function may look more like a Gaussian process."""

import math
from typing import Any, NamedTuple

import numpy as np

TINY = 1e-300


class Warp(NamedTuple):
    """Linear, or a logarithm that bends `knee` units above `least`. `unit` is half its size."""

    least: float
    unit: float
    knee: float

    def apply(self, y: Any) -> Any:
        with np.errstate(over="ignore"):  # halves, since a difference may exceed the largest float
            v = np.clip((y / 2 - self.least / 2) / self.unit, -1e60, 1e60)
        if self.knee == math.inf:
            return v
        return np.log1p(np.maximum(v, 0) / self.knee) + np.minimum(v, 0) / self.knee

    def undo(self, w: Any) -> Any:
        if self.knee < math.inf:
            w = self.knee * (np.expm1(np.clip(w, 0, 300)) + np.minimum(w, 0))
        return 2 * (self.least / 2 + self.unit * w)


def warps_of(y: np.ndarray) -> tuple[list[Warp], np.ndarray, np.ndarray]:
    """Return the warps to choose from, a column of values for each, and their log Jacobians."""
    least = float(y.min())
    gaps = np.sort(y / 2 - least / 2)
    gaps = gaps[gaps > TINY]
    if not len(gaps):
        return [Warp(least, TINY, math.inf)], np.zeros((len(y), 1)), np.zeros(1)
    unit = float(gaps[len(gaps) // 2])
    knees = np.array([3, 0.5, max(gaps[len(gaps) // 8] / unit, 1e-12)])
    warps = [Warp(least, unit, knee) for knee in (math.inf, *knees.tolist())]
    v = warps[0].apply(y)[:, None]
    return warps, np.hstack([v, np.log1p(v / knees)]), np.append(0, -np.log(v + knees).sum(axis=0))
