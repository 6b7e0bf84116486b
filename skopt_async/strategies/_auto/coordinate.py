"""Coordinate search: change one variable at a time, anywhere in its range.

The search along a line is Brent-STEP (Baudis and Posik 2015): go to the bottom of a parabola
through a dip if that would improve, and otherwise split the easiest interval.
"""

import math
from typing import NamedTuple

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.step import Step, fading

# These keep slopes finite.
MAX_RISE = 1e6  # in typical rises
MIN_WIDTH = 1e-100  # of an interval


class AxisMove(NamedTuple):
    """A proposal that moves one `axis` of `base` to `coordinate`."""

    base: Trial
    axis: int
    coordinate: float


class CoordinateStep(Step):
    """Keeps a profile of each variable: what moving it alone adds to the value of `base`.

    Where variables interact little, a profile stays true while the others move, so d short
    searches do the work of one in d dimensions. `stall_count` counts trials since its last gain.
    It leaves out the idle variables.
    """

    name = "coordinate"
    moves_idle = False

    def __init__(self, search: Strategy, state: SearchState) -> None:
        super().__init__(search, state)
        self.base = state.leader.centre
        # It starts nearly stalled, so that it must show a gain before it takes much of the budget.
        # No variable is idle yet, so the search on those starts from 0.
        self.stall_count = float(len(self._axes()))
        self._profiles: list[dict[float, float]] = [{} for _ in range(self.space.dim)]
        self._measured_at = self.base.u.copy()
        self._turns: list[int] = []  # the axes to search next, from the end

    @property
    def window(self) -> int:
        return len(self._axes()) + 2  # one round

    def weight(self) -> float:
        state = self.state
        if self.noisy:  # a profile rests on single values
            return 0.0
        if not state.choices.all_tried(state.leader.centre):
            return 0.0
        if state.restarts_go_first and state.leader.informed:
            return 0.0
        return settings.COORDINATE_WEIGHT * fading(self.stall_count, self.window)

    def propose(self) -> np.ndarray | None:
        axes = self._axes()
        self._turns = np.compress(np.isin(self._turns, axes), self._turns).tolist()
        for _ in range(min(len(axes), settings.COORDINATE_MAX_AXES)):
            if not self._turns:
                self._turns = self.rng.permutation(axes).tolist()
            axis = self._turns.pop()
            coordinates = self._coordinates(axis)
            # The base comes last. It sets the standard for what counts as likely to succeed.
            U = np.tile(self.base.u, (len(coordinates) + 1, 1))
            U[:-1, axis] = coordinates
            U = self.space.repair(U, self.base.u)
            if (u := self.untried(U[self.likely(U)])) is not None:
                self.leave_note(AxisMove(self.base, axis, float(u[axis])))
                return u
        self.stall_count += self.window
        return None

    def observe(self, trial: Trial, note: AxisMove) -> None:
        base, axis, _ = note
        self.stall_count += self._stall(base, axis, trial)
        if abs(base.u[axis] - self.base.u[axis]) > settings.PROFILE_MAX_DRIFT:
            return  # the result belongs to a profile that has been dropped
        as_feasible = trial.rank[0] <= base.rank[0]
        rise = trial.value / 2 - base.value / 2 if as_feasible else math.inf
        profile = self._profiles[axis]
        profile[float(trial.u[axis])] = rise
        if trial.rank < self.base.rank and math.isfinite(rise):  # it is about to become the base
            profile[float(base.u[axis])] = 0.0
            self._profiles[axis] = {t: value - rise for t, value in profile.items()}
            self._measured_at[axis] = trial.u[axis]
        if _predicted_minimum(*self._profile(axis)) is not None:
            self._turns.append(axis)

    def hand_over(self, trial: Trial, note: AxisMove) -> None:
        """Earn more turns by a gain that beats the leader's usual one."""
        leader = self.state.leader
        usual_gain = 0.0
        if not leader.converged:
            usual_gain = (leader.recent_gain() or 0) / leader.window
        if leader.centre.value - trial.value > usual_gain:
            kept = settings.COORDINATE_STALL_KEPT * self.stall_count
            self.stall_count = max(kept - settings.COORDINATE_STALL_REFUND, 0)
        # If the leader followed up every such gain, it would leave this step no budget.
        leader.move_to(trial, stall_count=settings.LEADER_STALL_WINDOWS * leader.window)

    def follow_leader(self) -> None:
        self.base = self.state.leader.centre
        drifted = np.abs(self.base.u - self._measured_at) > settings.PROFILE_MAX_DRIFT
        for axis in np.flatnonzero(drifted):
            self._profiles[axis] = {}
            self._measured_at[axis] = self.base.u[axis]

    def _axes(self) -> np.ndarray:
        active = self.trials.encoding.active_axes(self.base.u)
        return np.flatnonzero(active & (self.state.evidence.idle == self.moves_idle))

    def _stall(self, base: Trial, axis: int, trial: Trial) -> float:
        """Return what a trial counts as. Gradients show at once whether the variables interact."""
        old = self.state.evidence.gradient(base)
        new = self.state.evidence.gradient(trial)
        if old is None or new is None or self.space.levels[axis]:
            return 1
        change = new - old
        # A gradient has entries for the real variables only.
        of_held = np.delete(change, np.count_nonzero(self.space.levels[:axis] == 0))
        if np.linalg.norm(of_held) <= settings.SEPARABLE_INTERACTION * np.linalg.norm(change):
            return settings.SEPARABLE_STALL
        return settings.INTERACTING_STALL_PER_VARIABLE * self.space.dim

    def _profile(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the known coordinates of an axis, in order, and their rises in typical rises.

        A coordinate that is pending, failed or infeasible counts as a typical rise.
        """
        moves = self.trials.pending_notes(self)
        pending = {move.coordinate: math.inf for move in moves if move.axis == axis}
        known = pending | self._profiles[axis] | {self.base.u[axis]: 0.0}
        coordinates, rises = np.array(sorted(known.items())).T
        sizes = np.sort(np.abs(rises[np.isfinite(rises) & (rises != 0)]))
        typical = sizes[len(sizes) // 2] if len(sizes) else 1.0
        with np.errstate(over="ignore"):
            scaled = np.clip(rises / typical, -MAX_RISE, MAX_RISE)
        return coordinates, np.where(np.isfinite(rises), scaled, 1.0)

    def _coordinates(self, axis: int) -> np.ndarray:
        """Return coordinates to try along an axis, the likeliest to improve first."""
        if self.space.categorical[axis]:
            n_values = self.space.levels[axis]
            indices = self.rng.permutation(n_values)[: settings.COORDINATE_MAX_VALUES]
            return (indices + 0.5) / n_values
        coordinates, rises = self._profile(axis)
        splits = _splits(coordinates, rises)[: settings.COORDINATE_MAX_SPLITS]
        lowest = _predicted_minimum(coordinates, rises)
        if lowest is None:
            return splits
        self._profiles[axis].pop(lowest, None)  # a gain seen from an earlier base is measured again
        return np.append(lowest, splits)


class IdleCoordinateStep(CoordinateStep):
    """Moves the idle variables, which only adds digits, once the leader has stalled."""

    moves_idle = True

    def weight(self) -> float:
        leader = self.state.leader
        if self.noisy or not self.state.evidence.idle.any():
            return 0.0
        if leader.informed or not leader.stalled:
            return 0.0
        return settings.IDLE_WEIGHT * fading(self.stall_count, self.window)

    def tie_break(self) -> float:
        return settings.IDLE_TIE_BREAK


def _predicted_minimum(t: np.ndarray, rises: np.ndarray) -> float | None:
    """Return where a profile, or a parabola through three of its points, is below 0."""
    if rises.min() < -settings.PARABOLA_MIN_GAIN:
        return float(t[rises.argmin()])
    slopes = np.diff(rises) / np.maximum(np.diff(t), MIN_WIDTH)
    dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
    if not len(dips):
        return None
    curvatures = (slopes[dips + 1] - slopes[dips]) / np.maximum(t[dips + 2] - t[dips], MIN_WIDTH)
    lowest = (t[dips] + t[dips + 1] - slopes[dips] / curvatures) / 2
    depths = rises[dips + 1] - curvatures * (lowest - t[dips + 1]) ** 2
    if depths.min() < -settings.PARABOLA_MIN_GAIN:
        return float(lowest[depths.argmin()])
    return None


def _splits(t: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """Return the bottom of the parabola that reaches the goal in each interval, gentlest first."""
    roots = np.sqrt(rises - rises.min() + settings.SPLIT_GOAL)
    # The ends of the line are unknown, and are hoped to lie lower than what is known.
    first, last = settings.LINE_END_HEIGHT * np.maximum(roots[[0, -1]], 1)
    t = np.concatenate([[0], t, [1]])
    roots = np.concatenate([[first], roots, [last]])
    widths = np.diff(t)
    sums = roots[:-1] + roots[1:]
    bottoms = t[:-1] + widths * roots[:-1] / sums
    return bottoms[np.argsort(-widths / sums)]
