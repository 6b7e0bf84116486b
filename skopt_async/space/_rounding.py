"""Recognise a point that comes back with fewer digits, as from a text file."""

from decimal import Decimal

import numpy as np

# A number that is off its variable's values by less than both is taken to have been rounded.
RELATIVE_ROUNDING = 5e-6  # of the number: six printed digits
RANGE_ROUNDING = 1e-4  # of the variable's step, or else its range
SINGLE_PRECISION = 2.0**-23


def undo_rounding(
    numbers: np.ndarray, nearest: np.ndarray, scales: np.ndarray | float
) -> np.ndarray:
    """Put the `nearest` valid numbers in the place of those that are only a rounding from them."""
    if np.array_equal(nearest, numbers):
        return numbers
    sizes = np.abs(numbers)
    printed = np.minimum(rounding_error(numbers), RELATIVE_ROUNDING * sizes)
    error = np.maximum(printed, SINGLE_PRECISION * sizes)
    error = np.minimum(error, RANGE_ROUNDING * np.where(scales > 0, scales, np.inf))
    return np.where(np.abs(nearest - numbers) <= error, nearest, numbers)


def rounding_error(encoded: np.ndarray) -> np.ndarray:
    """Return how far each number may be from the one that was printed to give it.

    The printing is taken to keep at least six digits: significant ones, or decimals.
    """
    return np.array([_rounding_error(number) for number in encoded.tolist()])


def _rounding_error(number: float) -> float:
    digits = Decimal(repr(number)).normalize()
    last = int(digits.as_tuple().exponent)
    sixth = digits.adjusted() - 5
    place = min(last, max(sixth, -6)) if last >= -6 else min(last, sixth)
    if number == 0:
        place = -6
    single = abs(number) < 1e38 and float(np.float32(number)) == number
    return max(0.500001 * 10.0**place, abs(number) * 2.0**-24 if single else 0.0)
