"""Screening: find the variables that hardly matter.

This is sequential bifurcation (Bettonvil and Kleijnen 1997). A group of variables is moved at once,
and is split in halves only if that has an effect. One point between its ends tests both halves.
"""

import math
from typing import NamedTuple

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

NO_EFFECT = 1e-12  # of a value: an effect this small is rounding


class Group(NamedTuple):
    """Two trials that differ in `axes` alone."""

    axes: np.ndarray
    start: Trial
    end: Trial

    @property
    def effect(self) -> float:
        """The change of value, halved against overflow; infinite where an evaluation failed."""
        change = abs(self.end.value / 2 - self.start.value / 2)
        return math.inf if math.isnan(change) else change


class GroupMove(NamedTuple):
    """A proposal that moves `axes` from `start`. They are half of `whole`, if that is a group."""

    axes: np.ndarray
    start: Trial
    whole: Group | None


class ScreeningStep(Step):
    """Finds the idle variables, and marks them in the evidence."""

    name = "screening"
    selects_variables = True

    def __init__(self, search: Strategy, state: SearchState) -> None:
        super().__init__(search, state)
        self._evidence = state.evidence
        self._groups: list[Group] = []
        values = self.trials.values[np.isfinite(self.trials.values)] / 2
        self._spread = float(np.median(values) - values.min())
        self._began = self.trials.count
        self._retested: tuple[TrustRegionSearch, bool] | None = None
        # The next group to move as a whole, and the trial to move it from, if one is waiting.
        self._untested = np.flatnonzero(~self.space.categorical)
        self._base: Trial | None = None
        many = len(self._untested) >= settings.SCREENING_MIN_VARIABLES
        constrained = self.space.constrained or self.trials.violations.shape[1]
        if many and not constrained and not self.trials.encoding.conditions:
            self._base = self.trials.best

    def is_due(self) -> bool:
        """Say whether a group waits. Idle variables are moved again wherever a leader stalls."""
        if self.noisy:  # a difference of two values would be mostly noise
            return False
        leader = self.state.leader
        occasion = (leader, self._overdue)
        if leader.stalled and occasion != self._retested and self._evidence.idle.any():
            self._untested = np.flatnonzero(self._evidence.idle)
            self._base = leader.centre
            self._retested = occasion
        group_waits = self._base is not None or bool(self._suspects())
        return group_waits and not leader.informed

    def propose(self) -> np.ndarray | None:
        if self._base is not None:
            move = GroupMove(self.rng.permutation(self._untested), self._base, None)
            self._base = None
            shortest, longest = settings.SCREENING_MOVES
            lengths = self.rng.uniform(shortest, longest, self.space.dim)
            end = move.start.u + np.copysign(lengths, 0.5 - move.start.u)
        else:
            group = min(self._suspects(), key=lambda group: len(group.axes))
            self._groups = [each for each in self._groups if each is not group]
            move = GroupMove(group.axes[: len(group.axes) // 2], group.start, group)
            end = group.end.u
        u = move.start.u.copy()
        u[move.axes] = end[move.axes]
        self.leave_note(move)
        return self.untried(self.space.snap(u[None]))

    def observe(self, trial: Trial, note: GroupMove) -> None:
        axes, start, whole = note
        tested = Group(axes, start, trial)
        self._groups.append(tested)
        if whole is not None:
            self._groups.append(Group(whole.axes[len(axes) :], trial, whole.end))
        limit = self._limit()
        idle = np.zeros(self.space.dim, bool)
        for group in self._groups:  # a later test overrules an earlier one
            idle[group.axes] = group.effect <= limit
        n_matter = sum(len(group.axes) == 1 and group.effect > limit for group in self._groups)
        most_matter = n_matter >= idle.sum() + settings.SCREENING_GIVE_UP_LEAD
        # One steep variable makes all others look idle, though they hold what is left to gain.
        weak_effect = whole is None and NO_EFFECT * abs(start.value) < tested.effect <= limit
        if most_matter or idle.all() or (weak_effect and self._overdue):
            self._groups = []
            self._evidence.idle = np.zeros_like(idle)
        elif not self._suspects() and not any(self.trials.pending_notes(self)):
            # A few idle variables are often just the tail of a slow decline.
            worth_holding = idle[~self.space.categorical].mean() >= settings.MIN_IDLE_SHARE
            self._evidence.idle = idle if worth_holding else np.zeros_like(idle)

    @property
    def _overdue(self) -> bool:
        """Whether the variables that matter have had the budget to themselves for long enough."""
        d = np.count_nonzero(~self._evidence.idle)
        return bool(self.trials.count - self._began >= settings.IDLE_HOLD_ROUNDS * (d + 2))

    def _limit(self) -> float:
        """Return the greatest effect that counts as none."""
        effects = np.array([group.effect for group in self._groups])
        single = np.array([len(group.axes) == 1 for group in self._groups])
        plain = (effects > settings.IDLE_EFFECT * self._spread) & np.isfinite(effects)
        found = effects[single & plain]
        typical = float(np.median(found)) if len(found) else self._spread
        limit = settings.IDLE_EFFECT * typical
        small = effects[effects <= limit]
        if len(small):
            limit = min(limit, settings.IDLE_OUTLIER * float(np.median(small)))
        return limit

    def _suspects(self) -> list[Group]:
        """Return the groups that have an effect, and can still be split."""
        if not self._groups:
            return []
        limit = self._limit()
        return [group for group in self._groups if len(group.axes) > 1 and group.effect > limit]
