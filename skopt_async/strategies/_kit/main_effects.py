"""A model of one output across the whole box. The notation is that of `surrogates._gp`.

The kernel is a Matern term of all features, plus the *main effects*: a Matern term of each feature
alone, with its own share and length. A front stretches across the box, where a hundred points show
little of a function of all variables, but much of a function of each. The main effects are cosine
series, ``sum_k s_k cos(w_k (a - b))``, which makes their sum one product of matrices.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skopt_async.strategies._kit.models import Prediction
from skopt_async.surrogates._gp.kernels import Kernel, squared_lengths
from skopt_async.surrogates._gp.likelihood import likelihood_gradient
from skopt_async.surrogates._gp.posterior import Posterior, factorize
from skopt_async.surrogates._gp.tuning import Prior, Priors
from skopt_async.surrogates._gp.warping import TINY, Warp, warps_of

LENGTH = Prior(0.5, 1.5, 1e-2, 1e3)  # the median is per root of the number of features
SHARE = Prior(0.3, 3.0, 1e-8, 1e6)  # of a main effect, against 1 for the joint term
EFFECT_LENGTH = Prior(0.5, 1.0, 0.03, 10.0)
NUGGET = Prior(1e-6, 4.0, 1e-10, 10.0)
NOISY_NUGGET = Prior(1e-3, 3.0, 1e-8, 1e3)
FREQUENCIES = 2 * np.pi / 3 * np.arange(1, 17)  # the period is 3, so that the bounds are unrelated
N_WARPS = 3  # the firmest is left out, since the many values at an end of the front favour it
TIE = 1e-4  # of the range: values so near the least count as equal to it
FLOOR_TIES = 3  # values at the least, which show a floor there; larger is slower to believe in one
MIN_RESULTS = 3  # that a model needs
MAX_STEPS = 12  # up the likelihood at one tuning; larger fits better, and takes longer
RETUNE = 0.1  # share of new results at which it is tuned again; larger is quicker, and lags more
AFRESH = 3  # every so many tunings start from the prior too; larger keeps a misreading for longer
# A model that is fitted only once takes more steps, on a part of its points.
SINGLE_FIT_STEPS = 40
SINGLE_FIT_POINTS = 150


class _WithMainEffects(NamedTuple):
    """A kernel of points whose first `dim` columns are in the frame, and the rest are waves."""

    dim: int
    share: float  # of all main effects

    def between(self, A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k, slope = Kernel().between(A[:, : self.dim], B[:, : self.dim])
        return k + A[:, self.dim :] @ B[:, self.dim :].T, slope

    def trend(self, products: Any) -> float:
        return self.share


class MainEffectsModel:
    """A Gaussian process on the likeliest warp of the values. It predicts at `lift`'s features.

    After a fit, `has_floor` says whether several of the values are the least.
    """

    def __init__(self, n_features: int, noisy: bool = False) -> None:
        length = LENGTH._replace(median=LENGTH.median * math.sqrt(n_features))
        by_feature = [prior for prior in (length, SHARE, EFFECT_LENGTH) for _ in range(n_features)]
        self._priors = Priors.of([*by_feature, NOISY_NUGGET if noisy else NUGGET])
        self._theta = self._priors.mean
        self._tuned_at = 0  # the number of results
        self._tunings = 0

    @classmethod
    def fitted_to_noisy(cls, X: np.ndarray, y: np.ndarray) -> "MainEffectsModel":
        """Return a model that depends on these noisy values alone, and on no earlier fit."""
        model = cls(X.shape[1], noisy=True)
        some = np.linspace(0, len(y) - 1, min(len(y), SINGLE_FIT_POINTS)).round().astype(int)
        model._tune(_Data.of(X[some], y[some]), [model._theta], SINGLE_FIT_STEPS)
        model._condition_on(_Data.of(X, y), pending=X[:0])
        return model

    def fit(self, X: np.ndarray, y: np.ndarray, pending: np.ndarray, n_results: int) -> None:
        """Condition on the data, some of `n_results`, as the kriging believer of `pending`."""
        data = _Data.of(X, y)
        if data.Y.any() and n_results - self._tuned_at >= RETUNE * len(y):
            self._tuned_at = n_results
            self._tunings += 1
            afresh = self._tunings % AFRESH == 0
            starts = [self._theta, self._priors.mean] if afresh else [self._theta]
            self._tune(data, starts, MAX_STEPS)
        self._condition_on(data, pending)

    def predict(self, X: np.ndarray) -> Prediction:
        mean, std = self._posterior.predict(X * self._factors)
        return Prediction(mean, std, self._warp)

    def _tune(self, data: "_Data", starts: list[np.ndarray], steps: int) -> None:
        if data.Y.any():
            arrays = data.lifted, data.Y, data.log_jacobians
            self._theta = self._priors.most_probable(
                lambda theta: negative_log_likelihood(theta, *arrays), starts, steps
            ).x

    def _condition_on(self, data: "_Data", pending: np.ndarray) -> None:
        posterior, likeliest, *_ = _condition(self._theta, data.lifted, data.Y, data.log_jacobians)
        self.has_floor = data.ties >= FLOOR_TIES
        self._warp = data.warps[likeliest]
        self._factors = _factors(self._theta)
        self._posterior = posterior.with_pending(lift(pending) * self._factors)


class _Data(NamedTuple):
    """Lifted features, and a column of values for each of the warps to choose from."""

    lifted: np.ndarray
    Y: np.ndarray
    log_jacobians: np.ndarray
    warps: list[Warp]
    ties: int  # how many of the values are the least

    @classmethod
    def of(cls, X: np.ndarray, y: np.ndarray) -> "_Data":
        warps, Y, _ = warps_of(y)
        warps = warps[:N_WARPS]
        Y = Y[:, :N_WARPS]
        # Values at a floor would favour the warp that is steepest there, so they have no say.
        above = Y[Y[:, 0] > TIE * Y[:, 0].max(), 0]
        log_jacobians = np.array([0, *(-len(y) * np.log(above + w.knee).mean() for w in warps[1:])])
        return cls(lift(X), Y, log_jacobians, warps, len(y) - len(above))


def negative_log_likelihood(theta: np.ndarray, *data: np.ndarray) -> tuple[float, np.ndarray]:
    """Return it and its gradient, for the `data` of `_condition`."""
    fit, _, cost, slope = _condition(theta, *data)
    d = len(theta) // 3
    frame, waves = np.hsplit(fit.Z, [d])
    by_frame, alpha, inverse = likelihood_gradient(fit._replace(Z=frame), slope)
    by_variance = squared_lengths((fit.whiten @ waves).T) - (alpha @ waves) ** 2
    by_variance = by_variance.reshape(d, -1, 2).sum(axis=2) / 2  # by each log s_k
    by_nugget = fit.nugget * (np.trace(inverse) - alpha @ alpha) / 2
    by_length = (by_variance * _spectrum(theta[2 * d : -1])[1]).sum(axis=1)
    return cost, np.r_[by_frame.diagonal(), by_variance.sum(axis=1), by_length, by_nugget]


def lift(X: np.ndarray) -> np.ndarray:
    """Return the features, followed by the cosine and sine of each at every frequency."""
    first = np.exp(1j * FREQUENCIES[0] * X)[:, :, None]
    waves = np.cumprod(np.repeat(first, len(FREQUENCIES), axis=2), axis=2).view(float)
    return np.hstack([X, waves.reshape(len(X), 2 * len(FREQUENCIES) * X.shape[1])])


def _spectrum(log_lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Matern 5/2 weights of the frequencies, and their logarithms' slopes."""
    squares = np.multiply.outer(np.exp(log_lengths), FREQUENCIES) ** 2
    weights = (5 + squares) ** -3
    weights /= weights.sum(axis=1, keepdims=True)
    slopes = -6 * squares / (5 + squares)
    return weights, slopes - (weights * slopes).sum(axis=1, keepdims=True)


