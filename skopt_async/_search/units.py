"""The unit of each expensive constraint, by which violations of different ones are compared."""

import numpy as np

# The unit is the spread of the first results. Later ones crowd together, and would make a
# constraint that hardly varies there outweigh all others.
ROUNDS = 3  # of d + 2 results; larger is steadier, and takes in more of that crowd
SMALLEST = 1e-300
LARGEST = 1e300


def in_units(violations: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Divide violations by their units, so that none overflows and none above 0 becomes 0."""
    with np.errstate(over="ignore"):
        scaled = (violations / units).clip(-LARGEST, LARGEST)
    return np.where(violations > 0, np.maximum(scaled, SMALLEST), scaled)


def measure_units(violations: np.ndarray) -> np.ndarray:
    """Return a robust spread of each column; or its size, if its numbers are all alike."""
    halves = violations[np.isfinite(violations).all(axis=1)] / 2  # so that no difference overflows
    if not len(halves):
        return np.ones(violations.shape[1])
    deviations = np.abs(halves - np.quantile(halves, 0.5, axis=0, method="lower"))
    units = np.median(deviations, axis=0)
    for fallback in deviations.max(axis=0), np.abs(halves).max(axis=0), 1.0:
        units = np.where(units > 0, units, fallback)
    return units
