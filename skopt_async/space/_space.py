"""The search space.

A point has three forms:

- ``x``, as the objective receives it: a float array, an object array or a dict;
- its *row*, one exact number per variable, for comparing and storing;
- its place ``u`` in the unit cube, one coordinate per variable that is not fixed.
"""

import math
import reprlib
from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from skopt_async.space._bounds import read_bounds
from skopt_async.space._constraints.listing import list_rows
from skopt_async.space._constraints.region import Region
from skopt_async.space._constraints.sampler import LONG_LIST, Sampler
from skopt_async.space._constraints.slacks import Constraints, Undefined
from skopt_async.space._variables import Categorical, Real

P = ParamSpec("P")
T = TypeVar("T")

PROBES = 100  # places at which constraint functions are first tried


def _quietly(method: Callable[P, T]) -> Callable[P, T]:
    """Silence numpy's warnings: constraints are tried where they may be undefined."""

    @wraps(method)
    def quiet(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return method(*args, **kwargs)

    return quiet


class Space:
    """Variables and cheap constraints, seen from the unit cube.

    A strategy finds its own as ``self.space_``.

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
        self.names, self.variables = read_bounds(bounds, integrality)
        self._low = np.array([variable.low for variable in self.variables], dtype=float)
        self._high = np.array([variable.high for variable in self.variables], dtype=float)
        self._free = np.flatnonzero(self._low < self._high)
        free = [self.variables[index] for index in self._free]
        self.dim = len(free)
        self.levels = np.array([variable._levels for variable in free], dtype=np.int64)
        self.categorical = np.array([isinstance(each, Categorical) for each in free], dtype=bool)
        self.size = math.prod(self.levels.tolist()) if self.levels.all() else math.inf
        self._has_choices = any(isinstance(each, Categorical) for each in self.variables)
        # Plain real variables are mapped all at once; these go one by one.
        self._special = [
            (axis, variable)
            for axis, variable in enumerate(free)
            if not isinstance(variable, Real) or variable.log
        ]
        self._width = (self._high - self._low)[self._free]
        self._steps = np.array([variable._step for variable in self.variables], dtype=float)
        self._sampler = self._find_region(constraints)
        self.constrained = self._sampler is not None

    def decode(self, u: np.ndarray) -> Any:
        """Return the point at a place in the cube, as the objective would receive it.

        Parameters
        ----------
        u : ndarray of shape (dim,)

        Returns
        -------
        ndarray or dict
        """
        return self._point(self._from_unit(np.asarray(u, dtype=float)))

    def encode(self, x: Any) -> np.ndarray:
        """Return a point's place in the cube.

        Parameters
        ----------
        x : array-like or dict

        Returns
        -------
        ndarray of shape (dim,)
        """
        return self._to_unit(self._row(x))

    def snap(self, U: np.ndarray) -> np.ndarray:
        """Clip places to the cube and move discrete coordinates on to their values.

        Parameters
        ----------
        U : ndarray of shape (..., dim)

        Returns
        -------
        ndarray of the same shape
        """
        U = np.clip(U, 0.0, 1.0)
        for axis, variable in self._special:
            if self.levels[axis]:
                U[..., axis] = variable._to_unit(variable._from_unit(U[..., axis]))
        return U

    @_quietly
    def repair(self, U: np.ndarray, anchor: np.ndarray | None = None) -> np.ndarray:
        """Snap places and move them inside the cheap constraints, as little as it can.

        Parameters
        ----------
        U : ndarray of shape (n, dim)
        anchor : ndarray of shape (dim,), optional
            A feasible place nearby, towards which to retreat.

        Returns
        -------
        ndarray of shape (n, dim)
            Every row is feasible; at worst it is the anchor, or another known feasible place.
        """
        U = self.snap(U)
        return U if self._sampler is None else self._sampler.region.repair(U, anchor)

    @_quietly
    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw feasible places, as uniformly as it can.

        Parameters
        ----------
        n : int
        rng : numpy.random.Generator

        Returns
        -------
        ndarray of shape (n, dim)
        """
        if self._sampler is None:
            return self.snap(rng.random((n, self.dim)))
        return self._sampler.sample(n, rng)

    @_quietly
    def _slack(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cheap constraints at a place, in a form fit for a gradient-based solver.

        Each is scaled so that its gradient is about 1 long, and is -1 where its function is
        undefined. Integers are interpolated between their first and last places, which `snap`
        gives for 0 and 1. Pass the solver's answer through `repair`.

        Parameters
        ----------
        u : ndarray of shape (dim,)

        Returns
        -------
        inequalities : ndarray of shape (m,)
            Feasible where all are >= 0.
        equalities : ndarray of shape (k,)
            Feasible where all are 0.
        """
        if self._sampler is None:
            return np.empty(0), np.empty(0)
        region = self._sampler.region
        slacks = region.slack(u)
        return slacks[~region.constraints.equal], slacks[region.constraints.equal]

    @_quietly
    def _slack_jacobian(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of `_slack`: exact where linear, else finite differences.

        Parameters
        ----------
        u : ndarray of shape (dim,)

        Returns
        -------
        inequalities : ndarray of shape (m, dim)
        equalities : ndarray of shape (k, dim)
            The column of a choice is 0.
        """
        if self._sampler is None:
            return np.empty((0, self.dim)), np.empty((0, self.dim))
        region = self._sampler.region
        jacobian = region.jacobian(u)
        return jacobian[~region.constraints.equal], jacobian[region.constraints.equal]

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
        spread = self.categorical & (self.levels > 2)
        if not spread.any():
            return U
        columns = [U[:, ~spread]]
        for column, count in zip(U[:, spread].T, self.levels[spread], strict=True):
            chosen = np.minimum((column * count).astype(int), count - 1)
            columns.append((chosen[:, None] == np.arange(count)) / math.sqrt(8))
        return np.hstack(columns)

    @_quietly
    def _find_region(self, given: Any) -> Sampler | None:
        """Read the constraints, and find places that meet them or raise ValueError."""
        constraints = Constraints(self, given)
        if not (constraints.n_linear or constraints.functions):
            return None
        rng = np.random.default_rng(0)
        probes = self.snap(rng.random((PROBES, self.dim)))
        try:
            constraints.measure(self._from_unit(probes))
        except Undefined:  # perhaps a function is defined only where the linear constraints hold
            if not constraints.n_linear:
                raise
            functions, constraints.functions = constraints.functions, []
            constraints.measure(self._from_unit(probes))
            probes = Sampler(Region(constraints)).sample(PROBES, rng)
            constraints.functions = functions
            constraints.measure(self._from_unit(probes))
        return Sampler(Region(constraints)) if len(constraints.equal) else None

    def _all_rows(self) -> np.ndarray | None:
        """List every feasible row, or return None if there are too many to look through."""
        return self._listed

    @cached_property
    @_quietly
    def _listed(self) -> np.ndarray | None:
        constraints = None if self._sampler is None else self._sampler.region.constraints
        return list_rows(self, constraints, LONG_LIST)

    @_quietly
    def _allows(self, row: np.ndarray) -> bool:
        """Say whether a row meets the cheap constraints."""
        return self._sampler is None or bool(self._sampler.region.constraints.allow(row[None])[0])

    def _relaxed(self, U: np.ndarray) -> np.ndarray:
        """Map places to rows, without rounding integers."""
        rows = self._from_unit(U)
        for axis, variable in self._special:
            rows[..., self._free[axis]] = variable._relaxed(U[..., axis])
        return rows

    def _nearest(self, rows: np.ndarray) -> np.ndarray:
        """Clip rows to the bounds and round their integers."""
        rows = np.clip(rows, self._low, self._high)
        for axis, variable in self._special:
            rows[..., self._free[axis]] = variable._nearest(rows[..., self._free[axis]])
        return rows

    def _slopes(self, rows: np.ndarray) -> np.ndarray:
        """Return how fast each number of the rows grows with its coordinate; 0 if it cannot."""
        slopes = np.tile(self._high - self._low, (len(rows), 1))
        for axis, variable in self._special:
            slopes[:, self._free[axis]] = variable._slope(rows[:, self._free[axis]])
        return slopes

    def _from_unit(self, U: np.ndarray) -> np.ndarray:
        """Map places (..., dim) to rows."""
        low, high = self._low[self._free], self._high[self._free]
        free = np.where(U >= 1, high, np.minimum(low + np.maximum(U, 0) * self._width, high))
        for axis, variable in self._special:
            free[..., axis] = variable._from_unit(U[..., axis])
        if self.dim == len(self.variables):
            return free
        rows = np.tile(self._low, (*U.shape[:-1], 1))
        rows[..., self._free] = free
        return rows

    def _to_unit(self, rows: np.ndarray) -> np.ndarray:
        """Map rows to places; a row outside the bounds goes to the nearest face."""
        free = np.minimum(np.maximum(rows, self._low), self._high)[..., self._free]
        U = (free - self._low[self._free]) / self._width
        for axis, variable in self._special:
            U[..., axis] = variable._to_unit(free[..., axis])
        return U

    def _point(self, row: np.ndarray) -> Any:
        """Make a new point from a row."""
        if self.names is None and not self._has_choices:
            return row.copy()
        values = [each._value(number) for each, number in zip(self.variables, row, strict=True)]
        if self.names is not None:
            return dict(zip(self.names, values, strict=True))
        return np.fromiter(values, dtype=object, count=len(values))

    def _points(self, rows: Any) -> Any:
        """Make several points: an (n, variables) array, or a list of dicts."""
        points = [self._point(row) for row in rows]
        if self.names is not None:
            return points
        dtype = object if self._has_choices else float
        return np.stack(points) if points else np.empty((0, len(self.variables)), dtype=dtype)

    def _row(self, x: Any) -> np.ndarray:
        """Read one point. Its form is checked, but not that it lies within the bounds."""
        row = np.empty(len(self.variables))
        for index, value in enumerate(self._values(x)):
            try:
                row[index] = self.variables[index]._number(value)
            except ValueError as error:
                raise ValueError(f"Variable {self._label(index)}: {error}.") from None
        return row

    def _rows(self, x: Any) -> tuple[np.ndarray, bool]:
        """Read one point or several; return the rows, and whether it was a single point."""
        if hasattr(x, "columns"):  # a data frame
            x = x.to_numpy() if self.names is None else x.to_dict("records")
        try:
            return self._row(x)[None], True
        except ValueError:
            nested = isinstance(x, list | tuple) or np.ndim(x) > 0
            if not nested or not all(_holds_values(each) for each in x):
                raise
        return np.reshape([self._row(each) for each in x], (-1, len(self.variables))), False

    def _values(self, x: Any) -> list[Any]:
        if self.names is not None:
            if not hasattr(x, "keys") or set(x.keys()) != set(self.names):
                raise ValueError(
                    f"A point must be a dict with the keys {self.names}; got {reprlib.repr(x)}."
                )
            return [x[name] for name in self.names]
        values = list(x) if _holds_values(x) else [x]
        if isinstance(x, Mapping) or len(values) != len(self.variables):
            raise ValueError(
                f"A point must have {len(self.variables)} values, one per variable; "
                f"got {reprlib.repr(x)}."
            )
        nested = (_holds_values(value) for value in values)
        if len(values) == 1 and not self._has_choices and any(nested):
            raise ValueError(f"A point must have one value; got {reprlib.repr(x)}.")
        return values

    def _label(self, index: int) -> str:
        return repr(index if self.names is None else self.names[index])


def _holds_values(x: Any) -> bool:
    return isinstance(x, list | tuple | Mapping) or getattr(x, "ndim", 0) > 0
