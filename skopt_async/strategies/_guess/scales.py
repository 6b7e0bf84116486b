"""The first steps from a guess, which find the scale of each variable.

Each variable is moved alone by a share of its scale. Where the response is out of all proportion,
the scale is changed and the step is taken again, as in MINUIT (James and Roos 1975).
"""

import math
from collections import deque

import numpy as np

from skopt_async._search.store import TrialStore
from skopt_async._search.trials import Trial, details_of
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import feasible_set_of
from skopt_async.strategies._auto import settings

ROUNDING = 1e-13  # relative; a response this small is none


class ScaleFinder:
    """Proposes steps from `start` at a fidelity, in rounds, and keeps `scales` up to date."""

    def __init__(
        self, trials: TrialStore, start: np.ndarray, scales: np.ndarray, level: float | None
    ) -> None:
        self.start = start
        self.scales = scales.copy()
        self.level = level
        self._trials = trials.view(level)
        self._own = OwnScale(trials.encoding)
        self._centre = self._own.positions(start)
        # A number other than 0 says something of its scale, unless it stands for "small".
        self._has_magnitude = self._own.magnitudes(self._centre) > 0
        self._first_scales = scales.copy()
        self._axes = np.flatnonzero(trials.encoding.conditions.active(start)[self._own.variables])
        self._steps: dict[int, list[np.ndarray]] = {}  # the latest points of each axis
        self._queue = deque([start])
        self._rounds = 0
        self._due = self._axes  # in the next round
        self._longer: dict[int, float] = {}  # the response to the step before one was shortened
        self._begin_round()

    @property
    def done(self) -> bool:
        """Whether the scales are final. Asking this may begin another round."""
        while True:
            while self._queue and self._trials.at(self._queue[0]) is not None:
                self._queue.popleft()
            if self._queue or self._is_waiting():
                return False
            if not len(self._due):
                return True
            self._rescale()
            self._begin_round()

    def next_point(self) -> np.ndarray | None:
        """Return an encoded point, or None while it waits for results."""
        return self._queue.popleft() if self._queue else None

    def _is_waiting(self) -> bool:
        points = [self.start, *(point for steps in self._steps.values() for point in steps)]
        trials = map(self._trials.at, points)
        return any(trial and trial.number in self._trials.pending for trial in trials)

    def _result(self, encoded: np.ndarray) -> Trial | None:
        trial = self._trials.at(encoded)
        return trial if trial is not None and math.isfinite(trial.value) else None

    def _base_residuals(self) -> np.ndarray | None:
        base = self._result(self.start)
        return None if base is None else details_of(base).outcome.residuals

    @property
    def _has_residuals(self) -> bool:
        return self._trials.problem.only_residuals or self._base_residuals() is not None

    @property
    def step(self) -> float:
        """The length of a step, in scales."""
        return settings.FIRST_STEP_ON_RESIDUALS if self._has_residuals else settings.FIRST_STEP

    def _begin_round(self) -> None:
        self._rounds += 1
        sides = 1 if self._has_residuals else 2
        for axis in self._due.tolist():
            self._steps[axis] = self._steps_along(axis)[:sides]
        for side in range(sides):
            steps = (self._steps[axis] for axis in self._due.tolist())
            self._queue.extend(each[side] for each in steps if len(each) > side)

    def _steps_along(self, axis: int) -> list[np.ndarray]:
        """Return the points to each side; at a bound, two on the one side that there is."""
        own = self._own
        feasible = feasible_set_of(self._trials.space)
        points = []
        for multiple in (1, -1, 2, -2):
            positions = self._centre.copy()
            positions[axis] += multiple * self.step * self.scales[axis]
            point = self.start.copy()
            point[own.variables[axis]] = own.numbers(positions)[axis]
            if own.low[axis] <= positions[axis] <= own.high[axis] and feasible.contains(point):
                points.append(self._trials.encoding.canonical(point))
        return points[:2]

    def _rescale(self) -> None:
        """Change the scales whose steps gave too much or too little, and mark those as due."""
        base = self._result(self.start)
        axes = np.array([axis for axis in self._axes.tolist() if self._steps[axis]], dtype=int)
        self._due = axes[:0]
        if base is None or not len(axes):
            return
        rises = [[self._rise(base, point) for point in self._steps[axis]] for axis in axes]
        responses = np.array(
            [
                np.abs(each).min() if np.isinf(each).any() else np.abs(each).max()
                for each in map(np.array, rises)
            ]
        )
        residuals = self._base_residuals()
        size = abs(base.value) if residuals is None else float(np.linalg.norm(residuals))
        responses[responses <= ROUNDING * size] = 0
        usable = responses[(responses > 0) & np.isfinite(responses)]
        typical = float(np.exp(np.median(np.log(usable)))) if len(usable) else math.inf
        factors = np.ones(len(axes))
        again = np.zeros(len(axes), bool)
        for at, axis in enumerate(axes.tolist()):
            response = responses[at]
            scale = self.scales[axis]
            if response == math.inf:
                factors[at] = 1 / settings.RESCALE
                again[at] = True
            elif response == 0:
                if axis not in self._longer:
                    factors[at] = max(settings.RESCALE_BLIND, 1 / scale if self._rounds == 1 else 0)
                    again[at] = True
            elif residuals is not None:
                ratio = response / size if size else 0
                wanted = settings.MISFITS_PER_SCALE * self.step / ratio if ratio else 1
                if ratio > settings.MAX_RESPONSE:
                    factors[at] = np.clip(wanted, 1e-3, 1 / settings.RESCALE)
                    again[at] = True
                elif wanted < 1:
                    factors[at] = wanted
                else:
                    wanted /= settings.MISFITS_PER_SCALE * settings.WEAK_RESIDUAL
                    if self._has_magnitude[axis]:
                        wanted = min(wanted, max(1 / scale, 1))
                    factors[at] = max(wanted, 1)
                    again[at] = factors[at] > 1e3
            else:
                ratio = response / typical
                sides = np.array(rises[at])
                if ratio > settings.STRONG_RESPONSE:
                    factors[at] = max(ratio**-0.5, 1e-2)
                    again[at] = True
                elif ratio < 1 / settings.WEAK_RESPONSE and axis not in self._longer:
                    wanted = ratio**-0.5 if ratio > 1e-4 else 0.01 / ratio
                    if self._has_magnitude[axis]:
                        wanted = min(wanted, max(1 / scale, 1))
                    factors[at] = wanted
                    again[at] = wanted > settings.REPEAT_FACTOR
                elif len(sides) == 2 and sides.min() > settings.SYMMETRY * sides.max() > 0:
                    if response < self._longer.get(axis, 0) / 50:
                        factors[at] = settings.RESCALE
                    else:
                        factors[at] = 1 / settings.RESCALE
                        again[at] = True
            if factors[at] < 1:
                self._longer[axis] = response
        is_due = np.isin(axes, self._last_due) if self._rounds > 1 else np.ones(len(axes), bool)
        before = self.scales.copy()
        self.scales[axes[is_due]] *= factors[is_due]
        self.scales = self._own.resolvable(self.scales, self._centre)
        again &= is_due & (self.scales != before)[axes]
        if self._rounds < settings.MAX_SCALE_ROUNDS:
            self._due = axes[again]
        else:
            blind = axes[responses == 0]
            self.scales[blind] = self._first_scales[blind]
        self._last_due = self._due

    def _rise(self, base: Trial, point: np.ndarray) -> float:
        """Return the change of the value, or the length of that of the residuals; inf if none."""
        trial = self._result(point)
        if trial is None:
            return math.inf
        old, new = details_of(base).outcome, details_of(trial).outcome
        with np.errstate(over="ignore"):
            if old.residuals is not None and new.residuals is not None:
                return float(np.linalg.norm(new.residuals - old.residuals))
            return trial.value - base.value
