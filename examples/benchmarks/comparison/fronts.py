"""Problems with several objectives, whose fronts are known.

The first variables give a point's position along the front. The others make the distance from it,
which is 0 at a place that each instance draws. ZDT and DTLZ have that place at a bound or at the
centre, where it could be found by luck.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from comparison.run import Problem

GRID = 1_000_000  # positions, on which the true front is measured
MARGIN = 0.1  # of the front's range, by which the reference point lies beyond its worst values


def zdt1(u: Any, distance: Any) -> tuple[list, list]:
    g = 1 + 9 * distance
    return [u[0], g - np.sqrt(u[0] * g)], []


def zdt3(u: Any, distance: Any) -> tuple[list, list]:
    """Its front has five pieces."""
    g = 1 + 9 * distance
    return [u[0], g - np.sqrt(u[0] * g) - u[0] * np.sin(10 * np.pi * u[0])], []


def tanaka(u: Any, distance: Any) -> tuple[list, list]:
    """Its front lies along a wavy constraint."""
    x, y = np.pi * u
    waves = 1 + 0.1 * np.cos(16 * np.arctan2(x, y)) - x**2 - y**2
    return [x, y], [waves, (x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.5]


def dtlz2(u: Any, distance: Any) -> tuple[list, list]:
    (cos_a, cos_b), (sin_a, sin_b) = np.cos(np.pi / 2 * u), np.sin(np.pi / 2 * u)
    return [(1 + distance) * each for each in (cos_a * cos_b, cos_a * sin_b, sin_a)], []


# The objectives and violations, then how many variables are positions, and how many there are.
SHAPES: dict[str, tuple[Callable[..., tuple[list, list]], int, int]] = {
    "zdt1": (zdt1, 1, 5),
    "zdt3": (zdt3, 1, 5),
    "tanaka": (tanaka, 2, 2),
    "dtlz2": (dtlz2, 2, 5),
}


@cache
def _true_front(name: str) -> tuple[np.ndarray, float]:
    """Return the reference point, and the hypervolume of the front."""
    import moocore

    shape, k, _ = SHAPES[name]
    grid = np.reshape(np.meshgrid(*[np.linspace(0, 1, round(GRID ** (1 / k)))] * k), (k, -1))
    values, violations = shape(grid, 0)
    feasible = np.max([*violations, np.zeros(GRID)], axis=0) <= 0
    front = moocore.filter_dominated(np.transpose(values)[feasible])
    reference = front.max(axis=0) + MARGIN * np.ptp(front, axis=0)
    return reference, moocore.hypervolume(front, ref=reference)


def problem(name: str, instance: int) -> Problem:
    """Make a problem whose error is the percentage of the front's hypervolume that is missed."""
    import moocore

    (shape, k, dim), (reference, volume) = SHAPES[name], _true_front(name)
    place = np.random.default_rng([instance, dim]).uniform(0.2, 0.8, dim - k)
    constrained = bool(shape(np.zeros(k), 0)[1])

    def function(u: np.ndarray) -> Any:
        values, violations = shape(u[:k], ((u[k:] - place) ** 2).sum())
        return {"fun": values, "violation": np.array(violations)} if constrained else values

    def error(values: Any) -> float:
        found = np.reshape(values, (-1, len(reference)))
        return 100 * (1 - moocore.hypervolume(found, ref=reference) / volume) if len(found) else 100

    bounds = np.array([(0.0, 1.0)] * dim)
    return Problem(function, bounds, error, constrained=constrained, objectives=len(reference))
