"""The radius of Newton steps: where it starts, and the ratio test that it then follows."""

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings

AT_CENTRE = 1e-11  # a coordinate this near 1/2 is the centre of the box, but for rounding


def first_step_scales(trials: Observations, start: Trial) -> np.ndarray:
    """Return a factor for the first steps along each axis: 1, unless its bounds are vast.

    Bounds such as a million often stand for none. A start other than the centre of the box then
    tells the scale.
    """
    encoding = trials.encoding
    real = encoding.levels == 0
    if np.allclose(start.u[real], 0.5, rtol=0, atol=AT_CENTRE):
        return np.ones(len(real))
    x = trials.encoded(start)
    sizes = np.maximum(np.abs(x), 1)
    widths = encoding.slopes(x[None])[0]
    ratios = np.where(real, (widths / sizes)[encoding.free], 0)
    return np.where(ratios > settings.VAST_BOUNDS, 1 / np.maximum(ratios, 1), 1)


def next_radius(radius: float, length: float, ratio: float) -> float:
    """Return the radius after a step of this length, which gained `ratio` times its prediction."""
    shrunk = radius / settings.RADIUS_SHRINK
    if ratio < settings.POOR_RATIO:
        return min(shrunk, max(length, radius / settings.RADIUS_MAX_SHRINK))
    if length < radius / settings.RADIUS_PER_SHORT_STEP:
        return shrunk  # so that probes keep to the scale of the steps
    if ratio > settings.GOOD_RATIO:
        exact = abs(ratio - 1) < settings.EXACT_RATIO_ERROR
        growth = settings.RADIUS_GROWTH_EXACT if exact else settings.RADIUS_GROWTH
        return max(radius, length * growth)
    return max(settings.RADIUS_KEPT * radius, length)
