"""The losses of robust least squares, with scipy's names and meanings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skopt_async._utils.checks import check_number


def _huber(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root


# Each gives rho(z) and its derivative, for z = (r / f_scale)^2.
_LOSSES: dict[str, Callable[[np.ndarray], Any]] = {
    "linear": lambda z: (z, np.ones_like(z)),
    "soft_l1": lambda z: (2 * z / (np.sqrt(1 + z) + 1), 1 / np.sqrt(1 + z)),
    "huber": _huber,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z)),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2)),
}


class Loss:
    """Makes one value of residuals: ``f_scale^2 sum(rho((r / f_scale)^2))``, twice scipy's cost."""

    def __init__(self, loss: Any = "linear", f_scale: Any = 1.0) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in _LOSSES)):
            raise ValueError(f"loss must be one of {list(_LOSSES)} or a callable; got {loss!r}.")
        self.loss, self.f_scale = loss, check_number("f_scale", f_scale)
        if not self.f_scale:
            raise ValueError("f_scale must be above 0.")
        self.is_linear = loss == "linear"

    def terms(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each residual's part of the value, and its weight ``rho'``."""
        rho = self.loss if callable(self.loss) else _LOSSES[self.loss]
        with np.errstate(over="ignore", invalid="ignore"):
            found = rho(np.square(residuals / self.f_scale).ravel())
            parts, weights = (np.reshape(each, residuals.shape) for each in found[:2])
            return self.f_scale**2 * parts, weights

    def value(self, residuals: np.ndarray) -> float:
        with np.errstate(over="ignore"):
            return float(
                residuals @ residuals if self.is_linear else self.terms(residuals)[0].sum()
            )


SQUARES = Loss()
