"""What `least_squares` adds to a run. An MPI rank loads this, so scipy is imported late."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._api.callbacks import list_callbacks, parameters_of
from skopt_async._core.evaluation import Evaluation
from skopt_async._core.loss import Loss
from skopt_async._utils.checks import can_take
from skopt_async.space import Space
from skopt_async.space._space import encoding_of

if TYPE_CHECKING:
    from skopt_async._api.fit.neighbourhood import Neighbourhood
    from skopt_async._state.study import Given, Study

MAX_PROBED_SHARE = 0.2  # of the budget; larger gives better standard errors, and a worse fit
GAIN = 0.05  # of the cost within n + 1 evaluations, above which the search gets the last ones too
FRAME_CENTRE = 0.1  # a frame serves while the answer is so near to where it was made, in its cube


class Fit:
    """Spends the last evaluations on the Jacobian if need be, and reports in scipy's terms."""

    _study: "Study"
    _settled: Evaluation | None = None  # an answer that needs no more probes
    _frame: tuple[Space, np.ndarray] | None = None  # and the unit point that it was made for

    def __init__(self, loss: Loss, verbose: int, absolute_sigma: bool = False) -> None:
        self.loss = loss
        self._verbose = verbose
        self._absolute_sigma = absolute_sigma
        self._printed = math.nan

    def callbacks(self, given: Any) -> list[Any]:
        """Return the callbacks for `minimize`."""
        listed = list_callbacks(given)
        return [*map(self._with_residuals, listed), *[self._print_gain] * (self._verbose == 2)]

    def begin(self, study: "Study", f_target: float | None) -> None:
        """Take up a study that has just been opened."""
        self._study = study
        self._target = -math.inf if f_target is None else f_target

    def last_points(self, count: int, is_ending: bool) -> list["Given"]:
        """Return up to `count` points to evaluate in place of the search's next.

        That is at the end of the budget, or if the run `is_ending` before it.
        """
        from skopt_async._api.fit.convergence import last_step
        from skopt_async._api.fit.neighbourhood import MAX_VARIABLES
        from skopt_async._state.study import Given

        study = self._study
        dim = study.encoding.dim
        reserve: float = 2 * dim  # enough for central differences
        if is_ending:
            latest = _at_full_fidelity(study)[-4 * (dim + 1) :]
            n_probed = sum(each.proposed_by == "jacobian" for each in latest)
            n_probed += sum(each.given for each in study.pending.values())
            count = int(min(count, max(reserve + 2 - n_probed, 0)))
        else:
            reserve = min(reserve, MAX_PROBED_SHARE * study.budget.full_evaluations)
            left = np.floor(study.budget.full_evaluations_left)
            count = int(min(count, max(count - (left - reserve), 0)))
        if not count or dim > MAX_VARIABLES or (answer := self._answer()) is None:
            return []
        earlier = sorted(_at_full_fidelity(study), key=lambda each: each.id)[: -(dim + 1)]
        gaining = not any(answer.fun >= (1 - GAIN) * each.fun for each in earlier)
        if (gaining and not is_ending) or answer is self._settled:
            return []
        near = self._neighbourhood(answer)
        probes = near.probes(count)
        if not probes and not any(each.given for each in study.pending.values()):
            self._settled = answer
            if not study.search.problem.noisy and near.given is None:
                probes = last_step(near, self.loss)
        return [Given(encoded, "jacobian") for encoded in probes]

    def complete(self, result: Any) -> None:
        """Turn the result of `minimize` into that of `least_squares`."""
        from skopt_async._api.fit.result import Terms, complete

        answer = self._answer()
        near = None if answer is None else self._neighbourhood(answer)
        complete(result, self._study, near, Terms(self.loss, self._absolute_sigma, self._target))
        if self._verbose:
            values = (each.fun for each in _at_full_fidelity(self._study))
            first = next((value for value in values if not math.isnan(value)), math.nan)
            print(
                f"{result.message}\nThe cost went from {first / 2:.4e} to {result.cost:.4e} in "
                f"{result.nfev} evaluations, and the optimality is {result.optimality:.2e}."
            )

    def _neighbourhood(self, answer: Evaluation) -> "Neighbourhood":
        from skopt_async._api.fit.frame import frame_round
        from skopt_async._api.fit.neighbourhood import Neighbourhood

        record = next(each for each in self._study.finished if each.evaluation is answer)
        encoded = record.encoded
        if self._frame is not None:
            frame, made_at = self._frame
            encoding = encoding_of(frame)
            shift = np.abs(encoding.to_unit(encoded) - made_at).max(initial=0)
            if shift < FRAME_CENTRE and not encoding.outside(encoded, rounded=False):
                return Neighbourhood(self._study, record, frame)
        frame = frame_round(self._study, encoded)
        self._frame = frame, encoding_of(frame).to_unit(encoded)
        return Neighbourhood(self._study, record, frame)

    def _answer(self) -> Evaluation | None:
        answer = self._study.answer()
        return answer and answer[0]

    def _with_residuals(self, callback: Any) -> Callable[..., Any]:
        if [each.name for each in parameters_of(callback)[:1]] != ["intermediate_result"]:
            return callback

        def converting(intermediate_result: Any) -> Any:
            result, answer = intermediate_result, self._answer()
            result.cost = math.nan if answer is None else answer.fun / 2
            result.fun = np.empty(0) if answer is None else np.array(answer.residuals)
            by_name = can_take(callback, intermediate_result=None)
            return callback(intermediate_result=result) if by_name else callback(result)

        return converting

    def _print_gain(self, intermediate_result: Any) -> None:
        if not math.isnan(value := intermediate_result.fun) and value != self._printed:
            self._printed = value
            print(f"Evaluation {intermediate_result.nfev}: cost {value / 2:.6e}", flush=True)


def _at_full_fidelity(study: "Study") -> list[Evaluation]:
    return [each.evaluation for each in study.finished if each.level is None]
