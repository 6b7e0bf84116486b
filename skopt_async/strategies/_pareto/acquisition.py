"""The expected gain in hypervolume of a candidate, times its chance of being feasible."""

import numpy as np
from scipy.special import log_ndtr

from skopt_async.strategies._pareto.hypervolume import Hypervolume
from skopt_async.strategies._pareto.model import OutputModel

# The gain is averaged over predictions that are better than the mean by so many deviations. The
# weights have a heavier tail than the normal's, since a model is too sure of what it has not seen.
OPTIMISM, WEIGHTS = (0.0, 1.5, 4.0), (0.7, 0.25, 0.05)
NO_GAIN = -30.0  # below the logarithm of any gain that matters
WIDE_SHARE = 0.5  # of the proposals, which may extend the front: its ends against its gaps
MARGIN = 0.1  # of the front's range, by which the reference point lies beyond its worst values
NARROW, WIDE = 0.02, 1.0  # more, in scaled values
MIN_TRADE = 0.02  # an end of the front that gains less than this per unit lost sets no scale
MAX_COMPARED = 200  # members of the front, in that test
MIN_RANGE = 1e-6  # in scaled values


class Acquisition:
    """Scores features for one proposal. Values are scaled, and less is better.

    Parameters
    ----------
    objectives, constraints : list of OutputModel
        Fitted.
    front : ndarray of shape (n, m)
    reference : ndarray of shape (m,) or None
        The user's.
    pending : ndarray of shape (p, n_features)
        Their predicted values join the front, which sends the next point elsewhere.
    rng : numpy.random.Generator
    """

    def __init__(
        self,
        objectives: list[OutputModel],
        constraints: list[OutputModel],
        front: np.ndarray,
        reference: np.ndarray | None,
        pending: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._objectives, self._constraints = objectives, constraints
        self._volume: Hypervolume | None = None
        if not len(front):
            return
        wide, ideal = rng.random() < WIDE_SHARE, front.min(axis=0)
        nadir = _nadir(front[rng.permutation(len(front))[:MAX_COMPARED]])
        corner = nadir + MARGIN * (nadir - ideal) + (WIDE if wide else NARROW)
        # An objective often has a floor, such as 0, below which its model promises gains for ever.
        self._floor = np.full(len(ideal), -np.inf) if wide else ideal
        if reference is not None:
            within = (front < reference).all(axis=1)
            corner = np.minimum(corner, reference) if within.any() else reference
            self._floor = self._floor if within.any() else np.full(len(ideal), -np.inf)
            ideal = (
                front[within].min(axis=0) if within.any() else np.minimum(ideal, corner - NARROW)
            )
        self._volume = Hypervolume(np.minimum(ideal, corner - MIN_RANGE), corner, rng)
        self._volume.add(front)
        if len(pending):
            likely = self._log_feasibility(pending) > np.log(0.5)
            self._volume.add(self._values(pending[likely])[0])

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return the logarithm. Where no gain is expected, nearer to the front is better."""
        score = self._log_feasibility(X)
        if self._volume is None:
            return score
        values = self._values(X)
        gains, leads = np.zeros((2, len(OPTIMISM), len(X)))
        hopeful = np.ones(len(X), bool)
        for level in reversed(range(len(OPTIMISM))):
            gains[level, hopeful], leads[level, hopeful] = self._volume.gain(values[level, hopeful])
            hopeful = gains[level] > 0
        gain = np.dot(WEIGHTS, gains)
        return score + np.log(gain, out=NO_GAIN * (1 - leads[-1]), where=gain > 0)

    def _values(self, X: np.ndarray) -> np.ndarray:
        """Return the predictions at each level of optimism, shape (levels, len(X), m)."""
        columns = []
        for model in self._objectives:
            mean, std = model.predict(X)
            columns.append(model.warp.undo(mean - np.multiply.outer(OPTIMISM, std)))
        return np.maximum(np.stack(columns, axis=-1), self._floor)

    def _log_feasibility(self, X: np.ndarray) -> np.ndarray:
        total = np.zeros(len(X))
        for model in self._constraints:
            mean, std = model.predict(X)
            total += log_ndtr(((model.warp.apply(0.0) - mean) / std).clip(-1e100, 1e100))
        return total


def _nadir(front: np.ndarray) -> np.ndarray:
    """Return the worst values of the members that are more than a hair's breadth from dominated."""
    scaled = front / np.maximum(np.ptp(front, axis=0), MIN_RANGE)
    scaled += MIN_TRADE * scaled.sum(axis=1, keepdims=True)
    dominated = np.logical_and.reduce([np.greater.outer(each, each) for each in scaled.T])
    return front[~dominated.any(axis=1)].max(axis=0)
