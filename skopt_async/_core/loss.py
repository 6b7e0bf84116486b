"""The losses of robust least squares, with scipy's names and meanings."""

import contextlib
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from skopt_async._utils.checks import check_number


def _soft_l1(z: np.ndarray) -> tuple[np.ndarray, ...]:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root / (1 + z)


def _huber(z: np.ndarray) -> tuple[np.ndarray, ...]:
    root = np.sqrt(far := np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, (z > 1) * -0.5 / root / far


# Each gives rho(z) and its first two derivatives, for z = (r / f_scale)^2.
_LOSSES: dict[str, Callable[[np.ndarray], Any]] = {
    "linear": lambda z: (z, np.ones_like(z), np.zeros_like(z)),
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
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
        with contextlib.suppress(ValueError, IndexError):  # it may need all the residuals
            self._rho(np.ones(1))

    def terms(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each residual's part of the value, and its weight ``rho'``."""
        parts, weights, _ = self._rho(residuals)
        return self.f_scale**2 * parts, weights

    def curvatures(self, residuals: np.ndarray) -> np.ndarray:
        """Return the second derivative of the cost by each residual, ``rho' + 2 z rho''``."""
        _, first, second = self._rho(residuals)
        return first + 2 * second * np.square(residuals / self.f_scale)

    def value(self, residuals: np.ndarray) -> float:
        with np.errstate(over="ignore"):
            return float(
                residuals @ residuals if self.is_linear else self.terms(residuals)[0].sum()
            )

    def _rho(self, residuals: np.ndarray) -> list[np.ndarray]:
        rho = self.loss if callable(self.loss) else _LOSSES[self.loss]
        with np.errstate(over="ignore", invalid="ignore"):
            found = rho(np.square(residuals / self.f_scale).ravel())
        if not np.iterable(found) or [np.ndim(row) for row in found] != [1, 1, 1]:
            raise TypeError(
                "loss must return rho(z) and its first two derivatives, of shape (3, m); got "
                f"{reprlib.repr(found)}."
            )
        return [np.reshape(row, residuals.shape) for row in found]


SQUARES = Loss()
