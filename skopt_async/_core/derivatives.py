"""Results that come with a gradient or a Jacobian, or whose residuals have a loss."""

import contextlib
import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.loss import SQUARES, Loss
from skopt_async._core.outcome import MalformedResult, Outcome, read_outcome

MAX_DERIVATIVES = 10_000_000  # of one evaluation: 80 MB in memory, and 200 MB in a checkpoint


@dataclass(frozen=True)
class Reader:
    """Reads the results of one run.

    With `jac`, a result may be a pair with its derivative. With `only_residuals`, it must have
    residuals, and need not name them.
    """

    names: list[Any] | None
    n_variables: int
    jac: bool = False
    loss: Loss = SQUARES
    only_residuals: bool = False
    n_objectives: int = 1

    def is_pair(self, result: Any) -> bool:
        two = self.jac and isinstance(result, tuple | list) and len(result) == 2
        return two and not (self.only_residuals and isinstance(result[1], Real))

    def __call__(self, result: Any) -> Outcome:
        if not self.is_pair(result):
            return self.read_value(result)
        return self.add_derivative(self.read_value(result[0]), result[1])

    def read_value(self, result: Any) -> Outcome:
        """Read a result that has no derivative."""
        if self.only_residuals and not isinstance(result, Mapping | str | bytes):
            result = {"residuals": result}
        outcome = read_outcome(result, self.loss, self.n_objectives)
        if self.only_residuals and not outcome.failed and outcome.residuals is None:
            raise MalformedResult(
                'least_squares needs the residuals, alone or in a mapping under "residuals" with '
                f'no "fun"; got the keys {list(result)}.'
            )
        return outcome

    def add_derivative(self, outcome: Outcome, given: Any) -> Outcome:
        """Attach the derivative of the value, or of each residual, by each variable."""
        if outcome.status != Status.COMPLETED or given is None:
            return outcome
        rows = () if outcome.residuals is None else (len(outcome.residuals),)
        shape = (*rows, self.n_variables)
        if math.prod(shape) > MAX_DERIVATIVES:
            raise MalformedResult(
                f"A Jacobian of shape {shape} is past the limit of {MAX_DERIVATIVES} numbers."
            )
        found = None
        with contextlib.suppress(TypeError, ValueError):
            found = np.array(self._as_matrix(given, rows), dtype=float)
        if found is None or np.squeeze(found).shape != tuple(n for n in shape if n != 1):
            kind = "Jacobian" if rows else "gradient"
            by_name = "" if self.names is None else ", or be a dict by the variables' names"
            raise MalformedResult(
                f"The {kind} must have the shape {shape}{by_name}; got {reprlib.repr(given)}."
            )
        return replace(outcome, jac=np.where(np.isfinite(found), found, math.nan).reshape(shape))

    def _as_matrix(self, given: Any, rows: tuple[int, ...]) -> Any:
        """Expand a sparse matrix, a linear operator, or columns by name, which may be left out."""
        if hasattr(given, "toarray"):
            return given.toarray()
        if hasattr(given, "matvec"):
            return given @ np.eye(self.n_variables)
        if self.names is None or not hasattr(given, "keys"):
            return given
        if not set(given.keys()) <= set(self.names):
            raise ValueError
        return np.transpose([given.get(name, np.full(rows, math.nan)) for name in self.names])


@dataclass(frozen=True)
class Differentiated:
    """An objective that gives its whole outcome. `jac` matters only if it is a function."""

    fun: Callable[..., Any]
    jac: Any
    reader: Reader

    def __call__(self, x: Any, *args: Any) -> Outcome:
        if callable(self.jac):
            outcome = self.reader.read_value(self.fun(x.copy(), *args))
            wanted = outcome.status == Status.COMPLETED
            return self.reader.add_derivative(outcome, self.jac(x, *args) if wanted else None)
        outcome = self.reader(returned := self.fun(x, *args))
        wanted = self.reader.jac and outcome.status == Status.COMPLETED
        if wanted and not self.reader.is_pair(returned):
            raise MalformedResult(
                "With jac=True the objective must return its value and its gradient; "
                f"got {reprlib.repr(returned)}."
            )
        return outcome


@dataclass(frozen=True)
class WithKeywords:
    """A function whose last argument is the dict of its keywords."""

    fun: Callable[..., Any]

    def __call__(self, *args: Any) -> Any:
        return self.fun(*args[:-1], **args[-1])
