"""Steps from one point along single variables, and what they change."""

import math
from collections import deque

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import feasible_set_of

ROUNDING = 1e-14  # relative; a change this small is none


class AxisSteps:
    """Hands out the points of some steps from `start`, and reads their results from a table.

    An *axis* is an index of the scaled variables. A point that has been tried is not asked again.

    Attributes
    ----------
    axes : ndarray of int
        Those whose variables exist at the start.
    """

    def __init__(self, trials: Observations, own: OwnScale, start: np.ndarray) -> None:
        self.trials = trials
        self.own = own
        self.start = start
        self.centre = own.positions(start)
        self.axes = np.flatnonzero(trials.encoding.conditions.active(start)[own.variables])
        self._asked = [start]
        self._queue = deque(self._asked)

    def point(self, axis: int, distance: float) -> np.ndarray | None:
        """Return the point at a signed distance, unless a bound or cheap constraint forbids it."""
        own = self.own
        positions = self.centre.copy()
        positions[axis] += distance
        point = self.start.copy()
        point[own.variables[axis]] = own.numbers(positions)[axis]
        within_bounds = own.low[axis] <= positions[axis] <= own.high[axis]
        if within_bounds and feasible_set_of(self.trials.space).contains(point):
            return point
        return None

    def ask_for(self, points: list[np.ndarray]) -> None:
        self._asked += points
        self._queue += points

    def next_point(self) -> np.ndarray | None:
        """Return an encoded point to evaluate, if there is one."""
        self._skip_tried()
        return self._queue.popleft() if self._queue else None

    @property
    def are_all_in(self) -> bool:
        """Whether every point that was asked for has ended."""
        self._skip_tried()
        trials = map(self.trials.at, self._asked)
        is_out = any(trial and trial.number in self.trials.pending for trial in trials)
        return not (self._queue or is_out)

    def outputs(self, point: np.ndarray) -> np.ndarray | None:
        """Return the values at a point, of which less is better, and then its violations."""
        trial = self.trials.at(point)
        if trial is None or math.isnan(trial.value):
            return None
        outcome = self.trials.outcome(trial)
        values = np.atleast_1d(self.trials.problem.objectives.sign * outcome.fun)
        violations = np.zeros(self.trials.violations.shape[1])
        return np.append(values, violations if outcome.violation is None else outcome.violation)

    def changes(self, point: np.ndarray) -> np.ndarray | None:
        """Return by how much the outputs exceed those at the start; None if either failed."""
        old = self.outputs(self.start)
        new = self.outputs(point)
        if old is None or new is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            changes = np.nan_to_num(new - old)
        return np.where(np.abs(changes) <= ROUNDING * np.abs(old), 0, changes)

    def _skip_tried(self) -> None:
        while self._queue and self.trials.at(self._queue[0]) is not None:
            self._queue.popleft()
