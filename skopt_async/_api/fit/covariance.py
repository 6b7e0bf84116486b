"""The covariance of fitted parameters, from a Jacobian that has an error of its own."""

import math
from typing import NamedTuple

import numpy as np

from skopt_async._core.loss import Loss

EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e3 * EPSILON  # the relative error of even an exact Jacobian
SIGNIFICANT = 5.0  # times its error, below which a slope may be 0: false alarms against misses
BOX_VARIANCE = 1 / 6  # of the distance between two random points of the unit interval
MAX_WIDENING = 3.0  # of an error by a flat direction; larger leaves more such errors finite
MAX_TILT = 0.5  # a larger part in a flat direction leaves a variable undetermined in any case


class Linearization(NamedTuple):
    """A Jacobian ``J`` by unit coordinates. ``|J v|`` may be wrong by about ``|error v|``."""

    jacobian: np.ndarray
    error: np.ndarray

    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return directions, as columns, along each of which the error is 1; and their slopes.

        The changes of the residuals along them are orthogonal, and the steepest comes first.
        """
        J = triangle(self.jacobian)
        norms = np.linalg.norm(J, axis=0)
        floor = np.diag(ROUNDING * norms + EPSILON * (norms.max() or 1))
        whiten = np.linalg.inv(triangle(np.vstack([self.error, floor])))
        _, slopes, axes = np.linalg.svd(J @ whiten)
        return whiten @ axes.T, np.pad(slopes, (0, len(axes) - len(slopes)))


def triangle(A: np.ndarray) -> np.ndarray:
    """Return the ``R`` of ``A = Q R``, which has the same ``|A v|`` in fewer rows."""
    return np.asarray(np.linalg.qr(A, mode="r"))


def robust_scales(residuals: np.ndarray, loss: Loss) -> np.ndarray:
    """Return factors for the rows of ``J``, with which ``J^T J`` is the Gauss-Newton Hessian."""
    return np.sqrt(np.maximum(loss.curvatures(residuals), EPSILON))


def residual_variance(residuals: np.ndarray, loss: Loss, rank: int) -> float:
    """Return ``|r|^2 / (m - rank)``, or for a robust loss its like (Huber 1981, section 7.6)."""
    curvature = loss.curvatures(residuals).mean()
    if len(residuals) <= rank or not curvature > 0:
        return math.inf
    pulls = loss.terms(residuals)[1] * residuals
    correction = np.square(robust_scales(residuals, loss)).mean() / curvature**2
    return float(pulls @ pulls / (len(residuals) - rank) * correction)


def covariance(
    linear: Linearization,
    basis: np.ndarray,
    residuals: np.ndarray,
    loss: Loss,
    absolute_sigma: bool,
) -> np.ndarray:
    """Return that of the unit coordinates, infinite for one that is not determined.

    The Jacobian is by the columns of `basis`, the directions in which the point may move.
    """
    scales = robust_scales(residuals, loss)
    error = linear.error * math.sqrt(np.mean(scales**2))
    directions, slopes = Linearization(linear.jacobian * scales[:, None], error).directions()
    rank = int(np.sum(slopes > SIGNIFICANT))
    known, flat = np.hsplit(basis @ directions, [rank])
    known = known / np.sqrt(slopes[:rank] ** 2 - 1)  # an error adds its square to a slope's
    inverse = known @ known.T
    variance = 1.0 if absolute_sigma else residual_variance(residuals, loss, rank)
    if variance == math.inf:
        return np.full(inverse.shape, math.inf)
    # The truth may lie anywhere along a flat direction, whose slope may be as large as its error.
    spread, lengths, _ = np.linalg.svd(flat, full_matrices=False)
    unknown = spread @ spread.T + np.sum(lengths**-2.0) * inverse
    # The error alone gives every variable a part in the flat directions, of about `inverse`.
    takes_part = np.square(flat).sum(axis=1) > SIGNIFICANT**2 * inverse.diagonal()
    tilts = np.square(spread).sum(axis=1)
    # A variable that only makes up for a weak one is moved little, wherever in its range that is.
    is_moved_far = BOX_VARIANCE * tilts > MAX_WIDENING**2 * variance * inverse.diagonal()
    loose = (takes_part & is_moved_far) | (tilts > MAX_TILT**2)
    return np.where(loose | loose[:, None], math.inf, variance * inverse + BOX_VARIANCE * unknown)
