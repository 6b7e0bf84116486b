"""What a strategy knows: every point so far, on the unit cube."""

import math
from dataclasses import dataclass, field

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async.space import Space
from skopt_async.space._rounding import rounding_error


@dataclass(eq=False)
class Trial:
    """One point of a search, as a strategy sees it. All tries of the point are one trial.

    Attributes
    ----------
    number : int
        Counts from 0. While `Strategy.propose` runs, the trial that it is about to start will
        be number ``trials_.count``.
    u : ndarray of shape (dim,)
        Its place in the unit cube.
    value : float
        NaN unless `status` is ``"completed"``.
    violation : ndarray or None
        One number per expensive constraint, feasible where all are <= 0.
    status : str
        As for `Evaluation`.
    reports : list of (step, value)
        The partial results so far.
    """

    number: int
    u: np.ndarray
    _row: np.ndarray = field(repr=False)
    value: float = math.nan
    violation: np.ndarray | None = None
    status: Status = Status.PENDING
    reports: list[tuple[float, float]] = field(default_factory=list)

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key, least for the best: the largest violation (0 if feasible), then the value."""
        if self.status != Status.COMPLETED:
            return math.inf, math.inf
        worst = 0.0 if self.violation is None else max(float(self.violation.max()), 0.0)
        return worst, self.value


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
        The completed trial of least `Trial.rank`.
    """

    def __init__(self, space: Space) -> None:
        self.count = self.asked = 0
        self.finished: list[Trial] = []
        self.pending: dict[int, Trial] = {}
        self.best: Trial | None = None
        self._space = space
        self._by_row: dict[bytes, Trial] = {}
        self._table = np.empty((64, space.dim + 1))  # a place, its value, then its violations
        # Requests from a strategy to whoever runs the evaluations.
        self._to_kill: list[Trial] = []
        self._stop_reason: str | None = None

    @property
    def points(self) -> np.ndarray:
        """The places of the finished trials, shape (n, dim). Read it; do not write to it."""
        return self._table[: len(self.finished), : self._space.dim]

    @property
    def values(self) -> np.ndarray:
        """Their values, shape (n,); NaN for those that failed, timed out or were pruned."""
        return self._table[: len(self.finished), self._space.dim]

    @property
    def violations(self) -> np.ndarray:
        """Their expensive constraints, shape (n, m), where m may be 0; NaN where not given."""
        return self._table[: len(self.finished), self._space.dim + 1 :]

    @property
    def pending_points(self) -> np.ndarray:
        """The places of the pending trials, shape (p, dim)."""
        places = [trial.u for trial in self.pending.values()]
        return np.array(places).reshape(len(places), self._space.dim)

    def find(self, u: np.ndarray) -> Trial | None:
        """Return the pending or finished trial at exactly this place, if there is one.

        Parameters
        ----------
        u : ndarray of shape (dim,)

        Returns
        -------
        Trial or None
        """
        return self._at(self._space._from_unit(u))

    def _at(self, row: np.ndarray) -> Trial | None:
        return self._by_row.get(_key(row))

    def _open(self, row: np.ndarray, asked: bool = True) -> Trial:
        trial = Trial(self.count, self._space._to_unit(row), row)
        self.pending[trial.number] = self._by_row[_key(row)] = trial
        self.count += 1
        self.asked += asked
        return trial

    def _match(self, row: np.ndarray, taken: set[int]) -> Trial | None:
        """Find the oldest pending trial, not `taken`, that is `row` or else rounds to it."""
        waiting = [
            trial
            for trial in self.pending.values()
            if trial.status == Status.PENDING and trial.number not in taken
        ]
        if not waiting:
            return None
        gaps = np.abs(np.array([trial._row for trial in waiting]) - row)
        alike = ~gaps.any(axis=1)
        if not alike.any():
            alike = (gaps <= rounding_error(row)).all(axis=1)
        return waiting[int(alike.argmax())] if alike.any() else None

    def _move(self, trial: Trial, row: np.ndarray) -> None:
        """Record a trial where it was really evaluated. Both places count as tried."""
        trial._row, trial.u = row, self._space._to_unit(row)
        self._by_row[_key(row)] = trial

    def _close(self, trial: Trial) -> None:
        del self.pending[trial.number]
        if trial.status == Status.CANCELLED:
            self.asked -= 1
            if self._at(trial._row) is trial:
                del self._by_row[_key(trial._row)]
            return
        entry = [*trial.u, trial.value, *(() if trial.violation is None else trial.violation)]
        n, (capacity, width) = len(self.finished), self._table.shape
        if n == capacity or len(entry) > width:
            more = (0, capacity if n == capacity else 0), (0, max(len(entry) - width, 0))
            self._table = np.pad(self._table, more, constant_values=np.nan)
        self._table[n] = entry + [math.nan] * (width - len(entry))
        self.finished.append(trial)
        if trial.status == Status.COMPLETED and (self.best is None or trial.rank < self.best.rank):
            self.best = trial


def _key(row: np.ndarray) -> bytes:
    return (row + 0.0).tobytes()  # adding zero makes -0.0 and 0.0 one point
