"""The search space, as a strategy sees it."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from skopt_async._utils.errors import Infeasible, bad_variable
from skopt_async.space._bounds import open_bounds, read_bounds
from skopt_async.space._constraints.feasible_set import FeasibleSet
from skopt_async.space._constraints.slacks import Constraints
from skopt_async.space._encoding import Encoding
from skopt_async.space._guess import Guess, OwnScale, read_guess

BOX_REACHES = 10, 1e3, 1e6  # in the guess's scales: the boxes in which feasible points are sought


class Space:
    """Variables and cheap constraints, seen from the unit cube.

    A strategy finds its own as ``self.space_``. Where a variable with a condition does not exist,
    its coordinate has no effect, and is 1/2 in every unit point that the space returns.

    Parameters
    ----------
    bounds, integrality, constraints
        As for `skopt_async.minimize`, but no bound may be open.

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
        encoding = Encoding(*read_bounds(bounds, integrality))
        for index in np.flatnonzero(encoding.is_open).tolist():
            raise bad_variable(
                index if encoding.names is None else encoding.names[index],
                f": {encoding.variables[index]} has an open bound, which needs a start. Give it "
                "finite bounds here, or use minimize or Optimizer with x0.",
            )
        self._set_up(encoding, Constraints(encoding, constraints), None)

    def _set_up(self, encoding: Encoding, constraints: Constraints, guess: Guess | None) -> None:
        self._encoding = encoding
        self._feasible = FeasibleSet(constraints.on(encoding.closed()))
        self._guess = guess
        self.names = encoding.names
        self.variables = encoding.variables
        self.dim = encoding.dim
        self.levels = encoding.levels
        self.categorical = encoding.categorical
        self.size = encoding.size
        self.constrained = self._feasible.constrained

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


def read_space(
    bounds: Any, integrality: Any = None, constraints: Any = (), x0: Any = None, x_scale: Any = None
) -> Space:
    """Make the space of a run, which may have a guess and so open bounds.

    The cube stands for the bounds. Where one is open, or so wide that the cheap constraints cannot
    be found within them, it stands for a box round the guess.
    """
    if bounds is None:
        if x0 is None:
            raise ValueError("There is nowhere to search: give bounds, a start x0, or both.")
        bounds = open_bounds(x0)
    encoding = Encoding(*read_bounds(bounds, integrality))
    guess = read_guess(encoding, x0, x_scale)
    cheap = Constraints(encoding, constraints)
    if guess is None:
        return _new_space(encoding, cheap, None)
    own = OwnScale(encoding)
    centre = own.positions(guess.points[0])
    scales = guess.scales_at(own, guess.points[0])
    boxes = [own.box(centre - reach * scales, centre + reach * scales) for reach in BOX_REACHES]
    if not encoding.is_open.any():
        boxes = [{}, *boxes[:1]]
    *first, last = (encoding.with_box(box) for box in boxes)
    for each in first:
        with contextlib.suppress(Infeasible):
            return _new_space(each, cheap, guess)
    return _new_space(last, cheap, guess)


def part_of(space: Space, box: Mapping[int, tuple[float, float]]) -> Space:
    """Return the space whose bounds are a box within those of another.

    If no point of that box can be found to meet the cheap constraints, the other's own box serves.
    """
    constraints = space._feasible.constraints
    with contextlib.suppress(Infeasible):
        return _new_space(space._encoding.with_box(box).closed(), constraints, None)
    return _new_space(space._encoding.closed(), constraints, None)


def _new_space(encoding: Encoding, constraints: Constraints, guess: Guess | None) -> Space:
    space = Space.__new__(Space)
    space._set_up(encoding, constraints, guess)
    return space


def guess_of(space: Space) -> Guess | None:
    """Return the guess of a space, which is not part of the public interface."""
    return space._guess


def encoding_of(space: Space) -> Encoding:
    """Return the encoding of a space, which is not part of the public interface."""
    return space._encoding


def feasible_set_of(space: Space) -> FeasibleSet:
    """Return the cheap constraints of a space, which are not part of the public interface."""
    return space._feasible
