"""The trend under ripples, from values and gradients at scattered points."""

import numpy as np

from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._gp.warping import TINY

REWEIGHTINGS = 3
FLOOR = 0.2  # of its own spread: the least error of a kind of data, since few values always fit


def trend_minimum(X: np.ndarray, y: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Fit the round bowl ``c + g.s + h |s|^2 / 2`` and return its lowest point, near `X`.

    s is the offset from the mean of `X`. Ripples disturb the gradients `G` more than the values
    `y` the finer they are, so each kind of data is weighted by how well it fits.
    """
    (n, d), centre = X.shape, X.mean(axis=0)
    S, unit = X - centre, np.abs(G).max() + TINY
    by_value = np.column_stack([S, squared_lengths(S) / 2, np.ones(n)]), (y - y.min()) / unit
    by_gradient = np.column_stack([np.tile(np.eye(d), (n, 1)), S.ravel(), np.zeros(n * d)])
    kinds = [by_value, (by_gradient, G.ravel() / unit)]
    errors = [b.std() + TINY for _, b in kinds]
    for _ in range(REWEIGHTINGS):
        rows = [np.column_stack(kind) / error for kind, error in zip(kinds, errors, strict=True)]
        table = np.vstack(rows)
        fit = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0]
        errors = [np.hypot((A @ fit - b).std(), FLOOR * b.std()) + TINY for A, b in kinds]
    g, h, reach = fit[:d], fit[d], np.sqrt(squared_lengths(S).mean()) + TINY
    return centre - g / max(h, np.linalg.norm(g) / reach + TINY)
