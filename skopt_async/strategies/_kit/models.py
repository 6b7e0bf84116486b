"""What is believed: the protocol of the models, whose predictions are for full fidelity."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr

from skopt_async.surrogates._gp.warping import Warp

MAX_DEVIATIONS = 1e100  # whose square does not overflow


class Prediction(NamedTuple):
    """A normal distribution of an output at each of n points, without its noise.

    Attributes
    ----------
    mean, std : ndarray of shape (n,), or (n, m) for an output that is a vector
    warp : Warp or None
        The map of the output whose result is normal, if the output itself is not.
    """

    mean: np.ndarray
    std: np.ndarray
    warp: Warp | None = None

    def quantile(self, deviations: Any) -> np.ndarray:
        """Return the output so many standard deviations above its median."""
        warped = self.mean + deviations * self.std
        return warped if self.warp is None else self.warp.undo(warped)

    def log_chance_below(self, limit: float) -> np.ndarray:
        warped = limit if self.warp is None else self.warp.apply(limit)
        return log_ndtr(((warped - self.mean) / self.std).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS))


class OutputModel(Protocol):
    """A fitted model of one output, which takes the pending points to be as it predicts them."""

    def predict(self, X: np.ndarray) -> Prediction: ...


class Models(NamedTuple):
    """The models of a problem: of the `outputs` that its goal reads, and of its `constraints`.

    `embed` turns unit points into the features that they all take.
    """

    outputs: Sequence[OutputModel]
    constraints: Sequence[OutputModel]
    embed: Callable[[np.ndarray], np.ndarray]

    def predict(self, U: np.ndarray) -> tuple[list[Prediction], np.ndarray]:
        """Return the outputs at unit points, and the logarithm of the chance of being feasible."""
        X = self.embed(U)
        log_feasibility = np.zeros(len(U))
        for model in self.constraints:
            log_feasibility += model.predict(X).log_chance_below(0.0)
        return [model.predict(X) for model in self.outputs], log_feasibility
