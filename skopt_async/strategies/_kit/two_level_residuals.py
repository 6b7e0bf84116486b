"""The model of residuals at two fidelities.

    full(x) = cheap(x) + delta(x)

Each term is a `ResidualModel`. The cheap one knows the Jacobian, so a single full result already
says where to go, as in manifold mapping (Echeverria and Hemker 2005). As more come in, `delta`
learns how the Jacobians differ.
"""

import numpy as np

from skopt_async.strategies._kit.models import Prediction
from skopt_async.surrogates._gp.warping import TINY
from skopt_async.surrogates._residual_model import ResidualModel, reduce_dimension


class TwoLevelResiduals:
    """Predicts the full residuals, in coordinates that keep their sum of squares.

    It is also a second-order model of that sum, for Newton steps.
    """

    def __init__(self, n_features: int, noisy: bool) -> None:
        self._cheap = ResidualModel(n_features, noisy)
        self._delta = ResidualModel(n_features, noisy)

    def fit(
        self,
        cheap_X: np.ndarray,
        cheap_R: list[np.ndarray],
        full_X: np.ndarray,
        full_R: list[np.ndarray],
    ) -> None:
        """Condition on the results of both fidelities, each nearest the centre first.

        The first full one is the centre, and its sum of squares is the unit of the predictions'.
        """
        R = reduce_dimension([*full_R, *cheap_R])
        # Only an error along the centre's residuals changes the sum at first order. With that as
        # the first axis, it gets a variance of its own.
        R = np.asarray(np.linalg.qr(R.T, mode="r")).T
        R /= np.linalg.norm(R[0]) or 1.0
        full, cheap = np.split(R, [len(full_R)])
        self._cheap.fit(cheap_X, cheap, full_X[0])
        self._delta.fit(full_X, full - self._cheap.predict(full_X)[0], full_X[0])

    def add_pending(self, cheap: np.ndarray, full: np.ndarray) -> None:
        """Become the kriging believer of the pending points of each fidelity."""
        self._cheap.add_pending(cheap)
        self._delta.add_pending(full)

    def predict(self, X: np.ndarray) -> Prediction:
        cheap, by_cheap = self._cheap.predict(X)
        delta, by_full = self._delta.predict(X)
        return Prediction(cheap + delta, np.hypot(np.minimum(by_cheap, by_full), by_full))

    def cheap_evidence(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cheap model's share of the variance at `x`, and the shift to where it lies."""
        by_cheap, by_full = (np.sum(m.predict(x[None])[1] ** 2) for m in (self._cheap, self._delta))
        return by_cheap / (by_cheap + by_full + TINY), np.zeros(len(x))

    def values(self, X: np.ndarray) -> np.ndarray:
        """Predict the sum of squares."""
        return np.sum(self.predict(X).mean ** 2, axis=1)

    def expand(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the sum of squares at one point, its gradient and Gauss-Newton's Hessian."""
        cheap, cheap_jacobian = self._cheap.linearize(x)
        delta, delta_jacobian = self._delta.linearize(x)
        r = cheap + delta
        J = cheap_jacobian + delta_jacobian
        return float(r @ r), 2 * J.T @ r, 2 * J.T @ J
