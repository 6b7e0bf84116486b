"""The one result record, and how whatever an objective returns is read into it."""

import contextlib
import math
import reprlib
import traceback
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.folders import Folder
from skopt_async._core.loss import SQUARES, Loss
from skopt_async._utils.errors import Explained, abridged, parts_of, sentences
from skopt_async._utils.pickling import portable_exception, portable_info

# The fields of `Outcome` that are arrays, each with one length throughout a run.
VECTORS = ("violation", "residuals")
MAX_RESIDUALS = 1_000_000  # of one evaluation: 8 MB in memory, and 20 MB in a checkpoint
MAX_MESSAGE = 5000  # characters of a failure's summary and message; its `error` is always whole

# Keys that mean "violation" elsewhere. Kept in `info`, they would be ignored in silence.
_OTHER_SPELLINGS = {"cons", "constr", "constraint", "constraints", "constraint_values", "maxcv"}


class MalformedResult(Explained, ValueError):
    """The objective's return value has the wrong shape: a bug, not a bad point."""


class MisspeltKey(MalformedResult):
    """The objective's constraints are under a key that would be ignored."""


class ShortResult(Explained, ValueError):
    """A result has only `length` entries, which may be a bug or a program that stopped early."""

    length: int


@dataclass(frozen=True)
class Outcome:
    """The result of a call: a value, or the reason why there is none.

    It travels unchanged from the worker to the checkpoint, the history and the strategy.

    Attributes
    ----------
    fun : float or ndarray
        NaN unless it completed; an array if it did with several objectives.
    jac : ndarray or None
        Of the residuals if there are any, or else of the value.
    cause : str or None
        One short name for a kind of failure: ``"NaN"``, ``"infinity"``, ``"None"``, ``"text"``,
        ``"timeout"``, ``"crash"``, ``"lost"``, ``"told"``, or the name of an exception's type.
    error : str or None
        The failure in full, with the traceback if there is one.
    message : str or None
        The failure without the traceback, where `error` says more.
    summary : str or None
        What all failures of the same cause and words have in common, where `error` says more.
    """

    status: Status = Status.PENDING
    fun: Any = math.nan
    violation: np.ndarray | None = None
    info: dict[Any, Any] = field(default_factory=dict)
    residuals: np.ndarray | None = None
    jac: np.ndarray | None = None
    cause: str | None = None
    error: str | None = None
    message: str | None = None
    summary: str | None = None
    # The rest is for the run that gets the result, and is not stored.
    exception: BaseException | None = None
    source: str | None = None  # where a `Command` read the value
    folders: tuple[Folder, ...] = ()  # to remove if the run accepts the lengths of the vectors
    ignored_residuals: bool = False  # whether they came beside "fun", and so went into `info`

    @property
    def failed(self) -> bool:
        """Whether it failed or timed out."""
        return self.status in (Status.FAILED, Status.TIMEOUT)

    @property
    def briefly(self) -> str:
        """Its summary, or else the error's first line.

        A result of an earlier version has no cause either, and only its last line may tell that.
        """
        lines = (self.error or "").strip().splitlines() or [""]
        adds_to_it = self.cause is None and lines[-1].strip() not in lines[0]
        return self.summary or (f"{lines[0]} {lines[-1].strip()}" if adds_to_it else lines[0])

    @property
    def at_length(self) -> str:
        """Its message. Without one, the whole error."""
        return self.message or self.error or ""

    def __getstate__(self) -> dict[str, Any]:
        # An extra that does not pickle must not cost the result.
        exception = None if self.exception is None else portable_exception(self.exception)
        return vars(self) | {"info": portable_info(self.info), "exception": exception}


def failure(cause: str, error: str, **more: Any) -> Outcome:
    """Return the outcome of a call that failed."""
    return Outcome(Status.FAILED, cause=cause, error=error, **more)


