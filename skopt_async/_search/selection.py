"""Which observations a model gets. Its cost is cubic in the points, and each constraint has one."""

import numpy as np
from scipy.spatial.distance import cdist

POOL = 4  # times as many near points as are chosen compete by value; larger reaches farther
MAX_SPACED = 600  # nearest points that are thinned out; larger sees past a cluster, but slowly
MIN_SPACING = 1e-4  # between thinned points; larger keeps fewer at the very centre
SHARED = -1  # the key of the model that the least binding constraints share


def choose_points(
    offsets: np.ndarray,
    size: int,
    *,
    values: np.ndarray | None = None,
    spacing: float = 0.0,
    far_share: float = 0.0,
) -> np.ndarray:
    """Return the positions of at most `size` points to model, by default the nearest first.

    Parameters
    ----------
    offsets : ndarray of shape (n, n_features)
        From the centre of interest, in the model's metric.
    size : int
    values : ndarray of shape (n,), optional
        With them a low value counts as much as nearness, since good points trace a valley.
    spacing : float
        A point is left out if a nearer one is closer to it than this share of its own distance.
    far_share : float
        Of `size`, which goes to a scatter of all other points, so that the model sees the whole.
    """
    order = np.argsort(np.einsum("ij,ij->i", offsets, offsets), kind="stable")
    if spacing:
        order = order[:MAX_SPACED]
        order = order[_spaced(offsets[order], spacing)]
    if values is not None:
        order = order[: POOL * size]
        by_value = np.argsort(np.argsort(values[order], kind="stable"))
        order = order[np.argsort(np.arange(len(order)) + by_value, kind="stable")]
    if len(order) <= size:
        return order
    n_far = int(far_share * size)
    near, rest = np.split(order, [size - n_far])
    return np.append(near, rest[np.linspace(0, len(rest) - 1, n_far).astype(int)])


def choose_constraints(
    violations: np.ndarray, most: int, reach: float = 0.0
) -> dict[int, list[int]]:
    """Return the columns that each model is to take the maximum of, by a key for that model.

    The `most` constraints that are nearest to binding get a model each, and the others share one.

    Parameters
    ----------
    violations : ndarray of shape (n, m)
        At the points that are modelled; NaN where they were not given.
    most : int
    reach : float
        A constraint that was never violated is left out, unless it came within this many times
        its own range of that. A model whose steps go beyond its points needs more than 0.
    """
    halves = violations[np.isfinite(violations).all(axis=1)] / 2  # so that no range overflows
    if not halves.size:
        return {}
    highest = halves.max(axis=0)
    ranges = np.ptp(halves, axis=0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        nearness = highest / ranges
    relevant = np.flatnonzero(nearness > -reach)
    columns = relevant[np.argsort(-nearness[relevant], kind="stable")].tolist()
    groups = {column: [column] for column in columns[:most]}
    if len(columns) > most:
        groups[SHARED] = columns[most:]
    return groups


def _spaced(offsets: np.ndarray, spacing: float) -> np.ndarray:
    """Mark a few points of each cluster. They are given with the nearest first."""
    least_gaps = np.maximum(spacing * np.linalg.norm(offsets, axis=1), MIN_SPACING)
    crowded = cdist(offsets, offsets) < least_gaps
    kept = np.ones(len(offsets), dtype=bool)
    for index in range(len(offsets)):
        if kept[index]:
            kept[index + 1 :] &= ~crowded[index, index + 1 :]
    return kept
