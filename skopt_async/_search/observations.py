"""The one table of observations, as the built-in strategies read it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome
from skopt_async._core.ranking import UNRANKED, Front, Rank, Ranking
from skopt_async._search.penalties import find_penalties
from skopt_async._search.problem import Problem
from skopt_async._search.proposal import Proposal, Proposals
from skopt_async._search.trials import FIRST_CAPACITY, Trial, Trials, details_of, point_key
from skopt_async._search.units import in_units
from skopt_async.space._space import encoding_of


class Observations(Trials):
    """`Trials`, with what the public interface leaves out. `TrialStore` alone changes it.

    A run's own table holds every trial. A *view* holds the same objects, but only those of one
    fidelity, so that a search can treat that fidelity as if there were no other.

    Attributes
    ----------
    problem : Problem
    level : float or None
        The fidelity whose trials are ranked and looked up.
    units : ndarray
        Of each expensive constraint; a single 1 until one has a result.
    sign : int
        The factor of the first objective's values and of the reports: -1 if it is maximized.
    """

    _n_in_front: int  # how many finished trials `front` has seen

    def __init__(
        self,
        problem: Problem,
        proposals: Proposals,
        by_point: dict[bytes, Trial],
        level: float | None = None,
    ) -> None:
        super().__init__(problem.space)
        self.problem = problem
        self.space = problem.space
        self.encoding = encoding_of(problem.space)
        self.level = level
        self.units = np.ones(1)
        self.sign = -1 if problem.objectives.maximize[0] else 1
        self._proposals = proposals
        self._by_point = by_point
        self._values = np.empty((FIRST_CAPACITY, problem.objectives.count))
        self._max_violations = np.empty(FIRST_CAPACITY)
        self._has_residuals = np.empty(FIRST_CAPACITY, dtype=bool)
        self.rank_afresh()

    # The columns

    @property
    def objective_values(self) -> np.ndarray:
        """The finished trials' values of every objective, shape (n, m). Less is better."""
        return self._values[: len(self.finished)]

    @property
    def max_violations(self) -> np.ndarray:
        """The first half of each finished trial's rank, shape (n,); 0 where it is feasible."""
        return self._max_violations[: len(self.finished)]

    @property
    def scaled_violations(self) -> np.ndarray:
        """`violations`, each in the unit of its constraint, so that they can be compared."""
        return in_units(self.violations, self.units)

    @property
    def has_residuals(self) -> np.ndarray:
        """Whether `residuals` has any for each finished trial."""
        return self._has_residuals[: len(self.finished)]

    @property
    def ordinary(self) -> np.ndarray:
        """Whether each finished trial has values that a model can use: no failure or penalty."""
        penalties = [find_penalties(self.points, column) for column in self.objective_values.T]
        return np.isfinite(self.values) & ~np.any(penalties, axis=0)

    @property
    def front(self) -> Front[int]:
        """The front of several objectives, whose members are indices of finished trials."""
        for index in range(self._n_in_front, len(self.finished)):
            self._front.add(index, (self._max_violations[index], self._values[index]), index)
        self._n_in_front = len(self.finished)
        return self._front

    # Single trials

    def encoded(self, trial: Trial) -> np.ndarray:
        """Return a trial's exact point."""
        return details_of(trial).encoded

    def outcome(self, trial: Trial) -> Outcome:
        """Return the whole result of a trial that has ended."""
        return details_of(trial).outcome

    def residuals(self, trial: Trial) -> np.ndarray | None:
        """Return residuals whose plain sum of squares is a trial's value, if it has any."""
        residuals = self.outcome(trial).residuals
        loss = self.problem.loss
        if residuals is None or self.sign < 0:
            return None
        if loss.is_linear:
            return residuals
        return np.sign(residuals) * np.sqrt(np.maximum(loss.terms(residuals)[0], 0))

    def at(self, encoded: np.ndarray) -> Trial | None:
        """Return the pending or finished trial at exactly this encoded point, if there is one."""
        return self._by_point.get(self._key(encoded))

    def has_tried(self, encoded: np.ndarray, level: float | None) -> bool:
        """Say whether a point has a pending or finished trial at some fidelity."""
        return point_key(encoded, level) in self._by_point

    # The proposals

    @property
    def proposal(self) -> Proposal:
        """The one that the strategy is making."""
        return self._proposals.current

    def begin_proposal(self) -> Proposal:
        """Drop the current proposal, and return a new one at this table's fidelity."""
        self._proposals.current = Proposal(self.level)
        return self._proposals.current

    def take_note(self, trial: Trial, owner: object) -> Any:
        """Remove and return the note that `owner` left on a trial's proposal; None if none."""
        return self._proposals.take_note(trial.number, owner)

    def pending_notes(self, owner: object) -> Iterator[Any]:
        """Yield the notes that `owner` left on the proposals of the pending trials."""
        return self._proposals.notes(self.pending, owner)

    # What `TrialStore` calls

    def add_pending(self, trial: Trial, asked: bool) -> None:
        """Take in a trial that has been started."""
        self.pending[trial.number] = trial
        self.count += 1
        self.asked += asked

    def end_pending(self, trial: Trial) -> None:
        """Give a trial that has ended its row, or forget it if it was cancelled."""
        del self.pending[trial.number]
        if trial.status == Status.CANCELLED:
            self.asked -= 1
            return
        row = len(self.finished)
        violation = () if trial.violation is None else trial.violation
        self._make_room(row, len(violation))
        self._points[row] = trial.u
        self._values[row] = self.problem.objectives.sign * self.outcome(trial).fun
        self._violations[row] = math.nan if trial.violation is None else violation
        self._has_residuals[row] = self.outcome(trial).residuals is not None and self.sign > 0
        self.finished.append(trial)
        self._rank(row)

    def rank_afresh(self) -> None:
        """Rank the finished trials from the start, as when some have ceased to count."""
        self.best = None
        self._ranking = Ranking[Trial]()
        self._front = Front[int](self.problem.objectives)
        self._n_in_front = 0
        for row in range(len(self.finished)):
            self._rank(row)

    def _rank(self, row: int) -> None:
        trial = self.finished[row]
        rank: Rank = trial.rank if details_of(trial).level == self.level else UNRANKED
        self._max_violations[row] = rank[0]
        self._ranking.add(trial, rank, trial.number)
        self.best = self._ranking.best

    def _make_room(self, row: int, n_violations: int) -> None:
        if row == len(self._points):
            self._points = _doubled(self._points)
            self._values = _doubled(self._values)
            self._violations = _doubled(self._violations)
            self._max_violations = _doubled(self._max_violations)
            self._has_residuals = _doubled(self._has_residuals)
        if n_violations > self._violations.shape[1]:  # the first result that has any
            self._violations = np.full((len(self._points), n_violations), math.nan)

    def _key(self, encoded: np.ndarray) -> bytes:
        return point_key(encoded, self.level)


def _doubled(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows, np.empty_like(rows)])
