"""What a strategy knows: every point so far, on the unit cube."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.fidelity import exact
from skopt_async._core.loss import SQUARES
from skopt_async._core.objectives import ONE_OBJECTIVE
from skopt_async._core.outcome import Outcome, check_lengths
from skopt_async._core.ranking import Ranking, rank
from skopt_async._search.proposal import Proposal
from skopt_async.space import Space
from skopt_async.space._rounding import rounding_error
from skopt_async.space._space import encoding_of


@dataclass(eq=False)
class Trial:
    """One point of a search, as a strategy sees it. All tries of the point are one trial.

    Attributes
    ----------
    number : int
        Counts from 0. While `Strategy.propose` runs, the trial that it is about to start will
        be number ``trials_.count``.
    u : ndarray of shape (dim,)
        Its point in the unit cube. An earlier result may lie up to 0.5 outside.
    value : float
        NaN unless `status` is ``"completed"``. Less is better: with `maximize` it is negated,
        and so are the reports.
    violation : ndarray or None
        One number per expensive constraint, feasible where all are <= 0.
    status : str
        As for `Evaluation`.
    reports : list of (step, value)
        The partial results so far.
    """

    number: int
    u: np.ndarray
    _encoded: np.ndarray = field(repr=False)
    value: float = math.nan
    violation: np.ndarray | None = None
    status: Status = Status.PENDING
    reports: list[tuple[float, float]] = field(default_factory=list)
    _outcome: Any = field(repr=False, default=None)
    _allowed: bool = field(repr=False, default=True)
    _level: float | None = field(repr=False, default=None)

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key, least for the best: the largest violation (0 if feasible), then the value.

        Both are infinite if it has no value, or is a known result that may not be the answer.
        """
        return rank(self.value, self.violation, self._allowed and self._level is None)


class Trials:
    """The record that a strategy reads, as ``self.trials_``. Nested strategies share one.

    Attributes
    ----------
    count : int
        How many trials have been started or told.
    asked : int
        How many of them count against the budget: all but the known results and the cancelled.
    finished : list of Trial
        Those that have ended, with or without a value, but were not cancelled.
    pending : dict of int to Trial
        Those still out, by number, oldest first.
    best : Trial or None
        The completed trial of least `Trial.rank`, among those that may be the answer.
    """

    def __init__(self, space: Space) -> None:
        self.count = self.asked = 0
        self.finished: list[Trial] = []
        self.pending: dict[int, Trial] = {}
        self.best: Trial | None = None
        self._space = space
        self._by_point: dict[bytes, Trial] = {}
        # Each line is a unit point, its value, the first half of its rank, and its violations.
        self._table = np.empty((64, space.dim + 2))

    @property
    def points(self) -> np.ndarray:
        """The unit points of the finished trials, shape (n, dim). Read it; do not write to it."""
        return self._table[: len(self.finished), : self._space.dim]

    @property
    def values(self) -> np.ndarray:
        """Their values, shape (n,); NaN for those that failed, timed out or were pruned."""
        return self._table[: len(self.finished), self._space.dim]

    @property
    def violations(self) -> np.ndarray:
        """Their expensive constraints, shape (n, m), where m may be 0; NaN where not given."""
        return self._table[: len(self.finished), self._space.dim + 2 :]

    @property
    def pending_points(self) -> np.ndarray:
        """The unit points of the pending trials, shape (p, dim)."""
        points = [trial.u for trial in self.pending.values()]
        return np.array(points).reshape(len(points), self._space.dim)

    def find(self, u: np.ndarray) -> Trial | None:
        """Return the pending or finished trial at exactly this unit point, if there is one.

        Parameters
        ----------
        u : ndarray of shape (dim,)

        Returns
        -------
        Trial or None
        """
        return self._by_point.get(_key(encoding_of(self._space).from_unit(u)))


