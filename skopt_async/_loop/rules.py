"""What a run is told to do, and when to stop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from skopt_async._core.evaluation import Evaluation
from skopt_async._search.problem import Problem
from skopt_async._state.history import History
from skopt_async._state.patience import Patience
from skopt_async._utils.checks import can_take, check_count, is_number, plain_number
from skopt_async._utils.late import scipy

# A private value of `on_error`. Without bounds a search is sure to leave a function's domain.
RAISE_WITHIN_DOMAIN = "raise, but for a domain error"


@dataclass(frozen=True)
class Rules:
    """The checked arguments of `minimize` that the loop obeys. A limit not given is infinite.

    Attributes
    ----------
    expected : sequence of str
        Causes of failure that neither warn nor raise.
    max_short : int, optional
        The run ends if so many results at its start are all a `ShortResult` of one length.
    last_points : callable, optional
        Given how many points are wanted, and whether the patience is used up, it may return some.
        They go before the search's own.
    """

    maxtime: float = math.inf
    f_target: float | None = None
    timeout: float = math.inf
    retries: int = 0
    on_error: str = "continue"
    expected: Sequence[str] = ()
    max_short: int | None = None
    pruner: Callable[[Evaluation, History], bool] | None = None
    patience: Patience = field(default_factory=Patience)
    batch_size: int | None = None
    callbacks: Sequence[Callable[["scipy.optimize.OptimizeResult"], Any]] = ()
    last_points: Callable[[int, bool], Sequence[Any]] | None = None


def read_rules(
    problem: Problem,
    maxtime: Any = None,
    f_target: Any = None,
    timeout: Any = None,
    retries: Any = 0,
    on_error: Any = "continue",
    expected: Sequence[str] = (),
    max_short: int | None = None,
    pruner: Any = None,
) -> Rules:
    """Check the arguments that only the loop needs."""
    problem.refuse_conflicts(f_target=f_target is not None, pruner=pruner is not None)
    if pruner is not None and (isinstance(pruner, type) or not can_take(pruner, None, None)):
        raise TypeError(
            "pruner must be like MedianPruner(), or a function of (evaluation, history); "
            f"got {pruner!r}."
        )
    if not isinstance(on_error, str) or on_error not in ("continue", "raise", RAISE_WITHIN_DOMAIN):
        raise ValueError(f'on_error must be "continue" or "raise"; got {on_error!r}.')
    return Rules(
        maxtime=_seconds("maxtime", maxtime),
        f_target=None if f_target is None else _number("f_target", f_target),
        timeout=_seconds("timeout", timeout),
        retries=check_count("retries", retries, least=0),
        on_error=on_error,
        expected=expected,
        max_short=max_short,
        pruner=pruner,
    )


def _number(name: str, value: Any) -> float:
    value = plain_number(value)
    if not is_number(value):
        raise TypeError(f"{name} must be a number or None; got {value!r}.")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number or None; got {value!r}.")
    return float(value)


def _seconds(name: str, value: Any) -> float:
    if value is None:
        return math.inf
    seconds = value.total_seconds() if isinstance(value, timedelta) else _number(name, value)
    if seconds <= 0:
        raise ValueError(
            f"{name} must be more than 0 seconds, or None for no limit; got {value!r}."
        )
    return seconds
