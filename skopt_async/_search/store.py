"""A run's own table of observations, with the means to change it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome, check_lengths
from skopt_async._search import units
from skopt_async._search.budget import Budget
from skopt_async._search.observations import Observations
from skopt_async._search.problem import Problem
from skopt_async._search.proposal import Proposal, Proposals
from skopt_async._search.trials import Details, Trial, details_of, point_key
from skopt_async.space._rounding import rounding_error


class TrialStore(Observations):
    """Opens and ends the trials of every fidelity, and keeps the views of each up to date.

    Attributes
    ----------
    budget : Budget
    held : list of Trial
        Those that have ended, but count as pending until they are released.
    lengths : dict of str to int
        The length of each kind of vector that the results have had.
    scales : ndarray or None
        Of the real variables near the answer, if a search from a guess has found them.
    is_minimum : bool
        Whether the search has shown by evaluations near the answer that it is a minimum.
    endless : list of int
        The variables along which it found that there is none.
    has_looked_elsewhere : bool
        Whether the search has converged, and a fair look elsewhere has found nothing better.
    to_kill, stop_reason
        A strategy's requests to whoever runs the evaluations.
    """

    def __init__(self, problem: Problem, budget: Budget | None = None) -> None:
        super().__init__(problem, Proposals(), {})
        self.budget = budget or Budget()
        self.held: list[Trial] = []
        self.lengths: dict[str, int] = {}
        self.scales: np.ndarray | None = None
        self.is_minimum = False
        self.endless: list[int] = []
        self.has_looked_elsewhere = False
        self.to_kill: list[Trial] = []
        self.stop_reason: str | None = None
        self._n_with_violations = 0
        self._views: dict[float | None, Observations] = {}

    def view(self, level: float | None) -> Observations:
        """Return the table of one fidelity, which stays up to date.

        Its `asked` counts known results too, since they spare the search at that fidelity as many.
        """
        if self.problem.fidelities is None:
            return self
        if level not in self._views:
            problem = self.problem.at_one_fidelity()
            view = Observations(problem, self._proposals, self._by_point, level)
            view.units = self.units
            for trial in [*self.finished, *self.pending.values()]:
                if details_of(trial).level == level:
                    view.add_pending(trial, asked=True)
                    if trial.number not in self.pending:
                        view.end_pending(trial)
            self._views[level] = view
        return self._views[level]

    def match(self, points: np.ndarray) -> list[Trial | None]:
        """Give each point the oldest pending trial left that equals it, or else rounds to it."""
        waiting = [trial for trial in self.pending.values() if trial.status == Status.PENDING]
        table = np.reshape([*map(self.encoded, waiting)], (-1, points.shape[1]))
        matches: list[Trial | None] = []
        for encoded in points:
            gaps = np.abs(table - encoded)
            alike = ~gaps.any(axis=1)
            if len(waiting) and not alike.any():
                alike = (gaps <= rounding_error(encoded)).all(axis=1)
            matches.append(waiting[alike.argmax()] if alike.any() else None)
            table[np.flatnonzero(alike)[:1]] = np.inf
        return matches

    def open(
        self,
        encoded: np.ndarray,
        proposal: Proposal | None = None,
        asked: bool = True,
        u: np.ndarray | None = None,
    ) -> Trial:
        """Start a trial, by default at full fidelity. `u` is for a point outside the space."""
        proposal = proposal or Proposal()
        details = Details(encoded, proposal.level, proposal.proposed_by)
        trial = Trial(self.count, self.encoding.to_unit(encoded) if u is None else u, details)
        self._proposals.keep(trial.number, proposal)
        if u is None:
            self._by_point[point_key(encoded, details.level)] = trial
        self.add_pending(trial, asked)
        if details.level in self._views:
            self._views[details.level].add_pending(trial, asked=True)
        return trial

    def hold(self, trial: Trial, outcome: Outcome, encoded: np.ndarray, allowed: bool) -> None:
        """Give a trial its result, at the point that was evaluated."""
        details = details_of(trial)
        if not np.array_equal(encoded, details.encoded):
            # The point that was asked counts as tried too, unless that would hide one of few.
            if self.space.size < math.inf and not self.encoding.outside(encoded, rounded=False):
                self._forget_point(trial)
            details.encoded = encoded
            trial.u = self.encoding.to_unit(encoded)
            self._by_point[point_key(encoded, details.level)] = trial
        trial.status = outcome.status
        trial.value = self.sign * float(np.ravel(outcome.fun)[0])
        trial.violation = outcome.violation
        self._scale_violation(trial)
        if outcome.jac is not None and (conditions := self.encoding.conditions):
            outcome = replace(outcome, jac=np.where(conditions.active(encoded), outcome.jac, 0.0))
        details.outcome = outcome
        details.allowed = allowed
        self.lengths = check_lengths([outcome], self.lengths)
        self.held.append(trial)

    def release(self) -> Iterator[Trial]:
        """End the held trials one at a time, in the order that they were started."""
        held = sorted(self.held, key=lambda trial: trial.number)
        self.held = []
        for trial in held:
            self.end_pending(trial)
            if view := self._views.get(details_of(trial).level):
                view.end_pending(trial)
            if trial.status == Status.CANCELLED:
                self._forget_point(trial)
            elif trial.violation is not None:
                self._update_units()
            yield trial

    def exclude(self, trials: list[Trial]) -> None:
        """Unrank trials that turn out not to count. Their points may be evaluated again."""
        for trial in trials:
            details_of(trial).allowed = False
            self._forget_point(trial)
        for table in (self, *self._views.values()):
            table.rank_afresh()

    def _update_units(self) -> None:
        self._n_with_violations += 1
        if self._n_with_violations > units.ROUNDS * (self.space.dim + 2):
            return
        self.units = units.measure_units(self.violations)
        for trial in [*self.finished, *self.pending.values()]:
            self._scale_violation(trial)
        for table in (self, *self._views.values()):
            table.units = self.units
            table.rank_afresh()

    def _scale_violation(self, trial: Trial) -> None:
        if trial.violation is not None:
            details_of(trial).scaled_violation = units.in_units(trial.violation, self.units)

    def _forget_point(self, trial: Trial) -> None:
        details = details_of(trial)
        key = point_key(details.encoded, details.level)
        if self._by_point.get(key) is trial:
            del self._by_point[key]
