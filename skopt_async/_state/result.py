"""The result that a study adds up to, in scipy's form."""

from __future__ import annotations

import copy
import math
import pprint
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from skopt_async._core.evaluation import Status
from skopt_async._core.ranking import max_violation

if TYPE_CHECKING:  # An MPI rank unpickles a result without scikit-learn.
    from skopt_async._state.study import Answer, Study


class Code(IntEnum):
    """The result's `status`."""

    NORMAL = 0
    NOTHING_FEASIBLE = 1
    HUNG = 2
    EXCEPTION = 3
    NO_MINIMUM = 4
    CALLBACK = 99  # as in scipy


class Result(OptimizeResult):
    """scipy's result, whose own `repr` fails on some dicts, such as ``{0: 1, 1: 5}``."""

    def __repr__(self) -> str:
        shown = OptimizeResult(self)
        indent = "\n" + " " * (max(map(len, self), default=0) + 3)
        for name, value in self.items():
            if isinstance(value, dict):
                shown[name] = pprint.pformat(value, sort_dicts=False).replace("\n", indent)
        return repr(shown)


class Intermediate(Result):
    """A result so far. The points evaluated stand in for a population, and are listed on demand."""

    def __missing__(self, name: str) -> np.ndarray:
        if name not in ("population", "population_energies"):
            raise KeyError(name)
        return np.asarray(self.history.X if name == "population" else self.history.y)


def summarize(study: Study, answer: Answer | None) -> OptimizeResult:
    """Return the part of a result that costs the same however long the history."""
    result = Result(x=None, fun=math.nan * study.sign, maxcv=math.nan, nfev=study.nfev)
    if answer is not None:
        best, value = answer
        maxcv = max_violation(best.violation)
        result.update(x=copy.copy(best.x), fun=copy.copy(value), maxcv=maxcv)
    if study.objectives.several:
        result.pareto = study.pareto
    return result


def make_result(
    study: Study,
    answer: Answer | None,
    reason: str,
    code: Code = Code.NORMAL,
    batch_size: int | None = None,
) -> OptimizeResult:
    """Return the whole result, which later evaluations do not change."""
    result = summarize(study, answer)
    feasible = result.maxcv == 0
    message = f"{reason} {study.failures} of {study.nfev} evaluations failed."
    if study.counts[Status.PRUNED]:
        message += f" {study.counts[Status.PRUNED]} were pruned."
    if not feasible:
        at = " at full fidelity" if study.objectives.fidelities else ""
        message += f" No feasible point was found{at}."
    elif (worst := study.objectives.reference) is not None and any(study.sign * result.fun > worst):
        message += " No point of the front is within reference_point."
    result.update(
        nit=math.ceil(study.nfev / (batch_size or 1)),
        success=feasible and code not in (Code.CALLBACK, Code.EXCEPTION),
        status=int(code or (Code.NORMAL if feasible else Code.NOTHING_FEASIBLE)),
        message=message,
        history=study.history[:],
    )
    return result


def result_of(
    study: Study, reason: str, code: Code = Code.NORMAL, at_target: bool = False
) -> OptimizeResult:
    """Return the result so far of a study that has a strategy. `at_target` is success enough."""
    try:
        answer = study.answer()
    except Exception:
        if code != Code.EXCEPTION:
            raise
        answer = study.observed_answer()  # the strategy was cut off mid-step
    result = make_result(study, answer, reason, code, study.search.strategy.batch_size_)
    if not at_target and (doubt := _doubt(study)):
        withhold_success(result, doubt)
    return result


def withhold_success(result: OptimizeResult, doubt: str) -> None:
    """Take back a success, if the result is one, since its answer may be no minimum."""
    if result.success:
        result.update(success=False, status=result.status or int(Code.NO_MINIMUM))
        result.message += f" {doubt}"


def _doubt(study: Study) -> str | None:
    """Say why the answer of a run with an open bound may be no minimum, if it may."""
    trials = study.search.trials
    encoding = study.encoding
    if not encoding.is_open.any() or trials.is_minimum:
        return None
    if trials.endless:
        names = ", ".join(map(encoding.label, trials.endless))
        extreme = "maximum" if np.all(study.sign < 0) else "minimum"
        return (
            f"The function seems to have no {extreme}: it keeps improving, or levels off, as these "
            f"variables go towards an open bound: {names}. Give them bounds."
        )
    if study.search.problem.only_residuals:  # a fit judges that for itself
        return None
    return "The search has not converged: no evaluations near the answer show it to be the best."
