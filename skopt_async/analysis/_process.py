"""A Gaussian process for the whole space, which carries a trend far from the points.

Its covariance is a sum of five parts, and the likelihood decides how much there is of each::

    trend       a parabola in each ordered variable, and a level for each value of a choice
    waves       a cosine series in each ordered variable
    products    (z . z')^2, which gives the product of any two variables
    rest        matern(|z - z'|^2 / length^2)
    noise

Each variable has one weight in the trend, one in the waves and one in the frame z. The vector
`theta` has the logarithms of the `SHARED` hyperparameters, then those of the three sets of weights.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from skopt_async.surrogates._gp.kernels import matern, squared_lengths
from skopt_async.surrogates._gp.posterior import factorize
from skopt_async.surrogates._gp.tuning import Priors

# The prior's mean and deviation, and the bounds, for values of variance 1.
SHARED = np.array(
    [
        (0.0, 2.0, -12, 8),  # the variance of the trend
        (-3.0, 4.0, -20, 6),  # of the waves
        (-2.0, 4.0, -20, 8),  # of the products
        (-1.5, 4.0, -20, 8),  # of the rest
        (-5.0, 5.0, -16, 1),  # of the noise
        (0.5, 1.5, -4, 7),  # 1 / length^2
        (3.0, 1.5, 0, 8),  # the variance of wave k falls as k to this power
    ]
)
WEIGHT = (0.0, 2.0, -10, 6)
LEVEL = 10.0  # the prior variance of the constant term
WAVES = np.arange(1, 17)  # half periods across a variable's range
MAX_STEPS = 50  # up the likelihood: accuracy against time


class Basis:
    """The columns of the model, for unit points whose inactive coordinates are NaN."""

    def __init__(self, U: np.ndarray, categorical: np.ndarray) -> None:
        self.dim, self.ordered = len(categorical), np.flatnonzero(~categorical)
        self.seen = {
            axis: np.unique(U[~np.isnan(U[:, axis]), axis]) for axis in np.flatnonzero(categorical)
        }
        of_choices = [np.full(len(seen) + 1, axis) for axis, seen in self.seen.items()]
        self.of_frame = np.concatenate([self.ordered, *of_choices])  # the axis of each column
        self.of_trend = np.concatenate([self.of_frame, self.ordered])
        self.of_waves = np.tile(self.ordered, len(WAVES))
        self.log_waves = np.repeat(np.log(WAVES), len(self.ordered))

    def frame(self, U: np.ndarray) -> np.ndarray:
        """Return the columns of the frame; 0 for an inactive variable."""
        parts = [np.nan_to_num(2 * U[:, self.ordered] - 1)]
        for axis, seen in self.seen.items():  # the values never seen share a last column
            chosen = U[:, [axis]] == seen
            parts += [chosen, ~(chosen.any(axis=1) | np.isnan(U[:, axis]))[:, None]]
        return np.hstack(parts)

    def columns(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns of the frame, and those of the trend and the waves."""
        frame, u = self.frame(U), U[:, self.ordered]
        # cos(k t) is Chebyshev's polynomial k of cos(t), which is far quicker.
        waves = np.moveaxis(chebvander(np.cos(np.pi * u), WAVES[-1])[..., 1:], 2, 1)
        effects = np.hstack([frame, 6 * u * (u - 1) + 1, waves.reshape(len(U), len(self.of_waves))])
        effects[np.isnan(effects)] = 0
        return frame, effects

    def scales(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors of both kinds of `columns`."""
        trend, waves, frame = theta[len(SHARED) :].reshape(3, -1) - np.log(self.dim)
        effects = np.r_[
            theta[0] + trend[self.of_trend],
            theta[1] + waves[self.of_waves] - theta[6] * self.log_waves,
        ]
        return np.exp(frame[self.of_frame] / 2), np.exp(effects / 2)


class Joint(NamedTuple):
    """The parts of the covariance that join variables, between two sets of points in the frame."""

    dots: np.ndarray
    products: np.ndarray
    rest: np.ndarray
    slope: np.ndarray  # of `rest`, by the squared distance in the frame

    @classmethod
    def between(cls, A: np.ndarray, B: np.ndarray, theta: np.ndarray) -> "Joint":
        products, rest, _, closeness = np.exp(theta[2:6])
        dots = A @ B.T
        squares = np.maximum(squared_lengths(A)[:, None] + squared_lengths(B) - 2 * dots, 0)
        k, slope = matern(closeness * squares, 2.5)
        return cls(dots, products * dots**2, rest * k, rest * closeness * slope)


class Process:
    """The posterior under the hyperparameters `theta`, given values of variance about 1."""

    def __init__(self, basis: Basis, theta: np.ndarray, U: np.ndarray, y: np.ndarray) -> None:
        self.basis, self.theta, self.y, self.scales = basis, theta, y, basis.scales(theta)
        self.Z, self.effects = self._scaled(U)
        joint = Joint.between(self.Z, self.Z, theta)
        self.whiten = _whiten(self.effects, joint, theta)
        self.weights = self.whiten @ y @ self.whiten

    def mean(self, U: np.ndarray) -> np.ndarray:
        Z, effects = self._scaled(U)
        joint = Joint.between(Z, self.Z, self.theta)
        main = effects @ (self.weights @ self.effects)
        return main + (LEVEL + joint.products + joint.rest) @ self.weights

    def std(self, U: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the function, without the noise."""
        Z, effects = self._scaled(U)
        joint, (products, rest) = Joint.between(Z, self.Z, self.theta), np.exp(self.theta[2:4])
        k = LEVEL + effects @ self.effects.T + joint.products + joint.rest
        prior = LEVEL + squared_lengths(effects) + products * squared_lengths(Z) ** 2 + rest
        return np.sqrt(np.maximum(prior - squared_lengths(k @ self.whiten.T), 0))

    def held_out(self, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predict each value from the other clusters: the mean, and the deviation with the noise.

        For a cluster I the covariance is ``C = ((K^-1)_II)^-1``, and the error ``C weights_I``.
        """
        mean, std = np.empty((2, len(clusters)))
        for cluster in np.unique(clusters):
            these = clusters == cluster
            covariance = np.linalg.inv(self.whiten[:, these].T @ self.whiten[:, these])
            mean[these] = self.y[these] - covariance @ self.weights[these]
            std[these] = np.sqrt(covariance.diagonal())
        return mean, std

    def _scaled(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frame, effects = self.basis.columns(U)
        return frame * self.scales[0], effects * self.scales[1]


def tune(basis: Basis, U: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the most probable `theta`."""
    priors = Priors(*np.vstack([SHARED, np.tile(WEIGHT, (3 * basis.dim, 1))]).T)
    cost = partial(negative_log_likelihood, basis=basis, columns=basis.columns(U), y=y)
    return priors.most_probable(cost, [priors.mean], MAX_STEPS).x


def negative_log_likelihood(
    theta: np.ndarray, basis: Basis, columns: tuple[np.ndarray, np.ndarray], y: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return ``(y^T K^-1 y + log det K) / 2`` and its gradient. dK raises it by ``sum(W * dK)``."""
    Z, effects = (each * scale for each, scale in zip(columns, basis.scales(theta), strict=True))
    joint = Joint.between(Z, Z, theta)
    whiten = _whiten(effects, joint, theta)
    weights = whiten @ y @ whiten
    W = (whiten.T @ whiten - np.outer(weights, weights)) / 2
    trend, waves = np.split(np.sum(effects * (W @ effects), axis=0), [len(basis.of_trend)])
    pairs = W * joint.slope
    rest = 2 * (pairs.sum(axis=1) @ Z**2 - np.sum(Z * (pairs @ Z), axis=0))
    products = 2 * np.exp(theta[2]) * np.sum(Z * ((W * joint.dots) @ Z), axis=0)
    gradient = np.r_[
        trend.sum(),
        waves.sum(),
        np.vdot(W, joint.products),
        np.vdot(W, joint.rest),
        np.exp(theta[4]) * np.trace(W),
        rest.sum(),
        -waves @ basis.log_waves,
        np.bincount(basis.of_trend, trend, basis.dim),
        np.bincount(basis.of_waves, waves, basis.dim),
        np.bincount(basis.of_frame, rest + products, basis.dim),
    ]
    return y @ weights / 2 - np.log(whiten.diagonal()).sum(), gradient


def _whiten(effects: np.ndarray, joint: Joint, theta: np.ndarray) -> np.ndarray:
    K = LEVEL + effects @ effects.T + joint.products + joint.rest
    return factorize(K, np.exp(theta[4]))[0]
