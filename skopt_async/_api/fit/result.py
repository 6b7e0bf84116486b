"""The result of a fit, with the fields of scipy's and their meanings."""

import math
import reprlib
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from skopt_async._api.fit.convergence import SMALL_GAIN, UNCONVERGED, convergence
from skopt_async._api.fit.covariance import Linearization, covariance, robust_scales
from skopt_async._api.fit.neighbourhood import Neighbourhood
from skopt_async._core.loss import Loss
from skopt_async._state.result import Code
from skopt_async._state.study import Study
from skopt_async.space._space import encoding_of, guess_of

AT_BOUND = 1e-8  # relative; scipy's default
STOPPED, FAILED = -2, -1  # scipy's codes


class Terms(NamedTuple):
    """What the caller has said of a fit. `target` is the value that is good enough."""

    loss: Loss
    absolute_sigma: bool
    target: float


def complete(
    result: OptimizeResult, study: Study, near: Neighbourhood | None, terms: Terms
) -> None:
    """Turn the result of `minimize` into that of `least_squares`. `near` is of its answer."""
    loss = terms.loss
    status = STOPPED if result.status == Code.CALLBACK else FAILED
    if near is None:
        result.update(dict.fromkeys(["fun", "jac", "grad", "active_mask", "covariance", "stderr"]))
        result.update(cost=math.nan, optimality=math.nan)
    else:
        value = near.record.outcome.fun
        linear = near.linearize()
        result.update(fun=near.residuals.copy(), cost=value / 2)
        result.update(_derivatives(study, near, linear, loss))
        _add_covariance(result, study, near, linear, terms)
        if result.status == Code.NO_MINIMUM:
            status = UNCONVERGED
        elif result.status == Code.NORMAL and value <= terms.target:
            status = SMALL_GAIN
        elif result.status == Code.NORMAL:
            values = (each.outcome.fun for each in study.finished if each.level is None)
            first = next(each for each in values if not math.isnan(each))
            status = convergence(near, linear, loss, study.search.problem.noisy, first)
            # On a bound, one variable may rightly switch others off.
            follows_guess = guess_of(study.search.space) and not result.active_mask.any()
            if status > 0 and follows_guess and linear and (flat := near.on_plateau(linear)):
                status = UNCONVERGED
                result.message += (
                    " The answer lies on a plateau. These variables have no effect there, though "
                    f"they have elsewhere: {', '.join(map(study.encoding.label, flat))}."
                )
    result.message += " The fit has not converged." * (status == UNCONVERGED)
    njev = sum(each.counted and each.outcome.jac is not None for each in study.finished)
    result.update(status=status, success=status > 0, njev=njev or None)
    result.history = result.pop("history")


def _derivatives(
    study: Study, near: Neighbourhood, linear: Linearization | None, loss: Loss
) -> dict[str, Any]:
    x, low, high = near.record.encoded, study.encoding.low, study.encoding.high
    given, residuals = near.record.outcome.jac, near.residuals
    J = np.full((len(residuals), len(x)), math.nan) if given is None else given.copy()
    if linear is not None and linear.jacobian is not near.given:
        J[:, near.variables] = linear.jacobian @ near.basis.T / near.slopes
    gradient = (loss.terms(residuals)[1] * residuals) @ J
    room = np.where(gradient < 0, high - x, x - low)  # Coleman and Li's scaling
    room[np.isinf(room)] = 1
    frame = encoding_of(near.frame)
    at_low, at_high = (
        np.abs(x - end) < AT_BOUND * np.minimum(np.maximum(np.abs(end), 1), frame.high - frame.low)
        for end in (low, high)
    )
    active = at_high.astype(int) - at_low
    active[study.encoding.free[study.encoding.categorical]] = 0
    return {
        "jac": J * robust_scales(residuals, loss)[:, None],
        "grad": gradient,
        "optimality": float(np.abs(gradient * room)[near.variables].max(initial=0)),
        "active_mask": active,
    }


def _add_covariance(
    result: OptimizeResult,
    study: Study,
    near: Neighbourhood,
    linear: Linearization | None,
    terms: Terms,
) -> None:
    encoding, names = study.encoding, study.encoding.names
    matrix = np.zeros((len(encoding.variables),) * 2)
    matrix[np.ix_(encoding.free, encoding.free)] = math.nan
    block: Any = math.inf if linear is None else 0.0
    data = near.residuals[near.is_data]
    if linear is not None and near.basis.size:
        of_data = linear._replace(jacobian=linear.jacobian[near.is_data])
        block = covariance(of_data, near.basis, data, terms.loss, terms.absolute_sigma)
    matrix[np.ix_(near.variables, near.variables)] = block * np.outer(near.slopes, near.slopes)
    result.covariance, result.stderr = matrix, np.sqrt(matrix.diagonal())
    errors = dict(zip(names or range(len(matrix)), result.stderr.tolist(), strict=True))
    if names is not None:
        result.stderr = {name: errors[name] for name in result.x}
    if len(data) <= near.basis.shape[1] and not terms.absolute_sigma:
        result.message += " Standard errors need more residuals than variables."
    elif loose := [name for name, error in errors.items() if error == math.inf]:
        result.message += (
            f" The variables {reprlib.repr(loose)} are not determined, by the data or by the "
            "evaluations near the answer."
        )
