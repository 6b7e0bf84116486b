"""The result of a fit, with the fields of scipy's and their meanings."""

import math
import reprlib
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, lsq_linear

from skopt_async._api.fit.covariance import Linearization, covariance, robust_scales, triangle
from skopt_async._api.fit.neighbourhood import Neighbourhood
from skopt_async._core.evaluation import Evaluation
from skopt_async._core.loss import Loss
from skopt_async._state.result import Code
from skopt_async._state.study import Study

AT_BOUND = 1e-8  # relative; scipy's default
# A fit has converged unless a step within the radius would change both the cost and a variable by
# more than this share. It is loose, since the Jacobian is an estimate.
RADIUS, TOLERANCE = 0.01, 0.01
SIZES = 1e-3, 0.1  # the least and the most, in the unit cube, that a variable's size counts as
# scipy's codes
STOPPED, FAILED, UNCONVERGED, SMALL_GAIN, SMALL_STEP, SMALL_GAIN_AND_STEP = -2, -1, 0, 2, 3, 4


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
            status = SMALL_GAIN if answer.fun <= target else _convergence(study, near, linear, loss)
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
    if near.given is None and linear is not None:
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


def _convergence(
    study: Study, near: Neighbourhood, linear: Linearization | None, loss: Loss
) -> int:
    """Judge by a short Gauss-Newton step, unless noise or constraints would mislead it."""
    search, value = study.search, near.record.outcome.fun
    if not near.basis.size or value <= 0:
        return SMALL_GAIN_AND_STEP
    if linear is None:
        return UNCONVERGED
    if search.strategy.noisy_ or search.space.constrained or "violation" in study.lengths:
        return SMALL_GAIN
    roots, u = np.sqrt(np.maximum(loss.terms(near.residuals)[1], 0) / value), near.u[near.axes]
    R = triangle(np.column_stack([linear.jacobian, near.residuals]) * roots[:, None])
    A, b = R[:, :-1], R[:, -1]
    # A slight damping keeps the step out of the directions that gain next to nothing.
    damped = np.vstack([A, np.eye(len(u)) * math.sqrt(TOLERANCE) / RADIUS / 10])
    limits = np.maximum(-u, -RADIUS), np.minimum(1 - u, RADIUS)
    step = lsq_linear(damped, np.append(-b, 0 * u), limits, "bvls").x
    small_gain = b @ b - np.square(b + A @ step).sum() < TOLERANCE
    sizes = np.clip(np.abs(near.record.encoded[near.variables]) / near.slopes, *SIZES)
    if (np.abs(step) < TOLERANCE * sizes).all():
        return SMALL_GAIN_AND_STEP if small_gain else SMALL_STEP
    return SMALL_GAIN if small_gain else UNCONVERGED
