"""What a place near a `BowlRegressor`'s centre is worth, with gradients."""

import math

import numpy as np
from scipy.special import erfcx

from skopt_async.acquisition._gaussian import log_expected_improvement
from skopt_async.surrogates._bowl import BowlRegressor

LOG_ROOT_TAU = math.log(math.tau) / 2


class Acquisition:
    """Log expected improvement, to be maximized where the constraints are predicted to hold.

    `best` is the value to improve on, in the model's warp. With None, as while nothing is
    feasible, a lower mean is all that counts. Pending places are believed at their predicted
    values. `boldness` multiplies the objective's standard deviation, and `margin` is how many of
    its own each constraint must be inside. All places are given as features.
    """

    def __init__(
        self,
        model: BowlRegressor,
        best: float | None,
        constraints: list[BowlRegressor],
        pending: np.ndarray,
        boldness: float,
        margin: float,
    ) -> None:
        self.model, self.constraints = model, constraints
        self._boldness, self._margin = boldness, margin
        believed = model._frame(pending)
        self._posterior = model._posterior.believing(believed)
        if best is not None and len(pending):
            best = model._posterior.mean(believed)[self.excess(pending) <= 0].min(initial=best)
        self._best = best

    def values(self, X: np.ndarray) -> np.ndarray:
        mean, std = self._posterior.predict(self.model._frame(X))
        if self._best is None:
            return -mean / self._posterior.deviation
        return log_expected_improvement(mean, self._boldness * std, self._best)

    def value(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the acquisition of one place, and its gradient."""
        model, deviation = self.model, self._posterior.deviation
        mean, std, by_mean, by_std = self._posterior.slopes(model._frame(x))
        if self._best is None:
            return -mean / deviation, model.metric_ @ by_mean / (-deviation * model._length)
        spread = self._boldness * std
        z = (self._best - mean) / spread
        gain, slope = _log_gain(z)
        gradient = by_std * ((1 - slope * z) / std) - by_mean * (slope / spread)
        return math.log(spread) + gain, model.metric_ @ gradient / model._length

    def excess(self, X: np.ndarray) -> np.ndarray:
        """Return by how much the worst constraint is predicted to be broken; 0 if none is."""
        worst = np.zeros(len(X))
        for model in self.constraints:
            mean, std = model._posterior.predict(model._frame(X))
            worst = np.maximum(worst, mean + self._margin * std - model._warp.apply(0.0))
        return worst

    def slacks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each predicted constraint at one place, feasible where >= 0, and the Jacobian."""
        values, rows = [], []
        for model in self.constraints:
            mean, std, by_mean, by_std = model._posterior.slopes(model._frame(x))
            values.append(model._warp.apply(0.0) - mean - self._margin * std)
            rows.append(model.metric_ @ (by_mean + self._margin * by_std) / -model._length)
        return np.array(values), np.array(rows)


def _log_gain(z: float) -> tuple[float, float]:
    """Return ``log(z Phi(z) + phi(z))`` and its derivative, for one number."""
    if z > 8:
        return math.log(z), 1 / z
    if z < -1e3:
        return -z * z / 2 - 2 * math.log(-z) - LOG_ROOT_TAU, -z - 2 / z
    mills = math.sqrt(math.pi / 2) * float(erfcx(-z / math.sqrt(2)))  # Phi(z) / phi(z)
    return math.log1p(z * mills) - z * z / 2 - LOG_ROOT_TAU, mills / (1 + z * mills)
