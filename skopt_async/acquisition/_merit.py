"""The weighted-distance merit of Regis and Shoemaker (2007)."""

import numpy as np
from numpy.typing import ArrayLike


def weighted_distance_merit(values: ArrayLike, distances: ArrayLike, weight: float) -> np.ndarray:
    """Score candidates by a low prediction and a large distance from known points. Least wins.

    Each criterion is scaled to [0, 1] over the candidates; one that is the same for all counts 1.

    Parameters
    ----------
    values : array-like of shape (n,)
        The surrogate's predictions.
    distances : array-like of shape (n,)
        From each candidate to the nearest evaluated or pending point.
    weight : float
        From 0, which only explores, to 1, which only trusts the surrogate.

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> weighted_distance_merit([1.0, 2.0, 3.0], [0.1, 0.5, 0.3], weight=0.5)
    array([0.5 , 0.25, 0.75])
    """
    values, distances = np.asarray(values, dtype=float), np.asarray(distances, dtype=float)
    if not 0 <= weight <= 1:
        raise ValueError(f"weight must be between 0 and 1; got {weight!r}.")
    if values.shape != distances.shape:
        raise ValueError(
            f"values and distances must have one shape; got {values.shape} and {distances.shape}."
        )
    return weight * _to_unit(values) + (1 - weight) * _to_unit(-distances)


def _to_unit(scores: np.ndarray) -> np.ndarray:
    halves = scores / 2  # their range cannot overflow
    low, high = halves.min(initial=np.inf), halves.max(initial=-np.inf)
    return (halves - low) / (high - low) if low < high < np.inf else np.ones_like(scores)
