"""The check that a point is a minimum, by real evaluations to each side of it."""

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async._search.trials import Trial
from skopt_async.space._guess import OwnScale
from skopt_async.strategies._guess.steps import AxisSteps


class Check:
    """Moves each axis of a trial by its length in `lengths` to both sides, unless that is 0."""

    name = "check"

    def __init__(
        self, trials: Observations, own: OwnScale, trial: Trial, lengths: np.ndarray
    ) -> None:
        self.steps = AxisSteps(trials, own, trials.encoded(trial))
        self._n_axes = len(lengths)
        self._points: dict[tuple[int, int], np.ndarray] = {}  # by axis and side
        for axis in self.steps.axes[lengths[self.steps.axes] > 0].tolist():
            for side in (1, -1):
                if (point := self.steps.point(axis, side * lengths[axis])) is not None:
                    self._points[axis, side] = point
        self.steps.ask_for([*self._points.values()])

    def unblocked(self, sides: np.ndarray) -> np.ndarray:
        """Mark the axes whose step to the given side, 1 or -1, was feasible and no worse."""
        found = np.zeros(self._n_axes, dtype=bool)
        for (axis, side), point in self._points.items():
            changes = self.steps.changes(point)
            outputs = self.steps.outputs(point)
            if side == sides[axis] and changes is not None and outputs is not None:
                found[axis] = changes[0] <= 0 and (outputs[1:] <= 0).all()
        return found
