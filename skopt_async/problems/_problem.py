"""What all test problems share."""

import reprlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skopt_async._utils.checks import check_count


class Problem(ABC):
    """An objective with a known answer: ``minimize(problem, problem.bounds)``.

    Attributes
    ----------
    dim : int
        The number of variables.
    bounds : list
        A ``(low, high)`` pair or an `Integer` per variable.
    minimum : float
        The least feasible value.
    argmin : ndarray of shape (dim,)
        A point that has it.
    """

    dim: int
    bounds: list[Any]
    minimum: float
    argmin: np.ndarray

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate one point."""
        point = np.asarray(x, dtype=float)
        if point.shape != (self.dim,):
            raise ValueError(f"{self!r} takes {self.dim} numbers; got x={reprlib.repr(x)}.")
        return self._evaluate(point)

    @abstractmethod
    def _evaluate(self, x: np.ndarray) -> Any: ...


class Scalable(Problem):
    """A problem in any number of variables, all with the same bounds."""

    _range: tuple[float, float]
    _best = 0.0  # Every coordinate of the minimizer has this value.
    _min_dim = 1
    _max_dim = 10**6

    def __init__(self, dim: int = 10) -> None:
        self.dim = check_count("dim", dim, self._min_dim)
        if self.dim > self._max_dim:
            raise ValueError(f"{type(self).__name__} takes dim up to {self._max_dim}; got {dim}.")
        self._index = np.arange(1.0, self.dim + 1)
        self.bounds = [self._range] * self.dim
        self.argmin, self.minimum = self._solve()

    def _solve(self) -> tuple[np.ndarray, float]:
        return np.full(self.dim, self._best), 0.0

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"


class Fixed(Problem):
    """A problem in a set number of variables."""

    _bounds: tuple[Any, ...]
    _argmin: tuple[float, ...]

    def __init__(self, dim: int | None = None) -> None:
        self.dim, self.bounds = len(self._bounds), list(self._bounds)
        self.argmin = np.array(self._argmin, dtype=float)
        if dim not in (None, self.dim):
            raise ValueError(f"{self!r} has {self.dim} variables; got dim={dim!r}. Leave it out.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