def read_exception(exception: BaseException) -> Outcome:
    """Describe what the objective raised: its type and message first, then the traceback."""
    cause = type(exception).__name__
    first, *rest = parts_of(exception)
    if isinstance(exception, Explained):
        summary = f"{first} {exception.last_words}".strip()
        message = sentences(first, *rest)
        # Its own type is private, so name the one that the user can catch.
        public = next(kind for kind in type(exception).__mro__ if kind.__module__ == "builtins")
        lines = [f"{public.__name__}: {exception}", *getattr(exception, "__notes__", ())]
        error = "\n".join(lines) + "\n"
    else:
        summary = f"{cause}: {first}" if first else cause
        message = sentences(summary, *rest)
        error = "".join(traceback.format_exception_only(exception))
    if not isinstance(exception, MalformedResult):  # Its traceback is only of our own code.
        frames = exception.__traceback__ and exception.__traceback__.tb_next  # skip our own call
        error += "\n" + "".join(traceback.format_exception(type(exception), exception, frames))
    return failure(
        cause,
        error.rstrip(),
        message=abridged(message, MAX_MESSAGE),
        summary=abridged(summary, MAX_MESSAGE),
        exception=exception,
    )


def read_outcome(returned: Any, loss: Loss = SQUARES, n_objectives: int = 1) -> Outcome:
    """Read a number or a mapping; raise `MalformedResult` if it cannot be one result."""
    if isinstance(returned, Outcome):
        return returned
    info: dict[Any, Any] = {}
    violation = None
    residuals = None
    if isinstance(returned, Mapping):
        info = dict(returned)
        _check_keys(info)
        violation = _read_violation(info.pop("violation", None))
        if "fun" in info:
            returned = info.pop("fun")
        elif n_objectives > 1:
            raise MalformedResult(
                f'With n_objectives={n_objectives} a mapping needs the values under "fun"; '
                '"residuals" alone would make one value.'
            )
        elif (returned := info.pop("residuals")) is not None:
            residuals = _read_residuals(returned)
            if len(bad := np.flatnonzero(~np.isfinite(residuals))):
                error = (
                    f"{len(bad)} of {len(residuals)} residuals were not finite: "
                    f"residual {bad[0]} was {residuals[bad[0]]}."
                )
                return _not_finite(residuals, "residuals", error, info)
            returned = loss.value(residuals)
    if returned is None:
        return failure("None", "The objective returned None.", info=info)
    if isinstance(returned, str | bytes):
        error = f"The objective returned text, not a number: {reprlib.repr(returned)}."
        return failure("text", error, info=info)
    value = read_number(returned) if n_objectives == 1 else _read_values(returned, n_objectives)
    if not np.isfinite(value).all():
        return _not_finite(value, "values", f"The objective returned {value}.", info)
    if violation is not None and not np.isfinite(violation).all():
        error = f"The objective's violation was {violation}."
        return _not_finite(violation, "violations", error, info)
    # A search for a front could not use them anyway, so there they are an extra like any other.
    ignored = n_objectives == 1 and info.get("residuals") is not None
    return Outcome(Status.COMPLETED, value, violation, info, residuals, ignored_residuals=ignored)


def _not_finite(numbers: Any, name: str, error: str, info: dict[Any, Any]) -> Outcome:
    cause = "NaN" if np.isnan(numbers).any() else "infinity"
    # The error of a vector quotes its other numbers, which differ from one failure to the next.
    summary = f"The objective returned {cause} among its {name}." if np.ndim(numbers) else None
    return failure(cause, error, summary=summary, info=info)


def list_results(results: Any) -> list[Any]:
    """Return several results as a list, and a single one as a list of one."""
    if hasattr(results, "__array__") and not np.iterable(results):
        results = np.asarray(results).tolist()
    several = np.iterable(results) and not isinstance(results, Mapping | str | bytes)
    return list(results) if several else [results]


