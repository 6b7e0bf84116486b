"""Whether a fit has converged, as judged by one more Gauss-Newton step."""

import math

import numpy as np
from scipy.optimize import nnls

from skopt_async._api.fit.covariance import ROUNDING, SIGNIFICANT, Linearization, triangle
from skopt_async._api.fit.neighbourhood import Neighbourhood
from skopt_async._core.loss import Loss

UNCONVERGED, SMALL_GAIN, SMALL_STEP, SMALL_GAIN_AND_STEP = 0, 2, 3, 4  # scipy's codes
RADIUS = 0.01  # of the step, in the unit cube: farther off the Jacobian may promise too much
# A step of k standard errors gains k^2 times the variance of one residual.
MAX_ERRORS, MAX_NOISY_ERRORS = 0.5, 2.0  # in all; and per variable, since noise alone gives 1
MAX_GAIN = 0.01  # of the cost; it decides where the residuals are few
MAX_STEP = 1e-4  # of the variables' sizes; it decides where the model fits exactly
STIFFNESS = 1e6  # relative weight of the rows that hold a variable still
SIZES = 1e-6, 0.1  # the least and the most, in the unit cube, that a variable's size counts as


def convergence(near: Neighbourhood, linear: Linearization | None, loss: Loss, noisy: bool) -> int:
    """Return scipy's status for the answer."""
    (m,), d, value = near.residuals.shape, near.basis.shape[1], near.record.outcome.fun
    if not d or value <= 0:
        return SMALL_GAIN_AND_STEP
    if linear is None:
        return UNCONVERGED
    radius, max_gain = RADIUS, min(MAX_ERRORS**2 / m, MAX_GAIN)
    if noisy:  # it would hide the gain of a short step
        radius, max_gain = 1.0, MAX_NOISY_ERRORS**2 * d / m
    roots = np.sqrt(np.maximum(loss.terms(near.residuals)[1], 0) / value)
    R = triangle(np.column_stack([linear.jacobian, near.residuals]) * roots[:, None])
    A, b = R[:, :-1], R[:, -1]
    # Damping keeps the step out of the directions whose slope is uncertain or next to nothing.
    uncertain = SIGNIFICANT * math.sqrt(np.mean(roots**2)) * linear.error
    damping = np.vstack([uncertain, np.eye(d) * math.sqrt(max_gain) / radius / 10])
    damped, limits = np.vstack([A, damping]), near.inequalities(radius)
    step = _solve_within(damped, -b, *limits)
    if (held := np.abs(near.basis @ step) < near.spacings).any():  # short of a grid's next value
        stiff = near.basis[held] * STIFFNESS * np.abs(damped).max()
        step = _solve_within(np.vstack([damped, stiff]), -b, *limits)
    small_gain = b @ b - np.square(b + A @ step).sum() < max_gain
    # As in MINPACK, each variable counts by its effect on the residuals.
    effects = np.linalg.norm(A @ near.basis.T, axis=0)
    sizes = np.clip(np.abs(near.record.encoded[near.variables]) / near.slopes, *SIZES)
    length, size = np.linalg.norm(effects * [near.basis @ step, sizes], axis=1)
    exact_fit = effects.max() * ROUNDING > 1  # the residuals are as good as 0
    if length < MAX_STEP * size or exact_fit:
        return SMALL_GAIN_AND_STEP if small_gain else SMALL_STEP
    return SMALL_GAIN if small_gain else UNCONVERGED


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
