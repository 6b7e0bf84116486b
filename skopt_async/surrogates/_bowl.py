"""The local model of the default method. The notation is that of `_bowl_posterior`."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skopt_async._checks import check_count
from skopt_async._knobs import K as KN
from skopt_async.surrogates._bowl_posterior import (
    JITTER,
    Posterior,
    matern,
    squared_lengths,
    whitener,
)

TINY = 1e-300


class Warp(NamedTuple):
    """A rising map of the values: linear, or a logarithm that bends `knee` above the least."""

    least: float
    unit: float
    knee: float

    def apply(self, y: Any) -> Any:
        with np.errstate(over="ignore"):
            v = np.clip((y / 2 - self.least / 2) / self.unit, -1e60, 1e60)
        if self.knee == math.inf:
            return v
        return np.log1p(np.maximum(v, 0) / self.knee) + np.minimum(v, 0) / self.knee

    def undo(self, w: Any) -> Any:
        if self.knee < math.inf:
            w = self.knee * (np.expm1(np.clip(w, 0, 300)) + np.minimum(w, 0))
        return 2 * (self.least / 2 + self.unit * w)


class BowlRegressor(RegressorMixin, BaseEstimator):
    """A Gaussian process for the neighbourhood of a minimum."""

    def __init__(self, n_steps: int = 30, noisy: bool = False, warm_start: bool = False) -> None:
        self.n_steps = n_steps
        self.noisy = noisy
        self.warm_start = warm_start

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model round the point of least value."""
        steps = check_count("n_steps", self.n_steps, least=0)
        warm = self.warm_start and hasattr(self, "metric_")
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, reset=not warm)
        if not warm:
            widths = np.ptp(X, axis=0)
            self._reset(np.where(widths > 0, widths, 1.0))
        self._learn(X, y.astype(float), X[np.argmin(y)], steps)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict values."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        mean, std = self._posterior.predict(self._frame(X))
        undo = self._warp.undo
        return (undo(mean), (undo(mean + std) - undo(mean - std)) / 2) if return_std else undo(mean)

    # What the search calls, without the cost of validation

    def _reset(self, widths: np.ndarray, rigid: float = 0.0, curved: bool = False) -> Self:
        self.metric_ = np.diag(1 / widths)
        self._length = 0.7 * math.sqrt(len(widths))
        self._shares = np.array([0.1, 0.1 if curved else 1e-3, 1e-2 if self.noisy else 1e-6])
        self._curved = curved
        self._widths, self._rigid = widths, rigid
        self._next: tuple[np.ndarray, float, np.ndarray] | None = None
        return self

    def _frame(self, X: np.ndarray) -> np.ndarray:
        return (X - self.centre_) @ self.metric_ / self._length

    def _learn(self, X: np.ndarray, y: np.ndarray, centre: np.ndarray, steps: int = 0) -> None:
        """Condition on the data, after the step that the last call prepared and `steps` more."""
        self.centre_ = centre
        warps, targets, log_jacobians = _warps(y)
        for _ in range(steps + 1):
            if self._next is not None:
                self.metric_, self._length, self._shares = self._next
            Z = self._frame(X)
            products, squares = Z @ Z.T, squared_lengths(Z)
            K, slope = matern(np.maximum(squares[:, None] + squares - 2 * products, 0))
            linear, quadratic, nugget = self._shares
            K += products * (linear + quadratic * products)
            whiten, noise = whitener(K, nugget + JITTER * np.diag(K))
            best, level, bowl, residuals = _fit_mean(whiten, squares, targets, log_jacobians)
            weights = residuals @ whiten
            deviation = max(math.sqrt(residuals @ residuals / len(Z)), 1e-100)
            self._posterior = Posterior(Z, whiten, weights, level, bowl, deviation, *self._shares)
            self._warp, self._smoothed = warps[best], targets[:, best] - noise * weights
            self._next = self._climb(products, slope) if warps[best].unit > TINY else None

    def _climb(self, products: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Return the metric, length and shares one step up the likelihood."""
        fit = self._posterior
        Z, (n, d) = fit.Z, fit.Z.shape
        inverse, alpha = fit.whiten.T @ fit.whiten, fit.weights / fit.deviation
        pull = (np.outer(alpha, alpha) - inverse) * slope
        by_frame = 2 * ((Z.T * pull.sum(axis=1)) @ Z - Z.T @ pull @ Z)
        curvature = (Z.T * alpha) @ Z

        spread = math.sqrt(np.trace(products) / n) + TINY
        by_length = np.trace(by_frame) - KN.get("lpw", 0.3) * math.log(KN.get("lp", 2) * spread)
        length = self._length * math.exp(-min(max(by_length / n, -0.3), 0.3))
        length = min(max(length, self._length * spread / 100), self._length * spread * 100)

        # MacKay's fixed point: each term's share moves by how much it explains over its due.
        explained = np.array([np.sum((alpha @ Z) ** 2), np.sum(curvature**2), alpha @ alpha])
        weighted = inverse * products
        due = np.array([weighted.sum(), np.vdot(weighted, products), np.trace(inverse)])
        ratios = explained / np.maximum(due, TINY)
        ratios[2] *= KN.get("npn", 1.0) if self.noisy else KN.get("np", 0.75)
        shares = self._shares * np.clip(ratios, 0.5, 2)
        shares = np.clip(shares, [1e-3, KN.get("qlo", 1e-3), 1e-4 if self.noisy else 1e-13], [KN.get("lhi", 1e6), 1e6 if self._curved else KN.get("qhi", 1e-3), KN.get("nmaxn", 10) if self.noisy else KN.get("nmax", 1)])

        by_frame += KN.get("bg", 1) * 2 * fit.bowl / fit.deviation * curvature
        if fit.bowl > 0 and KN.get("newton", 0):
            e, V = np.linalg.eigh(fit.quadratic * fit.deviation / fit.bowl * curvature)
            by_frame += KN["newton"] * n / KN.get("rate", 0.9) / 2 * (V * np.log(np.clip(1 + e, 0.2, 5))) @ V.T
        by_frame -= np.trace(by_frame) / d * np.eye(d)
        return self._turn(by_frame / n, n), length, shares

    def _turn(self, gradient: np.ndarray, n: int) -> np.ndarray:
        """Return the metric after a step along `gradient`, which is given in the model's frame."""
        metric, d, cap = self.metric_, len(gradient), KN.get("cap", 0.2)
        left, stretches, right = np.linalg.svd(metric * self._widths[:, None])
        logs = np.log(stretches)
        # A pull towards the plain metric, which turns steep where rounding would take over.
        prior = (self._rigid + KN.get("rig", 2)) * np.tanh(logs) / n + np.sign(logs) * np.maximum(np.abs(logs) - 8, 0)
        gradient = gradient - (right.T * prior) @ right
        rates, axes = np.linalg.eigh(gradient)
        trust = min(1.0, n / (KN.get("tr", 0.3) * d * d)) ** KN.get("trp", 1)
        rates *= KN.get("rate", 0.9) * trust
        rates *= min(1, cap / (np.abs(rates).max() + TINY))
        # The variables' own scales need far fewer points than a rotation, so they move first.
        back = (left / stretches) @ right
        forth = metric * self._widths[:, None]
        scales = np.einsum("ij,ij->i", forth @ gradient, back)
        scales *= KN.get("dr", 0.3) / (squared_lengths(forth) * squared_lengths(back))
        scales = np.clip(scales - scales.mean(), -cap / 2, cap / 2)
        metric = np.exp(scales - logs.mean())[:, None] * metric
        return metric @ ((axes * np.exp(rates)) @ axes.T)


def _warps(y: np.ndarray) -> tuple[list[Warp], np.ndarray, np.ndarray]:
    """Return the warps to choose from, the values under each, and the logs of their Jacobians."""
    least = float(y.min())
    gaps = np.sort(y / 2 - least / 2)
    gaps = gaps[gaps > TINY]
    if not len(gaps):
        return [Warp(least, TINY, math.inf)], np.zeros((len(y), 1)), np.zeros(1)
    unit = float(gaps[len(gaps) // 2])
    knees = np.array([3, 0.5, max(gaps[len(gaps) // 8] / unit, 1e-12)])
    warps = [Warp(least, unit, knee) for knee in (math.inf, *knees.tolist())]
    v = warps[0].apply(y)[:, None]
    return warps, np.hstack([v, np.log1p(v / knees)]), np.append(0, -np.log(v + knees).sum(axis=0))


def _fit_mean(
    whiten: np.ndarray, squares: np.ndarray, targets: np.ndarray, log_jacobians: np.ndarray
) -> tuple[int, float, float, np.ndarray]:
    """Fit the prior mean by generalized least squares under each warp, and take the likeliest.

    Return its index, the level, the bowl, and the whitened residuals.
    """
    ones, rest = whiten.sum(axis=1), whiten @ np.column_stack([squares, targets])
    levels = ones @ rest / (ones @ ones)
    rest -= np.outer(ones, levels)
    shape = rest[:, 0]
    bowls = np.maximum(shape @ rest[:, 1:] / (shape @ shape + TINY), 0) * (len(shape) > 2)
    residuals = rest[:, 1:] - np.outer(shape, bowls)
    scores = log_jacobians - len(shape) / 2 * np.log(squared_lengths(residuals.T) + TINY)
    best = int(np.argmax(scores))
    return best, levels[best + 1] - bowls[best] * levels[0], bowls[best], residuals[:, best]