class TrialStore(Trials):
    """`Trials` with the means to change it, which are not part of the public interface.

    Attributes
    ----------
    proposal : Proposal
        The one that the strategy is making.
    objectives : Objectives
        With several, a trial's `value` is that of the first, and its `outcome` has them all.
    loss : Loss
        What makes a value of residuals.
    spent : Fraction
        The study's `spent` when it last asked, plus the cost of the trials opened since. Only the
        study knows of retries and cancellations, and only this of a batch that is half proposed.
    held : list of Trial
        Those that have ended, but count as pending until they are released.
    lengths : dict of str to int
        The length of each kind of vector that the results have had.
    to_kill, stop_reason
        A strategy's requests to whoever runs the evaluations.
    """

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self.space, self.encoding, self.proposal = space, encoding_of(space), Proposal()
        self.objectives, self.loss = ONE_OBJECTIVE, SQUARES
        self.spent = Fraction()
        self.held: list[Trial] = []
        self.lengths: dict[str, int] = {}
        self.to_kill: list[Trial] = []
        self.stop_reason: str | None = None
        self._ranking = Ranking[Trial]()
        self._proposals: dict[int, Proposal] = {}  # by trial, of which a wrapper may pass a copy

    @property
    def sign(self) -> int:
        """The factor of the objective's values and reports: -1 if it is maximized."""
        return -1 if self.objectives.maximize[0] else 1

    @property
    def max_violations(self) -> np.ndarray:
        """The first half of each finished trial's rank, shape (n,); 0 where it is feasible."""
        return self._table[: len(self.finished), self._space.dim + 1]

    def encoded(self, trial: Trial) -> np.ndarray:
        """Return a trial's exact point."""
        return trial._encoded

    def outcome(self, trial: Trial) -> Outcome:
        """Return the whole result of a trial that has ended."""
        return trial._outcome

    def level(self, trial: Trial) -> float | None:
        """Return a trial's fidelity, as `Fidelities` has it."""
        return trial._level

    def allowed(self, trial: Trial) -> bool:
        """Say whether a trial may be the answer, or might if it were at full fidelity."""
        return trial._allowed

    def affords(self, level: float | None) -> bool:
        """Say whether `maxcost` allows another evaluation at this level."""
        fidelities = self.objectives.fidelities
        return fidelities is None or fidelities.affords(level, self.spent)

    def take_note(self, trial: Trial, owner: object) -> Any:
        """Remove and return the note that `owner` left on a trial's proposal; None if none."""
        proposal = self._proposals.pop(trial.number, Proposal())
        note = proposal.take(owner)
        if proposal.has_notes:
            self._proposals[trial.number] = proposal
        return note

    def pending_notes(self, owner: object) -> Iterator[Any]:
        """Yield the notes that `owner` left on the proposals of the pending trials."""
        proposals = (self._proposals.get(number) for number in self.pending)
        notes = (proposal.note(owner) for proposal in proposals if proposal)
        return (note for note in notes if note is not None)

    def at(self, encoded: np.ndarray, level: float | None = None) -> Trial | None:
        """Return the pending or finished trial at exactly this encoded point, if there is one."""
        return self._by_point.get(_key(encoded, level))

    def match(self, points: np.ndarray) -> list[Trial | None]:
        """Give each point the oldest pending trial left that equals it, or else rounds to it."""
        waiting = [trial for trial in self.pending.values() if trial.status == Status.PENDING]
        table = np.reshape([trial._encoded for trial in waiting], (-1, points.shape[1]))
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
        level: float | None = None,
    ) -> Trial:
        """Start a trial. `u` is for a point that is outside the space."""
        trial = Trial(self.count, self.encoding.to_unit(encoded) if u is None else u, encoded)
        trial._level = level
        if asked and (fidelities := self.objectives.fidelities):
            self.spent += exact(fidelities.costs.get(level, 0.0))
        if proposal is not None and proposal.has_notes:
            self._proposals[trial.number] = proposal
        self.pending[trial.number] = trial
        if u is None:
            self._by_point[_key(encoded, level)] = trial
        self.count += 1
        self.asked += asked
        return trial

    def hold(self, trial: Trial, outcome: Outcome, encoded: np.ndarray, allowed: bool) -> None:
        """Give a trial its result, at the point that was evaluated."""
        if not np.array_equal(encoded, trial._encoded):
            # The point that was asked counts as tried too, unless that would hide one of few.
            if self.space.size < math.inf and not self.encoding.outside(encoded, rounded=False):
                self._forget_point(trial)
            trial._encoded, trial.u = encoded, self.encoding.to_unit(encoded)
            self._by_point[_key(encoded, trial._level)] = trial
        trial.status, trial.value, trial.violation = (
            outcome.status,
            self.sign * float(np.ravel(outcome.fun)[0]),
            outcome.violation,
        )
        if outcome.jac is not None and (conditions := self.encoding.conditions):
            outcome = replace(outcome, jac=np.where(conditions.active(encoded), outcome.jac, 0.0))
        trial._outcome, trial._allowed = outcome, allowed
        self.lengths = check_lengths([outcome], self.lengths)
        self.held.append(trial)

    def release(self) -> Iterator[Trial]:
        """Close the held trials one at a time, in the order that they were started."""
        held, self.held = sorted(self.held, key=lambda trial: trial.number), []
        for trial in held:
            del self.pending[trial.number]
            if trial.status == Status.CANCELLED:
                self.asked -= 1
                self._forget_point(trial)
            else:
                self._append(trial)
            yield trial

    def exclude(self, trials: list[Trial]) -> None:
        """Unrank trials that turn out not to count. Their points may be evaluated again."""
        for trial in trials:
            trial._allowed = False
            self._forget_point(trial)
        self._ranking = Ranking()
        for index, trial in enumerate(self.finished):
            self.max_violations[index] = trial.rank[0]
            self._ranking.add(trial, trial.rank, trial.number)
        self.best = self._ranking.best

    def _forget_point(self, trial: Trial) -> None:
        if self.at(trial._encoded, trial._level) is trial:
            del self._by_point[_key(trial._encoded, trial._level)]

    def _append(self, trial: Trial) -> None:
        violation = () if trial.violation is None else trial.violation
        line = [*trial.u, trial.value, trial.rank[0], *violation]
        n, (capacity, width) = len(self.finished), self._table.shape
        if n == capacity or len(line) > width:
            more = (0, capacity if n == capacity else 0), (0, max(len(line) - width, 0))
            self._table = np.pad(self._table, more, constant_values=np.nan)
        self._table[n] = line + [math.nan] * (width - len(line))
        self.finished.append(trial)
        self._ranking.add(trial, trial.rank, trial.number)
        self.best = self._ranking.best


def _key(encoded: np.ndarray, level: float | None = None) -> bytes:
    encoded = encoded if level is None else np.append(encoded, level)
    return (encoded + 0.0).tobytes()  # adding zero makes -0.0 and 0.0 one point
