"""What a point is worth when its value is believed to be normal, and less is better."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

_PEAK = 1 / math.sqrt(2 * math.pi)  # the standard normal density at 0
_SURE = 9.0  # from this z on, the expected improvement is the predicted one to double precision
_HOPELESS = -1e4  # below this z, cancellation costs more digits than the asymptote does


def log_expected_improvement(
    mean: ArrayLike, std: ArrayLike, best: ArrayLike, *, xi: float = 0.0
) -> np.ndarray:
    """Return the logarithm of the expected improvement on `best`. Larger is better.

    It stays accurate where the expected improvement itself underflows to zero, so hopeless
    points can still be ranked (Ament et al. 2023).

    Parameters
    ----------
    mean, std : array-like
        The prediction and its standard deviation, which may be 0.
    best : float
        The value to improve on.
    xi : float, default=0
        Only what lies more than this below `best` counts.

    Returns
    -------
    ndarray
        ``-inf`` where `std` is 0 and `mean` is no improvement.
    """
    gap = np.subtract(best, mean) - xi
    with np.errstate(all="ignore"):
        z = np.divide(gap, std)
        # z Phi(z) + phi(z) = exp(-z^2 / 2) (phi(0) + z erfcx(-z / sqrt 2) / 2)
        factor = _PEAK + 0.5 * z * erfcx(z * -math.sqrt(0.5))
        if np.abs(z).max(initial=0) < _SURE:
            return np.log(factor * std) - 0.5 * z * z
        factor = np.where(z < _HOPELESS, _PEAK / (z * z), factor)
        unsure = np.log(factor) + np.log(std) - 0.5 * z * z
        return np.where((z >= _SURE) | np.equal(std, 0), np.log(np.maximum(gap, 0)), unsure)[()]


def probability_of_improvement(
    mean: ArrayLike, std: ArrayLike, best: ArrayLike, *, xi: float = 0.0
) -> np.ndarray:
    """Return the chance of a value below ``best - xi``. Larger is better.

    Parameters
    ----------
    mean, std : array-like
        The prediction and its standard deviation, which may be 0.
    best : float
        The value to improve on.
    xi : float, default=0
        The least improvement that counts.

    Returns
    -------
    ndarray
    """
    gap = np.subtract(best, mean) - xi
    with np.errstate(all="ignore"):
        return np.where(np.equal(std, 0), gap > 0, ndtr(np.divide(gap, std)))[()]


def lower_confidence_bound(
    mean: ArrayLike, std: ArrayLike, best: ArrayLike | None = None, *, kappa: float = 2.0
) -> np.ndarray:
    """Return ``mean - kappa * std``. Smaller is better.

    Parameters
    ----------
    mean, std : array-like
        The prediction and its standard deviation.
    best : float, optional
        Not used; it gives the function the form that `BayesianSearch` takes.
    kappa : float, default=2
        Larger values explore more.

    Returns
    -------
    ndarray
    """
    return np.subtract(mean, np.multiply(kappa, std))
