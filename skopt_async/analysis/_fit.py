"""Choose a model of some values, and test it, by holding out whole clusters."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skopt_async.analysis._process import Process, tune
from skopt_async.analysis._sample import Sample
from skopt_async.surrogates._base import Scale
from skopt_async.surrogates._gp.warping import Warp, warps_of

MAX_TUNED = 150  # points that hyperparameters are learned from: accuracy against time
FOLDS = 5
COVERED = 0.9  # share of the held-out errors that the intervals are widened to explain
SHARP = 0.01  # the knee of the strongest logarithm, in median heights above the best value
HANDICAP = 1.25  # of a logarithm's error: it extrapolates worse, so it must win clearly
EXACT = 1e-3  # a mean error, in standard deviations, that no other scale need improve on
# How far a logarithm may rise past the largest seen, since it is then exponentiated.
MEDIAN_OVERSHOOT, INTERVAL_OVERSHOOT = 1.0, 10.0
CHUNK = 128  # points predicted at once, which bounds the memory


class Scaling(NamedTuple):
    """A map of the values to variance 1, perhaps through a logarithm from either end."""

    sign: int
    warp: Warp
    scale: Scale
    largest: float

    @classmethod
    def of(cls, y: np.ndarray, sign: int, warp: Warp) -> "Scaling":
        warped = warp.apply(sign * y)
        largest = warped.max() if warp.knee < np.inf else np.inf
        return cls(sign, warp, Scale.of_spread(warped), largest)

    def apply(self, y: np.ndarray) -> np.ndarray:
        return self.scale.apply(self.warp.apply(self.sign * y))

    def undo(self, w: np.ndarray, overshoot: float = MEDIAN_OVERSHOOT) -> np.ndarray:
        return self.sign * self.warp.undo(np.minimum(self.scale.undo(w), self.largest + overshoot))


class Validation(NamedTuple):
    """What cross-validation found."""

    score: float  # R^2
    widening: float  # the factor of the model's deviation that covers its errors
    thetas: list[np.ndarray]  # the hyperparameters of each fold


class Fit:
    """A `Process` on whichever `Scaling` predicts held-out clusters best."""

    def __init__(self, sample: Sample, values: np.ndarray) -> None:
        self.sample, self.y = sample, values[sample.rows]
        self.standard = Scale.of_spread(self.y[sample.apart])
        candidates: list[tuple[float, Scaling, Process]] = []
        for scaling in _scalings(self.y[sample.apart]):
            w = scaling.apply(self.y)
            process = Process(sample.basis, self._tune(w, sample.apart), sample.U, w)
            errors = self._errors(scaling.undo(process.held_out(sample.clusters)[0]))
            error = sample.shares @ np.abs(errors)
            candidates.append((error * (HANDICAP if candidates else 1), scaling, process))
            if error < EXACT:
                break
        _, self.scaling, self.process = min(candidates, key=lambda each: each[0])

    def values(self, U: np.ndarray, process: Process | None = None) -> np.ndarray:
        """Return the median at unit points."""
        return self.scaling.undo(np.concatenate([*map((process or self.process).mean, _chunks(U))]))

    def interval(self, U: np.ndarray, deviations: float) -> np.ndarray:
        """Return the lower and the upper values so many standard deviations from the median."""
        mean = np.concatenate([*map(self.process.mean, _chunks(U))])
        reach = deviations * self.validation.widening
        half = reach * np.concatenate([*map(self.process.std, _chunks(U))])
        ends = self.scaling.undo(np.array([mean - half, mean + half]), INTERVAL_OVERSHOOT)
        return np.sort(ends, axis=0)

    def std(self, U: np.ndarray) -> np.ndarray:
        """Return half the width of the central 68% interval."""
        return np.diff(self.interval(U, 1), axis=0)[0] / 2

    @cached_property
    def validation(self) -> Validation:
        """Predict each cluster from the others, with hyperparameters that never saw it either."""
        sample, w, thetas = self.sample, self.process.y, []
        folds, (mean, std) = sample.clusters % FOLDS, np.empty((2, len(w)))
        for fold in np.unique(folds):
            thetas.append(self._tune(w, sample.apart[folds[sample.apart] != fold]))
            found = Process(sample.basis, thetas[-1], sample.U, w).held_out(sample.clusters)
            mean, std = np.where(folds == fold, found, (mean, std))
        error = sample.shares @ self._errors(self.scaling.undo(mean)) ** 2
        variance = sample.shares @ self._errors(sample.shares @ self.y) ** 2
        z = np.abs(mean - w) / std
        covered = np.cumsum(sample.shares[np.argsort(z)])
        widening = max(1, np.sort(z)[np.searchsorted(covered, COVERED)] / ndtri(0.5 + COVERED / 2))
        return Validation(float(1 - error / variance) if np.ptp(w) else 1.0, widening, thetas)

    def refits(self) -> list[Process]:
        """Return the model as fitted without each fold of the clusters."""
        sample, folds = self.sample, self.sample.clusters % FOLDS
        return [
            Process(sample.basis, theta, sample.U[folds != fold], self.process.y[folds != fold])
            for fold, theta in enumerate(self.validation.thetas)
        ]

    def _tune(self, w: np.ndarray, positions: np.ndarray) -> np.ndarray:
        some = positions[:MAX_TUNED]
        return tune(self.sample.basis, self.sample.U[some], w[some])

    def _errors(self, predicted: np.ndarray) -> np.ndarray:
        return (predicted - self.y) / self.standard.width


def _scalings(y: np.ndarray) -> list[Scaling]:
    """List the values as they are, and under logarithms for steep walls and for narrow wells."""
    (plain, *rising), falling = warps_of(y)[0], warps_of(-y)[0]
    warps = [(1, warp) for warp in (plain, *rising[::2], plain._replace(knee=SHARP))]
    warps += [(-1, warp) for warp in (falling[-1], falling[0]._replace(knee=SHARP))]
    return [Scaling.of(y, sign, warp) for sign, warp in warps]


def _chunks(U: np.ndarray) -> list[np.ndarray]:
    return np.array_split(U, len(U) // CHUNK + 1)
