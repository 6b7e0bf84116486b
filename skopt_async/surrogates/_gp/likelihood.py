"""The log likelihood L. A change dK raises it by ``sum((alpha alpha^T - K^-1) * dK) / 2``."""

import numpy as np

from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._gp.posterior import Posterior
from skopt_async.surrogates._gp.warping import TINY


def fit_prior_mean(whiten: np.ndarray, Z: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the likeliest level and bowl >= 0 for each column of `Y`, and the residuals.

    This is generalized least squares: whiten, project out the constant, then project out |z|^2.
    """
    ones, rest = whiten.sum(axis=1), whiten @ np.column_stack([squared_lengths(Z), Y])
    levels = ones @ rest / (ones @ ones)
    rest -= np.outer(ones, levels)
    squares = rest[:, 0]
    bowls = np.maximum(squares @ rest[:, 1:] / (squares @ squares + TINY), 0) * (len(Z) > 2)
    return levels[1:] - bowls * levels[0], bowls, (rest[:, 1:] - np.outer(squares, bowls)).T


def likelihood_gradient(fit: Posterior, slope: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return dL/dE through the Matern term as Z moves to ``Z (I + E)``, then alpha and ``K^-1``.

    It is ``sum_ij (alpha alpha^T - K^-1)_ij slope_ij (Z_i - Z_j) (Z_i - Z_j)^T``.
    Expanding the product avoids an array of shape (n, n, d). Several outputs count as one, with a
    deviation for all of them together.
    """
    Z, alpha, inverse = fit.Z, fit.weights / fit.deviation, fit.whiten.T @ fit.whiten
    products = np.outer(alpha, alpha) if alpha.ndim == 1 else alpha.T @ alpha
    pairs = (products - inverse) * slope
    return 2 * ((Z.T * pairs.sum(axis=1)) @ Z - Z.T @ pairs @ Z), alpha, inverse
