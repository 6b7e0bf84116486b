"""Screening: find the variables that hardly matter.

This is sequential bifurcation (Bettonvil and Kleijnen 1997). A group of variables is moved at once,
and is split in halves only if that has an effect. One point between its ends tests both halves.
"""

import math
from typing import NamedTuple

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

MIN_SCREENED = 15  # variables; with fewer, the model's metric finds the idle ones soon enough
MOVES = (0.3, 0.5)  # of a variable's range: a plain effect against leaving the good region
IDLE = 0.02  # of the effect of a variable that matters
OUTLIER = 30.0  # times the usual effect of an idle group, beyond which a group is split anyway
MIN_IDLE = 2 / 3  # the least share worth holding; fewer are often just the tail of a slow decline
MAX_ROUNDS = 30  # of d + 2 trials on the d that matter, after which any effect frees the others
ROUNDING = 1e-12  # of a value: an effect this small is none at all
MAJORITY = 3  # more variables found to matter than to be idle, at which screening is given up


class Group(NamedTuple):
    """Two trials that differ in `axes` alone."""

    axes: np.ndarray
    start: Trial
    end: Trial

    @property
    def effect(self) -> float:
        """The change of value, which is infinite where an evaluation failed."""
        change = abs(self.end.value / 2 - self.start.value / 2)
        return math.inf if math.isnan(change) else change


class Screening(Step):
    """Finds the idle variables, and marks them in the evidence."""

    def __init__(self, search: Strategy, evidence: Evidence) -> None:
        super().__init__(search)
        self._evidence, self._groups = evidence, list[Group]()
        values = self.trials.values[np.isfinite(self.trials.values)] / 2
        self._spread = float(np.median(values) - values.min())
        self._untested, self._base = np.flatnonzero(~self.space.categorical), self.trials.best
        self._retested: tuple[TrustRegionSearch, bool] | None = None
        self._began = self.trials.count
        limited = self.space.constrained or self.trials.violations.shape[1]
        if len(self._untested) < MIN_SCREENED or limited or self.trials.encoding.conditions:
            self._base = None

    def is_due(self, leader: TrustRegionSearch) -> bool:
        """Say whether a group waits. Idle variables are moved again wherever a leader stalls."""
        occasion = leader, self._overdue
        if leader.stalled and occasion != self._retested and self._evidence.idle.any():
            self._untested, self._base = np.flatnonzero(self._evidence.idle), leader.centre
            self._retested = occasion
        return not leader.informed and (self._base is not None or bool(self._suspects()))

    def propose(self) -> np.ndarray | None:
        if (start := self._base) is not None:
            group, axes, self._base = None, self.rng.permutation(self._untested), None
            end = start.u + np.copysign(self.rng.uniform(*MOVES, len(start.u)), 0.5 - start.u)
        else:
            group = min(self._suspects(), key=lambda group: len(group.axes))
            self._groups = [each for each in self._groups if each is not group]
            start, end, axes = group.start, group.end.u, group.axes[: len(group.axes) // 2]
        u = start.u.copy()
        u[axes] = end[axes]
        self.trials.proposal.attach(self, (axes, start, group))
        return self.untried(self.space.snap(u[None]))

    def observe(self, trial: Trial) -> None:
        axes, start, whole = self.trials.take_note(trial, self)
        self._groups.append(tested := Group(axes, start, trial))
        if whole is not None:
            self._groups.append(Group(whole.axes[len(axes) :], trial, whole.end))
        idle, limit = np.zeros(self.space.dim, bool), self._limit()
        for group in self._groups:  # a later test overrules an earlier one
            idle[group.axes] = group.effect <= limit
        found = sum(len(group.axes) == 1 and group.effect > limit for group in self._groups)
        # One steep variable makes all others look idle, though they hold what is left to gain.
        weak = whole is None and ROUNDING * abs(start.value) < tested.effect <= limit
        if found >= idle.sum() + MAJORITY or idle.all() or (weak and self._overdue):
            self._groups, self._evidence.idle = [], np.zeros_like(idle)
        elif not (self._suspects() or any(self.trials.pending_notes(self))):
            self._evidence.idle = idle & (idle[~self.space.categorical].mean() >= MIN_IDLE)

    @property
    def _overdue(self) -> bool:
        """Whether the variables that matter have had the budget to themselves for long enough."""
        d = np.count_nonzero(~self._evidence.idle)
        return bool(self.trials.count - self._began >= MAX_ROUNDS * (d + 2))

    def _limit(self) -> float:
        """Return the greatest effect that counts as none."""
        effects = np.array([group.effect for group in self._groups])
        single = np.array([len(group.axes) == 1 for group in self._groups])
        found = effects[single & (effects > IDLE * self._spread) & np.isfinite(effects)]
        limit = IDLE * float(np.median(found) if len(found) else self._spread)
        small = effects[effects <= limit]
        return min(limit, OUTLIER * float(np.median(small))) if len(small) else limit

    def _suspects(self) -> list[Group]:
        limit = self._limit() if self._groups else 0
        return [group for group in self._groups if len(group.axes) > 1 and group.effect > limit]
