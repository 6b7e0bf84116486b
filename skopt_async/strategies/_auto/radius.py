"""The ratio test, which the radius of Newton steps follows."""

from skopt_async.strategies._auto import settings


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
