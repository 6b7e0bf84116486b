"""What a user's strategy knows: every point so far, on the unit cube."""

import math
from dataclasses import dataclass, field

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome
from skopt_async._core.ranking import rank
from skopt_async.space import Space
from skopt_async.space._space import encoding_of

FIRST_CAPACITY = 64  # rows of the table, which doubles when it is full


@dataclass
class Details:
    """What the library knows of a trial besides its public attributes.

    Attributes
    ----------
    encoded : ndarray
        Its exact point.
    level : float or None
        Its fidelity, as `Fidelities` has it.
    proposed_by : str or None
    outcome : Outcome
    allowed : bool
        Whether it may be the answer, or might if it were at full fidelity.
    scaled_violation : ndarray or None
        Each violation in the unit of its constraint.
    """

    encoded: np.ndarray
    level: float | None = None
    proposed_by: str | None = None
    outcome: Outcome = field(default_factory=Outcome)
    allowed: bool = True
    scaled_violation: np.ndarray | None = None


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
    _details: Details = field(repr=False)
    value: float = math.nan
    violation: np.ndarray | None = None
    status: Status = Status.PENDING
    reports: list[tuple[float, float]] = field(default_factory=list)

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key, least for the best: the largest violation (0 if feasible), then the value.

        So that no constraint's units decide, each violation is divided by a spread of its recent
        numbers. Both parts are infinite if it has no value, or is a known result that may not be
        the answer.
        """
        return rank(self.value, self._details.scaled_violation, self._details.allowed)


def details_of(trial: Trial) -> Details:
    """Return the private part of a trial."""
    return trial._details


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
        self.count = 0
        self.asked = 0
        self.finished: list[Trial] = []
        self.pending: dict[int, Trial] = {}
        self.best: Trial | None = None
        self._space = space
        self._by_point: dict[bytes, Trial] = {}
        # These have a row for each finished trial, and room for more.
        self._points = np.empty((FIRST_CAPACITY, space.dim))
        self._values = np.empty((FIRST_CAPACITY, 1))  # a column for each objective
        self._violations = np.empty((FIRST_CAPACITY, 0))

    @property
    def points(self) -> np.ndarray:
        """The unit points of the finished trials, shape (n, dim). Read it; do not write to it."""
        return self._points[: len(self.finished)]

    @property
    def values(self) -> np.ndarray:
        """Their values, shape (n,); NaN for those that failed, timed out or were pruned."""
        return self._values[: len(self.finished), 0]

    @property
    def violations(self) -> np.ndarray:
        """Their expensive constraints, shape (n, m), where m may be 0; NaN where not given."""
        return self._violations[: len(self.finished)]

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
        return self._by_point.get(self._key(encoding_of(self._space).from_unit(u)))

    def _key(self, encoded: np.ndarray) -> bytes:
        return point_key(encoded)


def point_key(encoded: np.ndarray, level: float | None = None) -> bytes:
    """Return what is equal for two evaluations of one point at one fidelity."""
    numbers = encoded if level is None else np.append(encoded, level)
    return (numbers + 0.0).tobytes()  # adding zero makes -0.0 and 0.0 one point
