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
from skopt_async._core.loss import SQUARES, Loss
from skopt_async._utils.pickling import portable_exception, portable_info

# The fields of `Outcome` that are arrays, each with one length throughout a run.
VECTORS = ("violation", "residuals")
MAX_RESIDUALS = 1_000_000  # of one evaluation: 8 MB in memory, and 20 MB in a checkpoint

# Keys that mean "violation" elsewhere. Kept in `info`, they would be ignored in silence.
_OTHER_SPELLINGS = {"cons", "constr", "constraint", "constraints", "constraint_values", "maxcv"}


class MalformedResult(ValueError):
    """The objective's return value has the wrong shape: a bug, not a bad point."""


class MisspeltKey(MalformedResult):
    """The objective's constraints are under a key that would be ignored."""


@dataclass(frozen=True)
class Outcome:
    """The result of a call: a value, or the reason why there is none.

    It travels unchanged from the worker to the checkpoint, the history and the strategy. `fun`
    is NaN unless it completed. `cause` is one short name for a kind of failure (``"NaN"``,
    ``"infinity"``, ``"None"``, ``"text"``, an exception's type), and `error` says it in full.
    """

    status: Status = Status.PENDING
    fun: Any = math.nan  # a float; an array if it completed with several objectives
    violation: np.ndarray | None = None
    info: dict[Any, Any] = field(default_factory=dict)
    cause: str | None = None
    error: str | None = None
    exception: BaseException | None = None
    residuals: np.ndarray | None = None
    jac: np.ndarray | None = None  # of the residuals if there are any, or else of the value
    source: str | None = None  # where a `Command` read the value; for messages, and not stored

    @property
    def failed(self) -> bool:
        """Whether it failed or timed out."""
        return self.status in (Status.FAILED, Status.TIMEOUT)

    def __getstate__(self) -> dict[str, Any]:
        # An extra that does not pickle must not cost the result.
        exception = None if self.exception is None else portable_exception(self.exception)
        return vars(self) | {"info": portable_info(self.info), "exception": exception}


def failure(cause: str, error: str, **more: Any) -> Outcome:
    """Return the outcome of a call that failed."""
    return Outcome(Status.FAILED, cause=cause, error=error, **more)


def read_exception(exception: BaseException) -> Outcome:
    """Describe what the objective raised: its type and message first, then the traceback."""
    summary = "".join(traceback.format_exception_only(exception))
    frames = exception.__traceback__ and exception.__traceback__.tb_next  # skip our own call
    details = "".join(traceback.format_exception(type(exception), exception, frames))
    error = summary if isinstance(exception, MalformedResult) else f"{summary}\n{details}"
    return failure(type(exception).__name__, error.rstrip(), exception=exception)


def read_outcome(returned: Any, loss: Loss = SQUARES, n_objectives: int = 1) -> Outcome:
    """Read a number or a mapping; raise `MalformedResult` if it cannot be one result."""
    if isinstance(returned, Outcome):
        return returned
    info: dict[Any, Any] = {}
    violation = residuals = None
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
                error = f"{len(bad)} of {len(residuals)} residuals were not finite: residual "
                cause = "NaN" if np.isnan(residuals).any() else "infinity"
                return failure(cause, f"{error}{bad[0]} was {residuals[bad[0]]}.", info=info)
            returned = loss.value(residuals)
    if returned is None:
        return failure("None", "The objective returned None.", info=info)
    if isinstance(returned, str | bytes):
        error = f"The objective returned text, not a number: {reprlib.repr(returned)}."
        return failure("text", error, info=info)
    value = read_number(returned) if n_objectives == 1 else _read_values(returned, n_objectives)
    if not np.isfinite(value).all():
        cause = "NaN" if np.isnan(value).any() else "infinity"
        return failure(cause, f"The objective returned {value}.", info=info)
    if violation is not None and not np.isfinite(violation).all():
        cause = "NaN" if np.isnan(violation).any() else "infinity"
        return failure(cause, f"The objective's violation was {violation}.", info=info)
    return Outcome(Status.COMPLETED, value, violation, info, residuals=residuals)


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
