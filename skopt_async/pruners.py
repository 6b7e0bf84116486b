"""Rules that end an evaluation early, from the partial results that it reports.

Any ``pruner(evaluation, history) -> bool`` will do in their place.
"""

import bisect
import math
import statistics
from collections.abc import Sequence
from numbers import Real
from operator import itemgetter
from typing import Any

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._state.history import sign_of
from skopt_async._utils.checks import check_count

__all__ = ["MedianPruner", "ThresholdPruner"]


class MedianPruner:
    """Prune an evaluation whose report is worse than the median of others at the same step.

    The others are the completed evaluations, and the steps of each should increase. A report of
    NaN is worse than any number.

    Parameters
    ----------
    min_evaluations : int, default=5
        Prune only at a step that this many completed evaluations have reported.
    warmup : float, default=0
        Prune at no step below this one.
    """

    def __init__(self, min_evaluations: int = 5, warmup: float = 0) -> None:
        self.min_evaluations = check_count("min_evaluations", min_evaluations)
        self.warmup = _check_number("warmup", warmup)

    def __call__(self, evaluation: Evaluation, history: Sequence[Evaluation]) -> bool:
        """Say whether to prune an evaluation, by its last report.

        Parameters
        ----------
        evaluation : Evaluation
        history : History

        Returns
        -------
        bool
        """
        if not evaluation.reports or evaluation.reports[-1][0] < self.warmup:
            return False
        step, value = evaluation.reports[-1]
        found = (_at(each.reports, step) for each in history if each.status == Status.COMPLETED)
        sign = sign_of(history)
        others = [other for other in found if not math.isnan(other)]
        return len(others) >= self.min_evaluations and not sign * value <= sign * statistics.median(
            others
        )

    def __repr__(self) -> str:
        return f"MedianPruner(min_evaluations={self.min_evaluations}, warmup={self.warmup})"


class ThresholdPruner:
    """Prune an evaluation whose report leaves a range, or is NaN.

    Parameters
    ----------
    upper : float, default=inf
        Prune above this value.
    lower : float, default=-inf
        Prune below this value.
    warmup : float, default=0
        Prune at no step below this one.
    """

    def __init__(
        self, upper: float = math.inf, *, lower: float = -math.inf, warmup: float = 0
    ) -> None:
        self.upper, self.lower = _check_number("upper", upper), _check_number("lower", lower)
        self.warmup = _check_number("warmup", warmup)
        if lower > upper:
            raise ValueError(f"lower must not exceed upper; got lower={lower}, upper={upper}.")

    def __call__(self, evaluation: Evaluation, history: Sequence[Evaluation]) -> bool:
        """Say whether to prune an evaluation, by its last report.

        Parameters
        ----------
        evaluation : Evaluation
        history : History

        Returns
        -------
        bool
        """
        if not evaluation.reports:
            return False
        step, value = evaluation.reports[-1]
        return step >= self.warmup and not self.lower <= value <= self.upper

    def __repr__(self) -> str:
        return f"ThresholdPruner({self.upper}, lower={self.lower}, warmup={self.warmup})"


def _at(reports: list[tuple[float, float]], step: float) -> float:
    """Return the last value reported at a step, or NaN."""
    index = bisect.bisect_right(reports, step, key=itemgetter(0)) - 1
    return reports[index][1] if index >= 0 and reports[index][0] == step else math.nan


def _check_number(name: str, value: Any) -> float:
    number: float = value
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number; got {value!r}.")
    return number
