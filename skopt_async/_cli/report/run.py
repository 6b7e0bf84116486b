"""What the parts of a report need to know of a run."""

import math
from typing import Any

import numpy as np

from skopt_async._cli.report.markup import DIGITS, number
from skopt_async._core.evaluation import Evaluation
from skopt_async._state.history import column_names, rank_in, value_names
from skopt_async._state.result import make_result
from skopt_async._state.study import Answer, Study
from skopt_async.plots._common import outcome
from skopt_async.space import Real

ALL_DIGITS = 15


class Run:
    """One reading of a checkpoint.

    Attributes
    ----------
    study : Study
    history : History
    result : OptimizeResult
    best : Evaluation or None
        The answer; or, while nothing is feasible, the evaluation of least violation.
    estimated : bool
        Whether the answer's value is a model's estimate, as under noise.
    earlier : set of Evaluation
        The results that were known before the run.
    names, value_names : list of str
        Of the variables, and of the objectives.
    digits, value_digits : list of int
        To which each of them is written.
    """

    def __init__(self, study: Study, answer: Answer | None) -> None:
        self.study = study
        self.history, self.objectives = study.history, study.objectives
        self.result = make_result(study, answer, "")
        self.best = answer[0] if answer else None
        self.estimated = answer is not None and not np.array_equal(answer[0].fun, answer[1])
        # A cancelled evaluation is not counted either, but it has a time.
        known = (each for each in study.finished if not each.counted and each.finished is None)
        self.earlier = {record.evaluation for record in known}
        self._keys = study.encoding.names or column_names(None, len(study.encoding.variables))
        self.names = [*map(str, self._keys)]
        self.value_names = value_names(self.objectives.count)
        self.digits = [
            _digits([each.low, each.high]) if isinstance(each, Real) else ALL_DIGITS
            for each in study.encoding.variables
        ]
        values = self.history.y.reshape(-1, self.objectives.count)
        self.value_digits = [*map(_digits, values.T.tolist())]

    def point(self, evaluation: Evaluation) -> dict[int, Any]:
        """Return the values of the variables that exist at an evaluation's point, by position."""
        if not isinstance(x := evaluation.x, dict):
            return dict(enumerate(x.tolist()))
        return {index: x[key] for index, key in enumerate(self._keys) if key in x}

    def texts(self, evaluation: Evaluation) -> list[str]:
        """Write the value of every variable; nothing for one that does not exist there."""
        x = self.point(evaluation)
        return [number(x.get(index, ""), digits) for index, digits in enumerate(self.digits)]

    def outcome(self, evaluation: Evaluation) -> str:
        """Return the status, by the names that the pictures use."""
        return outcome(self.history, evaluation)

    def best_first(self) -> list[Evaluation]:
        """List all evaluations: the answer, the front, and the rest by rank."""
        leaders = {each.id for each in self.result.get("pareto") or self.study.leaders}

        def key(each: Evaluation) -> tuple[Any, ...]:
            violation, value = rank_in(self.history, each)
            first = value[0] if self.objectives.several and violation < math.inf else value
            return each is not self.best, each.id not in leaders, violation, first, each.id

        pending = [record.evaluation for record in self.study.pending.values()]
        return sorted([*self.history, *pending], key=key)


def _digits(numbers: list[float]) -> int:
    """Give more digits to numbers whose range is narrow for their size."""
    finite = [each for each in numbers if math.isfinite(each)]
    low, high = min(finite, default=0), max(finite, default=0)
    ratio = max(abs(low), abs(high)) / (high - low) if high > low else 1
    return min(DIGITS + int(math.log10(max(ratio, 1))), ALL_DIGITS)
