"""The result of a fit, with the fields of scipy's and their meanings."""

import math
import reprlib
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skopt_async._api.fit.convergence import SMALL_GAIN, UNCONVERGED, convergence
from skopt_async._api.fit.covariance import Linearization, covariance, robust_scales
from skopt_async._api.fit.neighbourhood import Neighbourhood
from skopt_async._core.evaluation import Evaluation
from skopt_async._core.loss import Loss
from skopt_async._state.result import Code
from skopt_async._state.study import Study

AT_BOUND = 1e-8  # relative; scipy's default
STOPPED, FAILED = -2, -1  # scipy's codes


def complete(
    result: OptimizeResult, study: Study, answer: Evaluation | None, loss: Loss, target: float
) -> None:
    """Turn the result of `minimize` into that of `least_squares`."""
    status = STOPPED if result.status == Code.CALLBACK else FAILED
    if answer is None:
        result.update(dict.fromkeys(["fun", "jac", "grad", "active_mask", "covariance", "stderr"]))
        result.update(cost=math.nan, optimality=math.nan)
    else:
        near = Neighbourhood(study, answer)
        linear = near.linearize()
        result.update(fun=near.residuals.copy(), cost=answer.fun / 2)
        result.update(_derivatives(study, near, linear, loss))
        _add_covariance(result, study, near, linear, loss)
        if result.status == Code.NORMAL:
            noisy = study.search.strategy.noisy_
            status = SMALL_GAIN if answer.fun <= target else convergence(near, linear, loss, noisy)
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
    at_low, at_high = (
        np.abs(x - end) < AT_BOUND * np.minimum(np.maximum(np.abs(end), 1), high - low)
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
    loss: Loss,
) -> None:
    encoding, names = study.encoding, study.encoding.names
    matrix = np.zeros((len(encoding.variables),) * 2)
    matrix[np.ix_(encoding.free, encoding.free)] = math.nan
    block: Any = math.inf if linear is None else 0.0
    if linear is not None and near.basis.size:
        block = covariance(linear, near.basis, near.residuals, loss)
    matrix[np.ix_(near.variables, near.variables)] = block * np.outer(near.slopes, near.slopes)
    result.covariance, result.stderr = matrix, np.sqrt(matrix.diagonal())
    errors = dict(zip(names or range(len(matrix)), result.stderr.tolist(), strict=True))
    if names is not None:
        result.stderr = {name: errors[name] for name in result.x}
    if len(near.residuals) <= near.basis.shape[1]:
        result.message += " Standard errors need more residuals than variables."
    elif loose := [name for name, error in errors.items() if error == math.inf]:
        result.message += (
            f" The variables {reprlib.repr(loose)} are not determined, by the data or by the "
            "evaluations near the answer."
        )
