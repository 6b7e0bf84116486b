"""The search space, as a strategy sees it."""

from typing import Any

import numpy as np

from skopt_async.space._bounds import read_bounds
from skopt_async.space._constraints.feasible_set import FeasibleSet
from skopt_async.space._encoding import Encoding


class Space:
    """Variables and cheap constraints, seen from the unit cube.

    A strategy finds its own as ``self.space_``. Where a variable with a condition does not exist,
    its coordinate has no effect, and is 1/2 in every unit point that the space returns.

    Parameters
    ----------
    bounds, integrality, constraints
        As for `skopt_async.minimize`.

    Attributes
    ----------
    variables : list
        Every variable, fixed ones included.
    names : list or None
        The keys of a dict space.
    dim : int
        The dimension of the cube: the number of variables that are not fixed.
    levels : ndarray of int, shape (dim,)
        How many values each coordinate has; 0 for a real one.
    categorical : ndarray of bool, shape (dim,)
        Which coordinates are choices, and so have no order.
    size : int or float
        The number of points before constraints; ``inf`` if any variable is real.
    constrained : bool
        Whether there are cheap constraints.
    """

    def __init__(self, bounds: Any, integrality: Any = None, constraints: Any = ()) -> None:
        self._encoding = encoding = Encoding(*read_bounds(bounds, integrality))
        self._feasible = FeasibleSet(encoding, constraints)
        self.names, self.variables, self.dim = encoding.names, encoding.variables, encoding.dim
        self.levels, self.categorical = encoding.levels, encoding.categorical
        self.size, self.constrained = encoding.size, self._feasible.constrained

    def decode(self, u: np.ndarray) -> Any:
        """Return the point that a unit point stands for, as the objective would receive it.

        Parameters
        ----------
        u : ndarray of shape (dim,)

        Returns
        -------
        ndarray or dict
        """
        return self._encoding.point(self._encoding.from_unit(np.asarray(u, dtype=float)))

    def encode(self, x: Any) -> np.ndarray:
        """Map a point to the unit cube.

        Parameters
        ----------
        x : array-like or dict

        Returns
        -------
        ndarray of shape (dim,)
        """
        return self._encoding.to_unit(self._encoding.read_point(x))

    def snap(self, U: np.ndarray) -> np.ndarray:
        """Clip unit points to the cube and move discrete coordinates on to their values.

        Parameters
        ----------
        U : ndarray of shape (..., dim)

        Returns
        -------
        ndarray of the same shape
        """
        return self._encoding.snap(U)

    def repair(self, U: np.ndarray, anchor: np.ndarray | None = None) -> np.ndarray:
        """Snap unit points and move them inside the cheap constraints, as little as it can.

        Parameters
        ----------
        U : ndarray of shape (n, dim)
        anchor : ndarray of shape (dim,), optional
            A feasible unit point nearby, towards which to retreat.

        Returns
        -------
        ndarray of shape (n, dim)
            Every point is feasible; at worst it is the anchor, or another known feasible one.
        """
        return self._feasible.repair(U, anchor)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw feasible unit points, as uniformly as it can.

        Parameters
        ----------
        n : int
        rng : numpy.random.Generator

        Returns
        -------
        ndarray of shape (n, dim)
        """
        return self._feasible.sample(n, rng)

    def embed(self, U: np.ndarray) -> np.ndarray:
        """Return the features that a model should see, in which choices have no order.

        Ordered coordinates and two-way choices come first, as they are. Each larger choice
        follows as one column per value, scaled so that any two values are 1/2 apart, as the
        values of a two-way choice are.

        Parameters
        ----------
        U : ndarray of shape (n, dim)

        Returns
        -------
        ndarray of shape (n, n_features)
        """
        return self._encoding.embed(U)


def encoding_of(space: Space) -> Encoding:
    """Return the encoding of a space, which is not part of the public interface."""
    return space._encoding


def feasible_set_of(space: Space) -> FeasibleSet:
    """Return the cheap constraints of a space, which are not part of the public interface."""
    return space._feasible
