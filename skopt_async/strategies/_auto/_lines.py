"""Line steps: change one variable at a time, anywhere in its range."""

import math

import numpy as np

from skopt_async._knobs import K as KN
from skopt_async._strategy import Strategy
from skopt_async._trials import Trial
from skopt_async.strategies._auto._step import Step


class Lines(Step):
    """Keeps a profile of each variable: what moving it alone would add to the base's value."""

    def __init__(self, search: Strategy, base: Trial) -> None:
        super().__init__(search)
        self.base, self.drought = base, KN.get("d0", 1) * self.space.dim
        self._profiles: list[dict[float, float]] = [{} for _ in range(self.space.dim)]
        self._drawn_at = base.u.copy()
        self._out: dict[int, tuple[Trial, int, float]] = {}
        self._turns: list[int] = []

    def move_to(self, trial: Trial) -> None:
        """Follow the best point. A profile is dropped once its variable has wandered off."""
        for axis in np.flatnonzero(np.abs(trial.u - self._drawn_at) > KN.get("wander", 0.05)):
            self._profiles[axis], self._drawn_at[axis] = {}, trial.u[axis]
        self.base = trial

    def observe(self, trial: Trial) -> None:
        base, axis, _ = self._out.pop(trial.number)
        self.drought += 1
        if abs(base.u[axis] - self.base.u[axis]) > KN.get("wander", 0.05):
            return
        profile = self._profiles[axis]
        rise = trial.value - base.value if trial.rank[0] <= base.rank[0] else math.inf
        profile[trial.u[axis]] = rise
        if trial.rank < self.base.rank:
            profile[base.u[axis]] = 0.0
            self._profiles[axis] = {place: value - rise for place, value in profile.items()}
            self._drawn_at[axis] = trial.u[axis]
        if self._promising(*self._profile(axis)) is not None:
            self._turns.append(axis)

    def propose(self) -> np.ndarray | None:
        for _ in range(min(self.space.dim, 5)):
            self._turns = self._turns or self.rng.permutation(self.space.dim).tolist()
            axis = self._turns.pop()
            places = self._places(axis)
            U = np.tile(self.base.u, (len(places), 1))
            U[:, axis] = places
            U = self.space.repair(U, self.base.u)
            likely = self.likely(np.concatenate([U, self.base.u[None]]))[:-1]
            if (u := self.untried(U[likely])) is not None:
                self._out[self.trials.count] = self.base, axis, u[axis]
                return u
        return None

    def _profile(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the places along an axis, in order, and the rise at each, in typical rises."""
        pending = {place: math.inf for _, other, place in self._out.values() if other == axis}
        known = pending | self._profiles[axis] | {self.base.u[axis]: 0.0}
        places, rises = np.array(sorted(known.items())).T
        sizes = np.abs(rises[np.isfinite(rises) & (rises != 0)])
        unit = np.sort(sizes)[len(sizes) // 2] if len(sizes) else 1.0
        return places, np.where(np.isfinite(rises), np.clip(rises, -1e6 * unit, 1e6 * unit) / unit, 1.0)

    def _promising(self, t: np.ndarray, rises: np.ndarray) -> float | None:
        """Return a place where the profile, or a parabola through a dip in it, is below zero."""
        if rises.min() < -KN.get("sig", 0.01):
            return float(t[rises.argmin()])
        if len(t) < 3:
            return None
        slopes = np.diff(rises) / np.diff(t)
        dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
        bends = (slopes[dips + 1] - slopes[dips]) / (t[dips + 2] - t[dips])
        lowest = (t[dips] + t[dips + 1] - slopes[dips] / bends) / 2
        drops = bends * (lowest - t[dips + 1]) ** 2
        depths = rises[dips + 1] - KN.get("opt", 1) * drops
        if not KN.get("own", 1):
            depths[rises[dips + 1] == 0] = 0
        return float(lowest[depths.argmin()]) if len(dips) and depths.min() < -KN.get("sig", 0.01) else None

    def _places(self, axis: int) -> np.ndarray:
        """Return places to try along an axis, the likeliest to improve first."""
        if self.space.categorical[axis]:
            levels = self.space.levels[axis]
            return (self.rng.permutation(levels)[:20] + 0.5) / levels
        t, rises = self._profile(axis)
        first = self._promising(t, rises)
        if first in self._profiles[axis]:
            del self._profiles[axis][first]
        # STEP (Langerman et al. 1994): the interval where the gentlest parabola reaches the goal.
        roots = np.sqrt(rises - min(rises.min(), 0) + KN.get("goal", 0.1))
        t, roots = np.concatenate([[0], t, [1]]), np.concatenate([[roots[0]], roots, [roots[-1]]])
        roots[[0, -1]] = np.maximum(roots[[0, -1]], 1) * KN.get("ends", 0.7)
        widths, sums = np.diff(t), roots[:-1] + roots[1:]
        inner = t[:-1] + widths * (roots[:-1] / sums if KN.get("skew", 1) else 0.5)
        places = inner[np.argsort(-widths / sums)[:6]]
        return places if first is None else np.append(first, places)
