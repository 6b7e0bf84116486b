"""The goal of several objectives: a gain in the hypervolume that the front dominates.

Values are scaled so that the best are near 0 and typical ones near 1, and less is better.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skopt_async.strategies._kit.hypervolume import Hypervolume
from skopt_async.strategies._kit.models import Models, Prediction

# The expectation is taken at two points: the median, and a prediction some deviations better.
OPTIMISM = 2.0  # those deviations; larger explores more
OPTIMISM_WEIGHT = 0.2  # of that prediction; larger explores more
# Some proposals are far more optimistic, since a model is too sure of what it has not seen.
EXPLORING_OPTIMISM = 10.0
EXPLORING_SHARE = 0.2  # larger misses fewer parts of the front, and is less precise
NO_GAIN = -30.0  # below the logarithm of any gain that matters
WIDE_SHARE = 0.5  # of the proposals may extend the front; larger favours its ends over its gaps
# How far the reference point lies beyond the front's worst values. Larger favours the ends.
MARGIN = 0.1  # of the front's range
NARROW = 0.02  # and so much more, in scaled values
WIDE = 1.0  # or so much, for a proposal that may extend the front
MIN_TRADE = 0.02  # gain per unit lost, below which an end sets no scale; larger ignores more ends
MAX_COMPARED = 200  # members of the front in that test; larger is more exact, at a square cost
MIN_RANGE = 1e-6  # of the box in which gains count, which must not be flat
MAX_RANGE = 4.0  # of that box; larger lets one far member hide the rest


class HypervolumeGain(NamedTuple):
    """The goal of one proposal.

    Attributes
    ----------
    volume : Hypervolume
    optimism : ndarray of shape (m,)
        By how many deviations the optimistic prediction of each objective is better.
    floor : ndarray of shape (m,)
        Below which no prediction counts.
    """

    volume: Hypervolume
    optimism: np.ndarray
    floor: np.ndarray

    def log_gain(self, outputs: list[Prediction]) -> np.ndarray:
        """Return the logarithm of the gain. Where none is expected, nearer the front is better."""
        pairs = zip(outputs, self.optimism, strict=True)
        optimistic = np.column_stack([each.quantile(-optimism) for each, optimism in pairs])
        gain, lead = self.volume.gain(np.maximum(optimistic, self.floor))
        hopeful = gain > 0
        medians = np.maximum(_medians(outputs)[hopeful], self.floor)
        gain *= OPTIMISM_WEIGHT
        gain[hopeful] += (1 - OPTIMISM_WEIGHT) * self.volume.gain(medians)[0]
        return np.log(gain, out=NO_GAIN * (1 - lead.astype(float)), where=hopeful)


def hypervolume_goal(
    models: Models,
    front: np.ndarray,
    reference: np.ndarray | None,
    pending: np.ndarray,
    has_floor: Sequence[bool],
    rng: np.random.Generator,
) -> HypervolumeGain | None:
    """Draw the goal of one proposal; None while no point is known or expected to be feasible.

    Parameters
    ----------
    models : Models
    front : ndarray of shape (n, m)
    reference : ndarray of shape (m,) or None
        The user's.
    pending : ndarray of shape (p, dim)
        Unit points. Their predicted values join the front, which sends the next point elsewhere.
    has_floor : sequence of bool
        Whether each objective cannot fall below its least value so far, such as 0. A model would
        promise gains there for ever.
    rng : numpy.random.Generator
    """
    direction = np.abs(rng.normal(size=len(has_floor)))
    optimism = EXPLORING_OPTIMISM if rng.random() < EXPLORING_SHARE else OPTIMISM
    outputs, log_feasibility = models.predict(pending)
    expected = _medians(outputs)[log_feasibility > np.log(0.5)]
    if not len(front):
        front = expected
    if not len(front):
        return None
    may_extend = rng.random() < WIDE_SHARE
    ideal, corner = _box(front, reference, WIDE if may_extend else NARROW, rng)
    least = front.min(axis=0)
    is_floored = np.logical_or(not may_extend, has_floor) & (least < corner)
    floor = np.where(is_floored, least, -np.inf)
    volume = Hypervolume(ideal, corner, rng)
    volume.add(np.vstack([front, np.maximum(expected, floor)]))
    return HypervolumeGain(volume, optimism * direction / np.linalg.norm(direction), floor)


def _medians(outputs: list[Prediction]) -> np.ndarray:
    return np.column_stack([each.quantile(0) for each in outputs])


def _box(
    front: np.ndarray, reference: np.ndarray | None, extra: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best and the worst corner of the part of the values in which gains count."""
    if reference is not None:
        if not (within := (front < reference).all(axis=1)).any():
            return np.minimum(front.min(axis=0), reference - NARROW), reference
        front = front[within]
    ideal = front.min(axis=0)
    nadir = _nadir(rng.permutation(front)[:MAX_COMPARED])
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
