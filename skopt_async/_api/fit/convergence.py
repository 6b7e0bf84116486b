"""Whether a fit has converged, as judged by one more Gauss-Newton step."""

import math

import numpy as np
from scipy.optimize import nnls

from skopt_async._api.fit.covariance import ROUNDING, SIGNIFICANT, Linearization, triangle
from skopt_async._api.fit.neighbourhood import Neighbourhood
from skopt_async._core.loss import Loss

UNCONVERGED, SMALL_GAIN, SMALL_STEP, SMALL_GAIN_AND_STEP = 0, 2, 3, 4  # scipy's codes
# The lengths of steps, in the frame's cube.
LONG_RADIUS = 1e4  # larger sees the gain along a flatter valley
SHORT_RADIUS = 0.01  # larger asks for a smaller slope at a stationary point
# A step of k standard errors gains k^2 times the variance of one residual.
MAX_ERRORS = 0.5  # in all; larger accepts an answer farther from the best
MAX_NOISY_ERRORS = 2.0  # per variable, since noise alone gives 1
MAX_GAIN = 0.01  # of the cost; it decides where the residuals are few
LEVEL_SHARE = 1e-3  # of the allowed gain, below which a round of evaluations has levelled off
STATIONARY_SHARE = 1e-4  # of the allowed gain, below which a short step shows no slope
MAX_STEP = 1e-4  # of the variables' sizes; it decides where the model fits exactly
MIN_SIZE = 1e-6  # in the unit cube: the size of a variable that is about 0
MAX_MIN_SIZE = 1e-4  # the same in its own units, since vast bounds say nothing
MAX_SIZE_PER_MISFIT = 10.0  # the most effect that a size may have, in the first residuals' length
LAST_GAIN = 1e-10  # of the cost, for which a last step is taken; larger leaves fewer digits
LAST_DAMPING = 1e-3  # of that step; larger leaves more of it to the well determined directions
EXACT_SHARE = 1e-16  # of the first cost, below which a fit is exact whatever its Jacobian
MAX_EXACT = 1e-12  # the cap on that, since a bad start makes the first cost huge
STIFFNESS = 1e6  # relative weight of the rows that hold a variable still


def convergence(
    near: Neighbourhood, linear: Linearization | None, loss: Loss, noisy: bool, first_value: float
) -> int:
    """Return scipy's status for the answer.

    A step of any length must promise little. Where the Jacobian is nearly singular it may promise
    too much. So it is enough that the slope is next to 0, if the evaluations have ceased to gain.
    """
    d = near.basis.shape[1]
    value = near.record.outcome.fun
    if not d or value <= min(EXACT_SHARE * first_value, MAX_EXACT):
        return SMALL_GAIN_AND_STEP
    if linear is None or not (noisy or near.is_measured(linear)):
        return UNCONVERGED
    m = int(near.is_data.sum())
    max_gain = MAX_NOISY_ERRORS**2 * d / m if noisy else min(MAX_ERRORS**2 / m, MAX_GAIN)
    radius = 1.0 if noisy else LONG_RADIUS
    A, step, gain = gauss_newton(near, linear, loss, radius, math.sqrt(max_gain) / radius / 10)
    small_gain = gain < max_gain
    if not (small_gain or noisy) and near.has_levelled_off(LEVEL_SHARE * max_gain):
        short_gain = gauss_newton(near, linear, loss, SHORT_RADIUS, LAST_DAMPING)[2]
        small_gain = short_gain < STATIONARY_SHARE * max_gain
    # As in MINPACK, each variable counts by its effect on the residuals.
    effects = np.linalg.norm(A @ near.basis.T, axis=0)
    least = np.minimum(MIN_SIZE, MAX_MIN_SIZE / near.slopes)
    sizes = np.maximum(np.abs(near.record.encoded[near.variables]) / near.slopes, least)
    length, size = np.linalg.norm(effects * [near.basis @ step, sizes], axis=1)
    # A number that is mostly an offset, such as a frequency, is larger than matters.
    telling_size = min(size, MAX_SIZE_PER_MISFIT * math.sqrt(first_value / value))
    is_exact = size * ROUNDING > 1  # the residuals are as good as 0
    if length < MAX_STEP * telling_size or is_exact:
        return SMALL_GAIN_AND_STEP if small_gain else SMALL_STEP
    return SMALL_GAIN if small_gain else UNCONVERGED


def gauss_newton(
    near: Neighbourhood, linear: Linearization, loss: Loss, radius: float, damping: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the weighted Jacobian, the step and the share of the cost that it should gain.

    The step keeps to the radius, the constraints and the grids. It stays out of the directions
    whose slope is uncertain, or below `damping`.
    """
    roots = np.sqrt(np.maximum(loss.terms(near.residuals)[1], 0) / near.record.outcome.fun)
    R = triangle(np.column_stack([linear.jacobian, near.residuals]) * roots[:, None])
    A = R[:, :-1]
    b = R[:, -1]
    uncertain = SIGNIFICANT * math.sqrt(np.mean(roots**2)) * linear.error
    damped = np.vstack([A, uncertain, damping * np.eye(A.shape[1])])
    limits = near.inequalities(radius)
    step = _solve_within(damped, -b, *limits)
    held = np.abs(near.basis @ step) < near.spacings  # short of a grid's next value
    if held.any():
        stiff = near.basis[held] * STIFFNESS * np.abs(damped).max()
        step = _solve_within(np.vstack([damped, stiff]), -b, *limits)
    return A, step, float(b @ b - np.square(b + A @ step).sum())


def last_step(near: Neighbourhood, loss: Loss) -> list[np.ndarray]:
    """Return the point that the measured Jacobian leads to, if it promises more digits."""
    linear = near.estimate() if near.basis.size and near.record.outcome.fun > 0 else None
    if linear is None:
        return []
    _, step, gain = gauss_newton(near, linear, loss, SHORT_RADIUS, LAST_DAMPING)
    return near.point_at(step) if gain > LAST_GAIN else []


def _solve_within(A: np.ndarray, b: np.ndarray, G: np.ndarray, slacks: np.ndarray) -> np.ndarray:
    """Minimize ``|A s - b|`` where ``G s + slacks >= 0`` (Lawson and Hanson 1974, chapter 23).

    `A` has full rank, and `b` is padded with zeros. With ``A = Q R`` and ``z = R s - Q^T b`` this
    is the search for the shortest z in a polyhedron, whose dual is non-negative least squares.
    """
    Q, R = np.linalg.qr(A)
    inverse, target = np.linalg.inv(R), b @ Q[: len(b)]
    lengths = np.linalg.norm(normals := G @ inverse, axis=1)
    near = slacks < 2 * lengths * np.linalg.norm(target)  # the others are out of reach
    if not near.any():
        return inverse @ target
    E = np.vstack([normals[near].T, -slacks[near] - normals[near] @ target]) / lengths[near]
    last = np.eye(len(E))[-1]
    left = E @ nnls(E, last)[0] - last
    return inverse @ (target - left[:-1] / left[-1])
