"""Coordinate search: change one variable at a time, anywhere in its range.

The search along a line is Brent-STEP (Baudis and Posik 2015): go to the bottom of a parabola
through a dip if that would improve, and otherwise split the easiest interval.
"""

import math

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.step import Step

MAX_DRIFT = 0.05  # how far other steps may move a variable before its profile is out of date
MIN_GAIN = 0.01  # of a typical rise: the least gain that a parabola must predict
GOAL = 0.05  # of a typical rise: the gain that splitting aims at; more explores more
ENDS = 0.7  # below 1, the unknown ends of a line are hoped to lie lower than what is known
MAX_AXES, MAX_SPLITS, MAX_CHOICES = 5, 6, 20  # tried for a proposal: finding a new one against time
MAX_RISE, MIN_WIDTH = 1e6, 1e-100  # in typical rises, and of an interval: they keep slopes finite
INTERACTION = 0.1  # the share of a gradient's change that falls on the variables that were held


class CoordinateSearch(Step):
    """Keeps a profile of each variable: what moving it alone adds to the value of `base`.

    Where variables interact little, a profile stays true while the others move, so d short
    searches do the work of one in d dimensions. `stall_count` counts trials since its last gain.
    It moves either the idle variables or the others.
    """

    def __init__(self, search: Strategy, evidence: Evidence, base: Trial, on_idle: bool) -> None:
        super().__init__(search)
        self._on_idle = on_idle
        self._evidence = evidence
        self.base, self.stall_count = base, 0.0 if on_idle else float(len(self._axes(base)))
        self._profiles: list[dict[float, float]] = [{} for _ in range(self.space.dim)]
        self._measured_at = base.u.copy()
        self._turns: list[int] = []  # the axes to search next, from the end

    @property
    def window(self) -> int:
        return len(self._axes(self.base)) + 2  # a simplex, and one to spare

    def move_to(self, trial: Trial) -> None:
        for axis in np.flatnonzero(np.abs(trial.u - self._measured_at) > MAX_DRIFT):
            self._profiles[axis], self._measured_at[axis] = {}, trial.u[axis]
        self.base = trial

    def observe(self, trial: Trial) -> None:
        base, axis, _ = self.trials.take_note(trial, self)
        self.stall_count += self._stall(base, axis, trial)
        if abs(base.u[axis] - self.base.u[axis]) > MAX_DRIFT:
            return
        profile = self._profiles[axis]
        rise = trial.value / 2 - base.value / 2 if trial.rank[0] <= base.rank[0] else math.inf
        profile[float(trial.u[axis])] = rise
        if trial.rank < self.base.rank and math.isfinite(rise):  # it is about to become the base
            profile[float(base.u[axis])] = 0.0
            self._profiles[axis] = {t: value - rise for t, value in profile.items()}
            self._measured_at[axis] = trial.u[axis]
        if _predicted_minimum(*self._profile(axis)) is not None:
            self._turns.append(axis)

    def propose(self) -> np.ndarray | None:
        axes = self._axes(self.base)
        self._turns = np.compress(np.isin(self._turns, axes), self._turns).tolist()
        for _ in range(min(len(axes), MAX_AXES)):
            self._turns = self._turns or self.rng.permutation(axes).tolist()
            axis = self._turns.pop()
            coordinates = self._coordinates(axis)
            # The base comes last. It sets the standard for what counts as likely to succeed.
            U = np.tile(self.base.u, (len(coordinates) + 1, 1))
            U[:-1, axis] = coordinates
            U = self.space.repair(U, self.base.u)
            if (u := self.untried(U[self.likely(U)])) is not None:
                self.trials.proposal.attach(self, (self.base, axis, float(u[axis])))
                return u
        self.stall_count += self.window
        return None

    def _axes(self, base: Trial) -> np.ndarray:
        active = self.trials.encoding.active_axes(base.u)
        return np.flatnonzero(active & (self._evidence.idle == self._on_idle))

    def _stall(self, base: Trial, axis: int, trial: Trial) -> float:
        """Return what a trial counts as. Gradients show at once whether the variables interact."""
        old, new = self._evidence.gradient(base), self._evidence.gradient(trial)
        if old is None or new is None or self.space.levels[axis]:
            return 1
        held = np.delete(new - old, np.count_nonzero(self.space.levels[:axis] == 0))
        separable = np.linalg.norm(held) <= INTERACTION * np.linalg.norm(new - old)
        return 0.5 if separable else 2 * self.space.dim

    def _profile(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the known coordinates of an axis, in order, and their rises in typical rises.

        A coordinate that is pending, failed or infeasible counts as a typical rise.
        """
        notes = self.trials.pending_notes(self)
        pending = {t: math.inf for _, other, t in notes if other == axis}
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
            levels = self.space.levels[axis]
            return (self.rng.permutation(levels)[:MAX_CHOICES] + 0.5) / levels
        coordinates, rises = self._profile(axis)
        splits = _splits(coordinates, rises)[:MAX_SPLITS]
        if (lowest := _predicted_minimum(coordinates, rises)) is None:
            return splits
        self._profiles[axis].pop(lowest, None)  # a gain seen from an earlier base is measured again
        return np.append(lowest, splits)


def _predicted_minimum(t: np.ndarray, rises: np.ndarray) -> float | None:
    """Return where a profile, or a parabola through three of its points, is below 0."""
    if rises.min() < -MIN_GAIN:
        return float(t[rises.argmin()])
    slopes = np.diff(rises) / np.maximum(np.diff(t), MIN_WIDTH)
    dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
    if not len(dips):
        return None
    bends = (slopes[dips + 1] - slopes[dips]) / np.maximum(t[dips + 2] - t[dips], MIN_WIDTH)
    lowest = (t[dips] + t[dips + 1] - slopes[dips] / bends) / 2
    depths = rises[dips + 1] - bends * (lowest - t[dips + 1]) ** 2
    return float(lowest[depths.argmin()]) if depths.min() < -MIN_GAIN else None


def _splits(t: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """Return the bottom of the parabola that reaches the goal in each interval, gentlest first."""
    roots = np.sqrt(rises - rises.min() + GOAL)
    first, last = ENDS * np.maximum(roots[[0, -1]], 1)
    t, roots = np.concatenate([[0], t, [1]]), np.concatenate([[first], roots, [last]])
    widths, sums = np.diff(t), roots[:-1] + roots[1:]
    return (t[:-1] + widths * roots[:-1] / sums)[np.argsort(-widths / sums)]
