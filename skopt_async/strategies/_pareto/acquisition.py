"""The expected gain in hypervolume of a candidate, times its chance of being feasible."""

import numpy as np
from scipy.special import log_ndtr

from skopt_async.strategies._pareto.hypervolume import Hypervolume
from skopt_async.strategies._pareto.model import OutputModel, lift

# The expectation is taken at two points: the mean, and a prediction so many deviations better.
OPTIMISM, OPTIMISM_WEIGHT = 2.0, 0.2
# Some proposals are far more optimistic, since a model is too sure of what it has not seen.
EXPLORING_SHARE, EXPLORING_OPTIMISM = 0.2, 10.0  # missed parts of the front against precision
NO_GAIN = -30.0  # below the logarithm of any gain that matters
WIDE_SHARE = 0.5  # of the proposals, which may extend the front: its ends against its gaps
MARGIN = 0.1  # of the front's range, by which the reference point lies beyond its worst values
NARROW, WIDE = 0.02, 1.0  # and by so much more, in scaled values
FLOOR_TIES = 3  # results at an objective's least value, which show that it has a floor there
MIN_TRADE = 0.02  # an end of the front that gains less than this per unit lost sets no scale
MAX_COMPARED = 200  # members of the front, in that test
MIN_RANGE, MAX_RANGE = 1e-6, 4.0  # in scaled values; one far member must not hide the rest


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
        direction = np.abs(rng.normal(size=len(objectives)))
        optimism = EXPLORING_OPTIMISM if rng.random() < EXPLORING_SHARE else OPTIMISM
        self._optimism = optimism * direction / np.linalg.norm(direction)
        lifted = lift(pending)
        predicted = self._values(lifted[self._log_feasibility(lifted) > np.log(0.5)])[0]
        self._volume: Hypervolume | None = None
        if len(front := front if len(front) else predicted):
            wide = rng.random() < WIDE_SHARE
            ideal, corner = _box(front, reference, WIDE if wide else NARROW, rng)
            # Below a floor, such as 0, a model would promise gains for ever.
            floored = np.array([not wide or each.ties >= FLOOR_TIES for each in objectives])
            least = front.min(axis=0)
            self._floor = np.where(floored & (least < corner), least, -np.inf)
            self._volume = Hypervolume(ideal, corner, rng)
            self._volume.add(np.vstack([front, np.maximum(predicted, self._floor)]))

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return the logarithm. Where no gain is expected, nearer to the front is better."""
        score = self._log_feasibility(lifted := lift(X))
        if self._volume is None:
            return score
        mean, optimistic = np.maximum(self._values(lifted), self._floor)
        gain, lead = self._volume.gain(optimistic)
        hopeful = gain > 0
        gain *= OPTIMISM_WEIGHT
        gain[hopeful] += (1 - OPTIMISM_WEIGHT) * self._volume.gain(mean[hopeful])[0]
        return score + np.log(gain, out=NO_GAIN * (1 - lead.astype(float)), where=hopeful)

    def _values(self, lifted: np.ndarray) -> np.ndarray:
        """Return the mean and the optimistic predictions, shape (2, n, m)."""
        columns = []
        for model, optimism in zip(self._objectives, self._optimism, strict=True):
            mean, std = model.predict(lifted)
            columns.append(model.warp.undo(np.array([mean, mean - optimism * std])))
        return np.stack(columns, axis=-1)

    def _log_feasibility(self, lifted: np.ndarray) -> np.ndarray:
        total = np.zeros(len(lifted))
        for model in self._constraints:
            mean, std = model.predict(lifted)
            total += log_ndtr(((model.warp.apply(0.0) - mean) / std).clip(-1e100, 1e100))
        return total


def _box(
    front: np.ndarray, reference: np.ndarray | None, extra: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best and the worst corner of the part of the values in which gains count."""
    if reference is not None:
        if not (within := (front < reference).all(axis=1)).any():
            return np.minimum(front.min(axis=0), reference - NARROW), reference
        front = front[within]
    ideal, nadir = front.min(axis=0), _nadir(rng.permutation(front)[:MAX_COMPARED])
    nadir = np.minimum(nadir, ideal + MAX_RANGE)
    corner = nadir + MARGIN * (nadir - ideal) + extra
    corner = corner if reference is None else np.minimum(corner, reference)
    return np.minimum(ideal, corner - MIN_RANGE), corner


def _nadir(front: np.ndarray) -> np.ndarray:
    """Return the worst values of the members, but for those that are all but dominated."""
    scaled = front / np.maximum(np.ptp(front, axis=0), MIN_RANGE)
    scaled += MIN_TRADE * scaled.sum(axis=1, keepdims=True)
    dominated = np.logical_and.reduce([np.greater.outer(each, each) for each in scaled.T])
    return front[~dominated.any(axis=1)].max(axis=0)
