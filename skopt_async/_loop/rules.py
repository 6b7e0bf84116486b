"""What a run is told to do, and when to stop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from skopt_async._core.evaluation import Evaluation
from skopt_async._state.history import History
from skopt_async._state.patience import Patience
from skopt_async._utils.late import scipy


@dataclass(frozen=True)
class Rules:
    """The checked arguments of `minimize` that the loop obeys. A limit not given is infinite."""

    maxfev: float
    maxtime: float
    f_target: float | None
    patience: Patience
    batch_size: int | None
    timeout: float
    retries: int
    on_error: str
    expected: Sequence[str]
    pruner: Callable[[Evaluation, History], bool] | None
    callbacks: Sequence[Callable[["scipy.optimize.OptimizeResult"], Any]]
    # Given how many points are wanted and the budget left, it may return some, to go first.
    last_points: Callable[[int, float], Sequence[Any]] | None = None
