"""What a point is worth when its value is normally distributed, and less is better."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

LOG_ROOT_TAU = math.log(math.tau) / 2
SURE = 8.0  # beyond this z, the expected improvement is the predicted one to double precision
ASYMPTOTIC = -1e3  # below this z, cancellation costs more digits than the asymptote does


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
    with np.errstate(all="ignore"):
        gap = np.subtract(best, mean) - xi
        z = np.divide(gap, std)
        gain = np.where(z < ASYMPTOTIC, _asymptotic_gain(z, np)[0], _exact_gain(z, np)[0])
        sure = (z > SURE) | np.equal(std, 0)
        return np.where(sure, np.log(np.maximum(gap, 0)), np.log(std) + gain)[()]


def log_gain(z: float) -> tuple[float, float]:
    """Return ``log(z Phi(z) + phi(z))`` and its derivative for one number, free of numpy's cost."""
    if z > SURE:
        return math.log(z), 1 / z
    return _asymptotic_gain(z, math) if z < ASYMPTOTIC else _exact_gain(z, math)


def _exact_gain(z: Any, library: Any) -> tuple[Any, Any]:
    mills = math.sqrt(math.pi / 2) * erfcx(-z / math.sqrt(2))  # Phi(z) / phi(z)
    return library.log1p(z * mills) - z * z / 2 - LOG_ROOT_TAU, mills / (1 + z * mills)


def _asymptotic_gain(z: Any, library: Any) -> tuple[Any, Any]:
    return -z * z / 2 - 2 * library.log(-z) - LOG_ROOT_TAU, -z - 2 / z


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
    with np.errstate(all="ignore"):
        gap = np.subtract(best, mean) - xi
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
