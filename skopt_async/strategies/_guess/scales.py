"""The first steps from a guess, which find the scale of each variable.

Each variable is moved alone by a share of its scale. Where the *response* is out of all proportion,
the scale is changed and the step is taken again, as in MINUIT (James and Roos 1975). Residuals
respond in proportion if the step explains a part of the misfit. A value has no such measure, so its
response to one variable is compared with that to the others.
"""

import math
from typing import NamedTuple

import numpy as np

from skopt_async._core.outcome import Outcome
from skopt_async._search.observations import Observations
from skopt_async.space._guess import OwnScale
from skopt_async.strategies._auto import settings
from skopt_async.strategies._guess.steps import ROUNDING, AxisSteps


class _Verdict(NamedTuple):
    """The factor of a scale, and whether the step is to be taken again with the new one."""

    factor: float = 1.0
    repeat: bool = False


class ScaleFinder:
    """Takes steps from `start` in rounds, and corrects the `scales` of the `wanted` variables.

    Attributes
    ----------
    idle : ndarray of bool
        The scaled variables to whose steps nothing has responded.
    """

    name = "scaling"

    def __init__(
        self,
        trials: Observations,
        own: OwnScale,
        start: np.ndarray,
        scales: np.ndarray,
        wanted: np.ndarray,
    ) -> None:
        self.steps = AxisSteps(trials, own, start)
        self.wanted = wanted
        self.scales = scales.copy()
        self.idle = np.zeros(len(scales), dtype=bool)
        self._trials = trials
        self._first_scales = scales
        self._has_magnitude = own.magnitudes(self.steps.centre) > 0
        self._points: dict[int, list[np.ndarray]] = {}  # the latest of each axis
        self._before_shortening: dict[int, tuple[float, float]] = {}  # the response and the scale
        self._may_be_switched_off = False
        self._some_too_strong = False
        self._n_rounds = 0
        self._begin_round(self.steps.axes[wanted[self.steps.axes]].tolist())

    def is_done(self) -> bool:
        """Say whether the scales are final. If they are not, this may begin another round."""
        while self._due and self.steps.are_all_in:
            self._begin_round(self._rescale())
        return not self._due

    # Steps

    @property
    def _base(self) -> Outcome | None:
        """The result at the start, once it has a value."""
        trial = self._trials.at(self.steps.start)
        return None if trial is None or math.isnan(trial.value) else self._trials.outcome(trial)

    def _begin_round(self, axes: list[int]) -> None:
        self._due = axes
        self._n_rounds += 1
        problem = self._trials.problem
        if self._n_rounds == 1:
            has_residuals = self._base is not None and self._base.residuals is not None
            self._on_residuals = problem.only_residuals or has_residuals
        # One side tells the slope of each residual. Of a value, the other side tells the curvature.
        n_sides = 0 if problem.jac else 1 if self._on_residuals else 2
        for axis in axes:
            # Beside a bound both steps go to the one side that there is.
            points = (self.steps.point(axis, each * self._length(axis)) for each in (1, -1, 2, -2))
            self._points[axis] = [point for point in points if point is not None][:n_sides]
        for side in range(n_sides):
            self.steps.ask_for([each for at in axes for each in self._points[at][side : side + 1]])

    def _length(self, axis: int) -> float:
        share = settings.FIRST_STEP_ON_RESIDUALS if self._on_residuals else settings.FIRST_STEP
        return share * float(self.scales[axis])

    # Responses

    def _changes(self, axis: int, base: Outcome) -> np.ndarray | None:
        """Return a row of changes for each step that gave a value; None if none was taken.

        The columns are the objectives and the violations. On residuals the first is their distance.
        """
        if base.jac is not None:
            return self._predicted_changes(axis, base)
        if not self._points[axis]:
            return None
        rows = []
        for point in self._points[axis]:
            if (changes := self.steps.changes(point)) is None:
                continue
            trial = self._trials.at(point)
            residuals = None if trial is None else self._trials.outcome(trial).residuals
            if self._on_residuals and residuals is not None and base.residuals is not None:
                distance = _length_of(residuals - base.residuals)
                changes[0] = distance if distance > ROUNDING * _length_of(base.residuals) else 0
            rows.append(changes)
        return np.array(rows)

    def _predicted_changes(self, axis: int, base: Outcome) -> np.ndarray | None:
        """Take a step on the derivative. One of 0 says nothing, since there may be curvature."""
        assert base.jac is not None
        own = self.steps.own
        variable = own.variables[axis]
        per_unit = self.steps.start[variable] if own.is_log[axis] else 1.0
        change = _length_of(base.jac[..., variable]) * per_unit * self._length(axis)
        return np.array([[change]]) if 0 < change < math.inf else None

    def _rescale(self) -> list[int]:
        """Correct the scales of the last round, and return the axes that need another."""
        if (base := self._base) is None:
            return []
        found = {axis: self._changes(axis, base) for axis in self._points}
        changes = {axis: rows for axis, rows in found.items() if rows is not None}
        responses = {at: np.abs(rows).max(axis=0) for at, rows in changes.items() if len(rows)}
        # A small number may only stand for 0, so the others say better what is typical.
        is_small = self._has_magnitude & (self.scales < settings.SMALL_SCALE)
        of_others = [each for at, each in responses.items() if each[0] and not is_small[at]]
        typical = np.array([*map(_typical, np.transpose(of_others or [*responses.values()]))])
        # A variable at 0, such as an amplitude, may be why others have no effect.
        responding = [axis for axis, rows in changes.items() if rows.any()]
        self._may_be_switched_off = not self._has_magnitude[responding].all()
        # Beside one that is far too strong, all others look weak.
        self._some_too_strong = any(
            each[0] > settings.STRONG_RESPONSE * typical[0] for each in responses.values()
        )
        repeats = []
        for axis in filter(changes.__contains__, self._due):
            rows = changes[axis]
            factor, repeat = self._judge(axis, rows, typical, base)
            old = self.scales[axis]
            if factor < 1:
                response = np.abs(rows[:, 0]).max() if len(rows) else 0.0
                self._before_shortening[axis] = response, old
            self.scales[axis] *= factor
            self.scales = self.steps.own.resolvable(self.scales, self.steps.centre)
            if repeat and self.scales[axis] != old and self._n_rounds < settings.MAX_SCALE_ROUNDS:
                repeats.append(axis)
            elif len(rows) and not rows.any():
                self.idle[axis] = True
                self.scales[axis] = self._first_scales[axis]
        return repeats

    def _judge(self, axis: int, rows: np.ndarray, typical: np.ndarray, base: Outcome) -> _Verdict:
        if not len(rows):  # every step failed
            return _Verdict(1 / settings.SCALE_SHRINK, repeat=True)
        was_shortened = axis in self._before_shortening
        if not rows.any():
            may_try_again = self._n_rounds == 1 or not self._has_magnitude[axis]
            may_try_again &= not self._may_be_switched_off
            factor = max(settings.IDLE_SCALE_GROWTH, 1 / self.scales[axis])
            return _Verdict(factor, repeat=may_try_again and not was_shortened)
        if self._on_residuals and base.residuals is not None:
            return self._judge_residuals(axis, abs(rows[0, 0]), _length_of(base.residuals))
        ratios = np.abs(rows).max(axis=0) / typical
        strength = ratios[: self._trials.problem.objectives.count].max()
        if strength > settings.STRONG_RESPONSE:
            return _Verdict(max(strength**-0.5, 1 / settings.MAX_SCALE_SHRINK), repeat=True)
        weakness = 1 / ratios.max()
        if weakness > settings.WEAK_RESPONSE and not (was_shortened or self._some_too_strong):
            # The response grows with the step or its square. Very weak ones are mostly linear.
            return self._lengthen(axis, max(math.sqrt(weakness), weakness / settings.LINEAR_BEYOND))
        if len(rows) == 2 and (distance := self._to_bottom(axis, rows[:, 0])) > 1:
            return _Verdict(1.0 if was_shortened else min(distance, settings.MAX_GROWTH_TO_BOTTOM))
        return self._judge_symmetry(axis, rows[:, 0])

    def _to_bottom(self, axis: int, rises: np.ndarray) -> float:
        """Return how many scales away the parabola through two steps is least; 0 if it is not."""
        positions = self.steps.own.positions(np.array(self._points[axis]))[:, axis]
        steps = (positions - self.steps.centre[axis]) / self.scales[axis]
        slopes = rises / np.abs(rises).max() / steps if rises.any() else rises
        curvature = (slopes[0] - slopes[1]) / (steps[0] - steps[1])
        return abs(slopes[0] / curvature - steps[0]) / 2 if curvature > ROUNDING else 0.0

    def _judge_residuals(self, axis: int, distance: float, misfit: float) -> _Verdict:
        if not (distance and misfit):
            return _Verdict()
        # The move that would explain the whole misfit, in scales.
        needed = settings.FIRST_STEP_ON_RESIDUALS * misfit / distance
        factor = settings.SCALE_PER_NEEDED_MOVE * needed
        if self._fell_with_step(axis, distance, power=1):  # the guess is just good
            return _Verdict()
        if distance > misfit:  # the step may have passed over a narrow feature
            limits = 1 / settings.MAX_SCALE_SHRINK, 1 / settings.SCALE_SHRINK
            return _Verdict(float(np.clip(factor, *limits)), repeat=True)
        if factor < 1:
            return _Verdict(factor)
        return self._lengthen(axis, max(needed / settings.MAX_NEEDED_MOVE, 1))

    def _judge_symmetry(self, axis: int, rises: np.ndarray) -> _Verdict:
        """Shorten steps that rise alike to both sides, as they do out of a narrow well."""
        if len(rises) < 2 or not rises.min() > settings.SYMMETRY * rises.max() > 0:
            return _Verdict()
        if self._fell_with_step(axis, rises.max(), power=2):  # the start is just centred
            return _Verdict(settings.SCALE_SHRINK)
        return _Verdict(1 / settings.SCALE_SHRINK, repeat=True)

    def _fell_with_step(self, axis: int, response: float, power: int) -> bool:
        """Say whether a shortened step's response has fallen as a smooth function's would."""
        if axis not in self._before_shortening:
            return False
        before, scale = self._before_shortening[axis]
        return bool(
            response < settings.RESPONSE_EXCESS * before * (self.scales[axis] / scale) ** power
        )

    def _lengthen(self, axis: int, factor: float) -> _Verdict:
        """Lengthen a scale. A number says something of it, but a small one may stand for 0."""
        if self._has_magnitude[axis]:
            factor = min(factor, max(1 / self.scales[axis], 1))
        return _Verdict(factor, repeat=factor > settings.REPEATED_GROWTH)


def _typical(responses: np.ndarray) -> float:
    """Return the median of those above 0, on a log scale."""
    positive = responses[responses > 0]
    return float(np.exp(np.median(np.log(positive)))) if len(positive) else 1.0


def _length_of(vector: np.ndarray) -> float:
    """Return the Euclidean length, without overflow."""
    largest = float(np.abs(vector).max())
    return largest * float(np.linalg.norm(vector / largest)) if 0 < largest < math.inf else largest