def check_lengths(outcomes: Iterable[Outcome], known: dict[str, int]) -> dict[str, int]:
    """Return the length of each kind of vector; refuse one that differs from those `known`."""
    for outcome in outcomes:
        for name in VECTORS:
            if (vector := getattr(outcome, name)) is not None:
                known = {name: len(vector)} | known
                if len(vector) != known[name]:
                    raise MalformedResult(
                        f'"{name}" must have the same length every time; '
                        f"got lengths {sorted([known[name], len(vector)])}."
                    )
    return known


def _check_keys(mapping: dict[Any, Any]) -> None:
    if "fun" not in mapping and "residuals" not in mapping:
        raise MalformedResult(
            'A mapping from the objective needs its value under "fun", or "residuals" to be '
            f"squared and summed; got keys {list(mapping)}."
        )
    if "violation" in mapping:
        return
    for key in mapping:
        name = str(key).lower()
        if name in _OTHER_SPELLINGS or get_close_matches(name, ["violation"], cutoff=0.88):
            raise MisspeltKey(
                f"The objective returned the key {key!r}, which would be ignored. Expensive "
                'constraints go under "violation", feasible where all are <= 0; rename the '
                "key if it is something else."
            )


def read_number(returned: Any) -> float:
    """Read a real scalar, or anything that numpy reads as one number."""
    if type(returned) is float:
        return returned
    # `float` comes first: a tensor that records gradients allows it, but refuses numpy.
    if not isinstance(
        returned, np.ndarray | str | bytes | bytearray | memoryview | np.complexfloating
    ):
        with contextlib.suppress(TypeError, ValueError, RuntimeError):
            return _as_float(returned)
    size = 2 if isinstance(returned, list | tuple) else 1  # numpy refuses a ragged one
    with contextlib.suppress(TypeError, ValueError, RuntimeError):
        size = (array := np.asarray(returned)).size
        if size == 1 and np.ma.is_masked(returned):
            return math.nan
        if size == 1 and array.dtype.kind in "biufO" and not isinstance(array.item(), str):
            return _as_float(array.item())
    cure = (
        'Reduce several values to one, or for their sum of squares return {"residuals": ...}, '
        "or for their trade-off set n_objectives."
    )
    if size < 2:
        cure = f"This {type(returned).__name__} is {'not a real number' if size else 'empty'}."
    raise MalformedResult(
        'The objective must return one real number, or a mapping with one under "fun"; '
        f"got {reprlib.repr(returned)}. {cure}"
    )


def _read_values(returned: Any, count: int) -> np.ndarray:
    """Read a number per objective. A single one that is not finite is a failure of all."""
    with contextlib.suppress(TypeError, ValueError, RuntimeError):
        if isinstance(returned, np.ndarray):
            returned = np.ravel(returned) if returned.squeeze().ndim == 1 else returned
        parts = [] if isinstance(returned, Set | Mapping) else list_results(returned)
        values = np.array([math.nan if each is None else read_number(each) for each in parts])
        if len(values) == count or (len(values) == 1 and not np.isfinite(values[0])):
            return values
    raise MalformedResult(
        f"With n_objectives={count} the objective must return {count} real numbers, or a mapping "
        f'with a list of them under "fun"; got {reprlib.repr(returned)}.'
    )


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf


def _read_residuals(given: Any) -> np.ndarray:
    """Copy them into one row, without those that are masked."""
    numbers = np.empty(0)
    with contextlib.suppress(TypeError, ValueError):
        if not (isinstance(given, str | bytes) or np.iscomplexobj(given)):
            numbers = np.array(given.compressed() if np.ma.isMA(given) else given, float).ravel()
    if not 0 < len(numbers) <= MAX_RESIDUALS:
        raise MalformedResult(
            f"The residuals must be 1 to {MAX_RESIDUALS} real numbers; got {reprlib.repr(given)}."
        )
    return numbers


def _read_violation(violation: Any) -> np.ndarray | None:
    if violation is None:
        return None
    try:
        numbers = np.array(violation, dtype=float).ravel()
    except (TypeError, ValueError):
        raise MalformedResult(
            f'"violation" must be one number per constraint; got {reprlib.repr(violation)}.'
        ) from None
    return numbers if numbers.size else None
