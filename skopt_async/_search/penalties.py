"""The one rule for a *penalty*: a huge value that an objective returns to say that it failed."""

import math

import numpy as np

GAP = 100.0  # in ranges of the values below it; larger takes fewer steep walls for penalties
MIN_ORDINARY = 5  # distinct values below the gap; larger finds a penalty later, and more surely
N_SPREAD = 12  # first results that lie apart; larger copes with a box that is mostly penalized
APART = 0.1  # per root of the dimension; larger is harder to fool by a cluster at a minimum


def find_penalties(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the values above a gap that is many times as wide as the range of those below it.

    A cluster at a minimum has a tiny range too. So the values below the gap must include two of the
    first results that lie apart, since those show how much the function ordinarily varies.

    Parameters
    ----------
    points : ndarray of shape (n, dim)
        Unit points, in the order of their results.
    values : ndarray of shape (n,)
        Less is better, and NaN is no value.
    """
    halves = values / 2  # so that no difference overflows
    known = np.isfinite(halves)
    distinct = np.unique(halves[known])
    is_wide = np.diff(distinct) / GAP > distinct[:-1] - distinct[:1]
    is_wide[: MIN_ORDINARY - 1] = False
    below_gaps = distinct[:-1][is_wide]
    if len(below_gaps):
        spread = np.unique(halves[known][_first_apart(points[known])])
        second_least = spread[1] if len(spread) > 1 else math.inf
        below_gaps = below_gaps[below_gaps >= second_least]
    return halves > below_gaps.min(initial=math.inf)


def _first_apart(points: np.ndarray) -> list[int]:
    """Return the positions of the first few points that are not near an earlier one of them."""
    chosen: list[int] = []
    is_apart = np.ones(len(points), dtype=bool)
    while is_apart.any() and len(chosen) < N_SPREAD:
        chosen.append(int(is_apart.argmax()))
        distances = np.linalg.norm(points - points[chosen[-1]], axis=1)
        is_apart &= distances > APART * math.sqrt(points.shape[1])
    return chosen
