"""Tell a bug from bad luck: which results warn, and which end the run."""

from asyncio import CancelledError
from bdb import BdbQuit
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import MalformedResult, MisspeltKey, Outcome, ShortResult
from skopt_async._loop.rules import RAISE_WITHIN_DOMAIN, Rules
from skopt_async._state.record import Record
from skopt_async._utils.errors import FailureWarning, abridged
from skopt_async._utils.warn import warn

MIN_FAILURES = 20  # before giving up: a design in a mostly failing box should get its chance
MALFORMED_PER_SUCCESS = 10  # from which the few that succeeded are likelier to be at fault
MIN_EQUAL_READINGS = 5  # before a warning: a misread output is likelier than a plateau
MAX_WARNING = 1000  # characters of a failure's message that a warning quotes

_BUGS = (TypeError, NameError, AttributeError, ImportError, MalformedResult)
_NEVER_RAISED = ("NaN", "infinity", "timeout")
_MARK = "_failed_evaluation"  # an attribute, since the exception must keep the objective's own type


class RemoteTraceback(Exception):
    """The traceback of an exception from another process, shown as its cause."""


class FailurePolicy:
    """Watches the results of one call of `minimize`.

    Parameters
    ----------
    rules : Rules
        Of these it obeys `on_error`, `max_short` and `expected`. The caller reports expected causes
        in its own terms. Equal values then draw no warning either, since scores often tie.
    dim : int
        The number of variables.
    earlier : sequence of Record
        The results from before this call.
    """

    def __init__(self, rules: Rules, dim: int, earlier: Sequence[Record]) -> None:
        self._expected = rules.expected
        self._strict = rules.on_error != "continue"
        self._excuses_domain = rules.on_error == RAISE_WITHIN_DOMAIN
        self._patience = max(MIN_FAILURES, 2 * (dim + 1))
        self._successes = 0
        self._failures = 0
        self._malformed = 0
        self._suspect: Outcome | None = None  # the first failure that could be a bug
        self._warned: set[str | None] = set()
        # The lengths of the short results so far. None once there has been any other result.
        self._max_short = rules.max_short
        has_value = any(record.outcome.status == Status.COMPLETED for record in earlier)
        self._short: list[int] | None = None if has_value else []
        # The points that gave each value. None once there is no more reason to warn.
        self._equal: dict[tuple[float, ...], set[bytes]] | None = None if self._expected else {}
        for record in earlier:
            self._count_equal(record)

    def see(self, record: Record) -> None:
        """Take note of a result that has been recorded; warn or raise if it calls for that."""
        outcome = record.outcome
        if outcome.status == Status.COMPLETED:
            self._successes += 1
        if self._count_equal(record):
            self._warn_of_equal(record)
        self._count_short(outcome.exception)
        if not outcome.failed or outcome.cause in self._expected:
            return
        self._failures += 1
        gets_a_free_try = record.lost and record.retry is not None
        if outcome.cause not in _NEVER_RAISED and not gets_a_free_try:
            obvious = isinstance(outcome.exception, MisspeltKey if self._successes else _BUGS)
            is_domain_error = isinstance(outcome.exception, ValueError | ArithmeticError)
            is_excused = self._excuses_domain and is_domain_error and self._successes > 0
            if (self._strict and not is_excused) or obvious:
                _end_run(as_exception(outcome))
            self._suspect = self._suspect or outcome
        # The search gives up a cheap level that fails, so only the true objective ends the run.
        if not self._successes and self._failures >= self._patience and record.level is None:
            self.give_up()
        if isinstance(outcome.exception, MalformedResult):
            self._count_malformed(outcome.exception)
        if outcome.cause not in self._warned:
            self._warned.add(outcome.cause)
            warning = FailureWarning(
                f"Evaluation {record.id} failed: {abridged(outcome.at_length, MAX_WARNING)}\n",
                "The run goes on. Further failures of this kind are only recorded, each with its "
                "cause in result.history[i].error.",
            )
            warn(warning)

    def _count_malformed(self, exception: MalformedResult) -> None:
        """End the run if nearly all are, as when the first vector was cut short."""
        self._malformed += 1
        if self._malformed >= max(self._patience, MALFORMED_PER_SUCCESS * self._successes):
            _end_run(
                exception,
                f"{self._malformed} results were malformed and only {self._successes} were not, "
                "so the run ended. The first vector sets the length, and may be the faulty one.",
            )

    def _count_short(self, exception: BaseException | None) -> None:
        """End the run if its first results are equally short, as bad points would hardly be."""
        if self._short is None or not isinstance(exception, ShortResult):
            self._short = None
            return
        self._short.append(exception.length)
        if len(self._short) == self._max_short and len(set(self._short)) == 1:
            _end_run(exception, 'If the program may stop early, set on_error = "continue".')

    def _count_equal(self, record: Record) -> bool:
        """Say whether enough points have given this value, and none another."""
        outcome = record.outcome
        if self._equal is None or outcome.status != Status.COMPLETED:
            return False
        points = self._equal.setdefault(tuple(np.ravel(outcome.fun)), set())
        points.add(record.encoded.tobytes())
        # A search for a feasible point may well have a constant objective.
        if len(self._equal) > 1 or outcome.violation is not None:
            self._equal = None
            return False
        return len(points) >= (self._patience if outcome.source is None else MIN_EQUAL_READINGS)

    def _warn_of_equal(self, record: Record) -> None:
        self._equal = None
        advice = "Check that the objective depends on x, and that the bounds are not on a plateau."
        if (source := record.outcome.source) is not None:
            advice = (
                f"It was {source}. If that is not the result, say where it is with parse; if it "
                "is, check that the variables reach the program."
            )
        warn(
            f"Every evaluation so far gave the same value, {record.outcome.fun!r}. {advice}",
            RuntimeWarning,
        )

    def give_up(self) -> None:
        """Raise the first failure that could be a bug, if there was one."""
        if self._suspect is None:
            return
        exception = as_exception(self._suspect)
        if not isinstance(exception, Exception):  # sys.exit(0) would end the script in silence
            exception = RuntimeError(self._suspect.error)
        which = "evaluation at full fidelity" if self._successes else "evaluation"
        note = f"No {which} has succeeded, and {self._failures} have failed, so the run ended."
        _end_run(exception, note)


def _end_run(exception: BaseException, note: str | None = None) -> NoReturn:
    """Raise the exception of a failed evaluation. Its class may be frozen, so go by its `vars`."""
    vars(exception)[_MARK] = True
    if note is not None:
        vars(exception).setdefault("__notes__", []).append(note)
    raise exception


def is_of_evaluation(exception: BaseException) -> bool:
    """Say whether what ended a run was a failed evaluation, and not a fault of the run itself."""
    return _MARK in vars(exception)


def ends_run(exception: BaseException | None) -> bool:
    """Say whether an exception from the objective is an interruption, not a failure."""
    ordinary = exception is None or isinstance(exception, Exception | SystemExit | CancelledError)
    return not ordinary or isinstance(exception, BdbQuit)


def as_exception(outcome: Outcome) -> BaseException:
    """Return a failure's own exception, with its traceback, or else one that describes it."""
    if (exception := outcome.exception) is None:
        kind = TypeError if outcome.cause in ("None", "text") else RuntimeError
        return kind(outcome.error)
    if exception.__traceback__ is None:
        cause = RemoteTraceback(f"in the worker:\n{outcome.error}")
        BaseException.__setattr__(exception, "__cause__", cause)  # even if its class is frozen
    return exception
