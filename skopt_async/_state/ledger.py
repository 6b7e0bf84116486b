"""What has been asked and told, and the result that it adds up to. It knows no strategy."""

import copy
import math
import pprint
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.outcome import Outcome
from skopt_async._state.history import History


class Code(IntEnum):
    """The result's `status`."""

    NORMAL = 0
    NOTHING_FEASIBLE = 1
    HUNG = 2
    EXCEPTION = 3
    CALLBACK = 99  # as in scipy


class Result(OptimizeResult):
    """scipy's result, whose own `repr` fails on some dicts, such as ``{0: 1, 1: 5}``."""

    def __repr__(self) -> str:
        shown = OptimizeResult(self)
        if isinstance(self.get("x"), dict):
            shown["x"] = pprint.pformat(self["x"], sort_dicts=False).replace("\n", "\n" + " " * 10)
        return repr(shown)


@dataclass
class Asked:
    """A point was handed out."""

    id: int
    row: np.ndarray
    given: bool = False  # from x0, not from the strategy
    started: float | None = None


@dataclass
class Told:
    """An evaluation ended. If its id was never asked, the point came from outside."""

    id: int
    row: np.ndarray
    status: Status
    outcome: Outcome = field(default_factory=Outcome)
    reports: list[tuple[float, float]] = field(default_factory=list)
    started: float | None = None
    finished: float | None = None
    worker: str | None = None
    counted: bool = True  # in nfev
    allowed: bool = True  # by the cheap constraints
    lost: bool = False  # with its worker
    retry: int | None = None  # the id of the point's next try, which is pending from now on


@dataclass(eq=False)
class Pending:
    """An evaluation that is out, with the earlier tries of its point."""

    evaluation: Evaluation
    row: np.ndarray
    tries: int = 0
    was_lost: bool = False


class Ledger:
    """The state that a sequence of `Asked` and `Told` records leads to.

    Parameters
    ----------
    history : History
        Empty.
    point : callable
        Makes a point from a row.
    """

    def __init__(self, history: History, point: Callable[[np.ndarray], Any]) -> None:
        self.history, self._point = history, point
        self.pending: dict[int, Pending] = {}
        self.counts: Counter[Status] = Counter()  # of the evaluations in nfev
        self.next_id = self.nfev = 0
        self.best: Evaluation | None = None
        self.n_violations = 0

    @property
    def failures(self) -> int:
        """How many evaluations failed or timed out."""
        return self.counts[Status.FAILED] + self.counts[Status.TIMEOUT]

    def new_id(self) -> int:
        """Reserve an id."""
        self.next_id += 1
        return self.next_id - 1

    def open(self, asked: Asked) -> Pending:
        """Add a pending evaluation."""
        self.next_id = max(self.next_id, asked.id + 1)
        evaluation = Evaluation(asked.id, self._point(asked.row), started=asked.started)
        self.pending[asked.id] = Pending(evaluation, asked.row)
        return self.pending[asked.id]

    def close(self, told: Told) -> Evaluation:
        """Move an evaluation to the history."""
        if told.id not in self.pending:
            self.open(Asked(told.id, told.row))
        pending = self.pending.pop(told.id)
        evaluation, outcome = pending.evaluation, told.outcome
        evaluation.x, evaluation.status = self._point(told.row), told.status
        evaluation.fun, evaluation.violation = outcome.fun, outcome.violation
        evaluation.error, evaluation.info = outcome.error, outcome.info
        evaluation.started, evaluation.finished = told.started, told.finished
        evaluation.reports, evaluation.worker = told.reports, told.worker
        self.history._evaluations.append(evaluation)
        self.counts[told.status] += told.counted
        self.nfev += told.counted
        if outcome.violation is not None:
            self.n_violations = len(outcome.violation)
        eligible = told.status == Status.COMPLETED and told.allowed
        if eligible and (self.best is None or _rank(evaluation) < _rank(self.best)):
            self.best = evaluation
        if told.retry is not None:
            again = self.open(Asked(told.retry, told.row))
            again.was_lost = pending.was_lost or told.lost
            again.tries = pending.tries + (again.was_lost == pending.was_lost)  # one loss is free
        return evaluation

    def summary(self, answer: tuple[Evaluation, float] | None) -> OptimizeResult:
        """Return the part of a result that costs the same however long the history."""
        if answer is None:
            return Result(x=None, fun=math.nan, maxcv=math.nan, nfev=self.nfev)
        best, value = answer
        return Result(x=copy.copy(best.x), fun=value, maxcv=maxcv(best), nfev=self.nfev)

    def result(
        self,
        answer: tuple[Evaluation, float] | None,
        reason: str,
        code: Code = Code.NORMAL,
        batch_size: int | None = None,
    ) -> OptimizeResult:
        """Return the whole result, which later evaluations do not change."""
        result = self.summary(answer)
        feasible = result.maxcv == 0
        message = f"{reason} {self.failures} of {self.nfev} evaluations failed."
        if self.counts[Status.PRUNED]:
            message += f" {self.counts[Status.PRUNED]} were pruned."
        if not feasible:
            message += " No feasible point was found."
        result.update(
            nit=math.ceil(self.nfev / (batch_size or 1)),
            success=feasible and code not in (Code.CALLBACK, Code.EXCEPTION),
            status=int(code or (Code.NORMAL if feasible else Code.NOTHING_FEASIBLE)),
            message=message,
            history=self.history[:],
        )
        return result


def maxcv(evaluation: Evaluation) -> float:
    """Return the largest violation of an expensive constraint; 0 if all are met."""
    return 0.0 if evaluation.violation is None else max(0.0, float(evaluation.violation.max()))


def _rank(evaluation: Evaluation) -> tuple[float, float, int]:
    return maxcv(evaluation), evaluation.fun, evaluation.id  # ties must not hang on timing