def _factors(theta: np.ndarray) -> np.ndarray:
    """Return what turns lifted features into the points of the kernel."""
    lengths, shares, effect_lengths = theta[:-1].reshape(3, -1)
    variances = np.exp(shares)[:, None] * _spectrum(effect_lengths)[0]
    return np.append(np.exp(-lengths), np.sqrt(variances).repeat(2))


def _condition(
    theta: np.ndarray, lifted: np.ndarray, Y: np.ndarray, log_jacobians: np.ndarray
) -> tuple[Posterior, int, float, np.ndarray]:
    """Condition on the likeliest column of `Y`, at its likeliest constant and deviation.

    Return the posterior, the column, the negative log likelihood and the kernel's slope.
    """
    n = len(Y)
    d = len(theta) // 3
    kernel: Any = _WithMainEffects(d, np.exp(theta[d : 2 * d]).sum())
    Z = lifted * _factors(theta)
    nugget = math.exp(theta[-1])
    K, slope = kernel.between(Z, Z)
    whiten = factorize(K, nugget)[0]
    ones = whiten.sum(axis=1)
    white = whiten @ Y
    constants = ones @ white / (ones @ ones)
    residuals = white.T - np.outer(constants, ones)
    variances = squared_lengths(residuals) / n + TINY
    costs = n / 2 * np.log(variances) - log_jacobians - np.log(whiten.diagonal()).sum()
    i = int(costs.argmin())
    weights = residuals[i] @ whiten
    deviation = math.sqrt(variances[i])
    return (
        Posterior(kernel, nugget, Z, whiten, weights, deviation, constants[i]),
        i,
        costs[i],
        slope,
    )
