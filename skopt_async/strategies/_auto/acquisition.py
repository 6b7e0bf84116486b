"""The acquisition of the trust-region search, with gradients."""

import math

import numpy as np

from skopt_async.acquisition._gaussian import log_expected_improvement, log_gain
from skopt_async.strategies._auto.newton_step import SecondOrderModel
from skopt_async.surrogates._local_model import LocalModel


class Acquisition:
    """Log expected improvement, to be maximized where the constraints are predicted to hold.

    `best` is the warped value to improve on. With None, as while nothing is feasible, a lower mean
    is all that counts. `exploration` multiplies the objective's standard deviation, and `margin`
    is how many of its own each constraint must be inside. Points are given as features.
    """

    def __init__(
        self,
        model: LocalModel,
        best: float | None,
        constraints: list[LocalModel],
        pending: np.ndarray,
        exploration: float,
        margin: float,
    ) -> None:
        self.model = model
        self.constraints = constraints
        self._exploration = exploration
        self._margin = margin
        self._limits = [(each, each.warp.apply(0.0)) for each in constraints]
        self._posterior = model.posterior.with_pending(model.frame(pending))
        if best is not None and len(pending):  # a pending point is believed to give its prediction
            best = model.mean(pending)[self.excess(pending) <= 0].min(initial=best)
        self._best = best

    def values(self, X: np.ndarray) -> np.ndarray:
        mean, std = self._posterior.predict(self.model.frame(X))
        if self._best is None:
            return -mean / self._posterior.deviation
        return log_expected_improvement(mean, self._exploration * std, self._best)

    def value(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the acquisition at one point, and its gradient."""
        model = self.model
        deviation = self._posterior.deviation
        mean, std, by_mean, by_std = self._posterior.with_gradients(model.frame(x))
        if self._best is None:
            return -mean / deviation, model.metric @ by_mean / (-deviation * model.length)
        spread = self._exploration * std
        z = float((self._best - mean) / spread)
        gain, slope = log_gain(z)  # log EI = log(spread) + gain(z)
        gradient = by_std * ((1 - slope * z) / std) - by_mean * (slope / spread)
        return math.log(spread) + gain, model.metric @ gradient / model.length

    def excess(self, X: np.ndarray) -> np.ndarray:
        """Return by how much the worst constraint is predicted to be broken; 0 if none is."""
        worst = np.zeros(len(X))
        for model, limit in self._limits:
            mean, std = model.posterior.predict(model.frame(X))
            worst = np.maximum(worst, mean + self._margin * std - limit)
        return worst

    def slacks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each predicted constraint at one point, feasible where >= 0, and the Jacobian."""
        values = []
        gradients = []
        for model, limit in self._limits:
            mean, std, by_mean, by_std = model.posterior.with_gradients(model.frame(x))
            values.append(limit - mean - self._margin * std)
            gradients.append(model.metric @ (by_mean + self._margin * by_std) / -model.length)
        return np.array(values), np.array(gradients)


class PredictedGain(Acquisition):
    """The fall of a second-order model from the centre of `model`, under the same constraints."""

    def __init__(
        self,
        objective: SecondOrderModel,
        model: LocalModel,
        constraints: list[LocalModel],
        margin: float,
    ) -> None:
        no_pending = np.empty((0, len(model.centre)))
        super().__init__(model, None, constraints, no_pending, exploration=1.0, margin=margin)
        self.objective = objective
        self._unit = 1.0
        self._start = objective.values(model.centre[None])[0]

    def gain(self, X: np.ndarray) -> float:
        return float(self.values(X)[0])

    def scale_to(self, x: np.ndarray) -> None:
        """Give `value` in units of the gain at `x`, which suits the solver's tolerance."""
        self._unit = abs(self.gain(x[None])) or 1.0

    def values(self, X: np.ndarray) -> np.ndarray:
        return self._start - self.objective.values(X)

    def value(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = self.objective.expand(x)
        return (self._start - value) / self._unit, gradient / -self._unit
