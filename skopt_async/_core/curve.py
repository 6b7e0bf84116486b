"""A curve with its data, as the residuals that a worker computes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skopt_async._core.outcome import MalformedResult


@dataclass(frozen=True, eq=False)
class Curve:
    """A model ``f(xdata, *parameters)``, and the data that it is to fit.

    Attributes
    ----------
    f, jac : callable
        `jac` may be None.
    xdata : object
    ydata : ndarray
    weights : ndarray
        What makes the errors independent and of one size: a factor for each, or a matrix.
    by_columns : bool
        Whether `jac` gives a row for each parameter, and not for each observation.
    """

    f: Callable[..., Any]
    jac: Any
    xdata: Any
    ydata: np.ndarray
    weights: np.ndarray
    by_columns: bool = False

    def residuals(self, parameters: np.ndarray) -> np.ndarray | None:
        """Return the weighted differences from the data; None if the model has failed."""
        if (returned := self.f(self.xdata, *parameters)) is None:
            return None
        values = np.asarray(returned)
        # Broadcasting a column against a row would fit every value to every observation.
        fits = values.shape == self.ydata.shape or 1 in (values.size, self.ydata.size)
        if not fits or values.dtype.kind not in "biufO":
            raise MalformedResult(
                f"f must return real numbers in the shape of ydata, {self.ydata.shape}; got "
                f"{values.dtype} in the shape {values.shape}."
            )
        return self._weighted(np.reshape(values - self.ydata, (-1, 1)))[:, 0]

    def jacobian(self, parameters: np.ndarray) -> np.ndarray:
        """Return the derivatives of the residuals, with a column for each parameter."""
        given = np.asarray(self.jac(self.xdata, *parameters), dtype=float)
        matrix = given.T if self.by_columns else given
        if matrix.ndim == 1 and len(parameters) == 1:
            matrix = matrix[:, None]
        shape = (self.ydata.size, len(parameters))
        if matrix.shape != shape and self.ydata.size > 1:
            raise MalformedResult(f"jac must return the shape {shape}; got {matrix.shape}.")
        return self._weighted(matrix)

    def _weighted(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # What is not finite is reported as a failure.
            return self.weights @ rows if self.weights.ndim == 2 else self.weights[:, None] * rows
