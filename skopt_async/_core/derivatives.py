"""Results that come with a gradient or a Jacobian, or whose residuals have a loss."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.loss import SQUARES, Loss
from skopt_async._core.outcome import MalformedResult, Outcome, read_outcome


@dataclass(frozen=True)
class Reader:
    """Reads the results of one run. With `jac`, a result may be a pair with its derivative."""

    names: list[Any] | None
    n_variables: int
    jac: bool = False
    loss: Loss = SQUARES

    def is_pair(self, result: Any) -> bool:
        return self.jac and isinstance(result, tuple | list) and len(result) == 2

    def __call__(self, result: Any) -> Outcome:
        if not self.is_pair(result):
            return read_outcome(result, self.loss)
        return self.add_derivative(read_outcome(result[0], self.loss), result[1])

    def add_derivative(self, outcome: Outcome, given: Any) -> Outcome:
        """Attach the derivative of the value, or of each residual, by each variable."""
        if outcome.status != Status.COMPLETED or given is None:
            return outcome
        rows = () if outcome.residuals is None else (len(outcome.residuals),)
        shape, found = (*rows, self.n_variables), None
        try:
            if hasattr(given, "keys") and self.names is not None:
                if set(given.keys()) <= set(
                    self.names
                ):  # one that has no derivative may be left out
                    columns = [given.get(name, np.full(rows, math.nan)) for name in self.names]
                    found = np.array(columns, dtype=float).T
            elif not isinstance(given, Mapping):
                found = np.array(_dense(given, self.n_variables), dtype=float)
        except (TypeError, ValueError):
            pass
        if found is None or np.squeeze(found).shape != tuple(n for n in shape if n != 1):
            kind = "Jacobian" if rows else "gradient"
            by_name = ", or be a dict by the variables' names" * (self.names is not None)
            raise MalformedResult(
                f"The {kind} must have the shape {shape}{by_name}; got {reprlib.repr(given)}."
            )
        return replace(outcome, jac=np.where(np.isfinite(found), found, math.nan).reshape(shape))


def _dense(matrix: Any, width: int) -> Any:
    """Expand a sparse matrix or a linear operator."""
    if hasattr(matrix, "toarray"):
        return matrix.toarray()
    return matrix @ np.eye(width) if hasattr(matrix, "matvec") else matrix


@dataclass(frozen=True)
class Differentiated:
    """An objective that gives its whole outcome. `jac` is True, False or a function."""

    fun: Callable[..., Any]
    jac: Any
    reader: Reader

    def __call__(self, x: Any, *args: Any) -> Outcome:
        if callable(self.jac):
            outcome = read_outcome(self.fun(x.copy(), *args), self.reader.loss)
            wanted = outcome.status == Status.COMPLETED
            return self.reader.add_derivative(outcome, self.jac(x, *args) if wanted else None)
        outcome = self.reader(returned := self.fun(x, *args))
        if self.jac and outcome.status == Status.COMPLETED and not self.reader.is_pair(returned):
            raise MalformedResult(
                "With jac=True the objective must return its value and its gradient; "
                f"got {reprlib.repr(returned)}."
            )
        return outcome
