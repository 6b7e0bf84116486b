"""The one map between the three forms of a point.

- The *point* ``x`` is what the objective receives: a float array, an object array or a dict.
- The *encoded point* has one exact number per variable. It is what is compared and stored.
- The *unit point* ``u`` lies in the unit cube, with a coordinate per variable that is not fixed.

A variable that does not exist at a point is *inactive*. The point lacks it, its coordinate is 1/2
and its number is the one that 1/2 maps to. So points that differ only there are one point.

The cube stands for a finite *box*. A variable with an open bound has valid numbers beyond its box,
which have no coordinate of their own.
"""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from skopt_async.space._conditions import Conditions, read_conditions
from skopt_async.space._rounding import rounding_error, undo_rounding
from skopt_async.space._transforms import Choice, Grid, Interval, transform_of
from skopt_async.space._variables import Real, is_open, with_bounds

MAX_OVERHANG = 0.5  # of the cube, outside which a result says little of the inside
LEAST_POSITIVE = 1e-300  # an open lower bound on a log scale
_ABSENT = object()


class Encoding:
    """Converts points, one at a time or along the last axis of an array.

    Attributes
    ----------
    names, variables, dim, levels, categorical, size
        As for `Space`.
    transforms : list of Transform
    low, high : ndarray of shape (n_variables,)
        The bounds of each number, which may be infinite.
    steps : ndarray of shape (n_variables,)
        Those of each transform.
    is_open : ndarray of bool, shape (n_variables,)
        Which variables have an open bound.
    free : ndarray of int, shape (dim,)
        The variable of each coordinate.
    feature_axes : ndarray of int, shape (n_features,)
        The coordinate of each column that `embed` returns.
    conditions : Conditions
        Those that were given, or else the variables' own.
    middle : ndarray of shape (n_variables,)
        The number of each variable while it is inactive.
    """

    def __init__(
        self,
        names: list[Any] | None,
        variables: Sequence[Any],
        conditions: Conditions | None = None,
        box: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        """`box` gives real variables, by index, other ends than their bounds."""
        self.names = names
        self.variables = list(variables)
        self.is_open = np.array([is_open(each) for each in variables], dtype=bool)
        opened = np.flatnonzero(self.is_open).tolist()
        box = {index: _any_box(variables[index]) for index in opened} | dict(box or {})
        self._boxed = self.variables.copy()
        for index, ends in box.items():
            self._boxed[index] = with_bounds(variables[index], *ends)
        self.transforms = [transform_of(variable) for variable in self._boxed]
        table = np.array([(each.low, each.high, each.step) for each in self.transforms], float)
        self._box_low, self._box_high, self.steps = table.T.copy()
        self.low = self._box_low.copy()
        self.high = self._box_high.copy()
        for index in box:
            variable = variables[index]
            self.low[index] = max(variable.low, LEAST_POSITIVE) if variable.log else variable.low
            self.high[index] = variable.high
        self.exceeds_box = bool(box)
        self.free = np.flatnonzero(self.low < self.high)
        free = [self.transforms[index] for index in self.free]
        self.dim = len(free)
        self.levels = np.array([each.levels for each in free], dtype=np.int64)
        self.categorical = np.array([isinstance(each, Choice) for each in free], dtype=bool)
        self._one_hot = one_hot = self.categorical & (self.levels > 2)
        repeated = np.repeat(np.flatnonzero(one_hot), self.levels[one_hot])
        self.feature_axes = np.concatenate([np.flatnonzero(~one_hot), repeated])
        if conditions is None:
            conditions = read_conditions(names, variables, self.transforms)
        self.conditions = conditions
        counts = [max(each.levels, 1) for each in self.transforms]
        self.size = conditions.count(counts) if self.levels.all() else math.inf
        self.choices = [
            c for each in self.transforms if isinstance(each, Choice) for c in each.choices
        ]
        self.has_choices = bool(self.choices)
        # Linear real variables are mapped all at once; these go one by one.
        self._special = [
            (axis, each)
            for axis, each in enumerate(free)
            if not (isinstance(each, Interval) and each.linear)
        ]
        self._width = (self._box_high - self._box_low)[self.free]
        self._parents = [pair for pair in self._special if self.free[pair[0]] in conditions.parents]
        self.middle = self._from_unit(np.full(self.dim, 0.5))

    def closed(self) -> "Encoding":
        """Return the encoding in which the box is all there is."""
        return Encoding(self.names, self._boxed, self.conditions) if self.exceeds_box else self

    def with_box(self, box: Mapping[int, tuple[float, float]]) -> "Encoding":
        """Return the encoding of the same variables whose cube stands for another box."""
        return Encoding(self.names, self.variables, self.conditions, box)

    def from_unit(self, U: np.ndarray) -> np.ndarray:
        """Map unit points to encoded points."""
        return self.canonical(self._from_unit(U))

    def canonical(self, encoded: np.ndarray) -> np.ndarray:
        """Give the inactive variables of encoded points their one number."""
        if not self.conditions:
            return encoded
        return np.where(self.conditions.active(encoded), encoded, self.middle)

    def active_axes(self, U: np.ndarray) -> np.ndarray:
        """Mark the coordinates of unit points whose variables exist there."""
        encoded = np.tile(self._box_low, (*U.shape[:-1], 1))
        for axis, transform in self._parents:
            encoded[..., self.free[axis]] = transform.from_unit(U[..., axis])
        return self.conditions.active(encoded)[..., self.free]

    @cached_property
    def parent_axes(self) -> np.ndarray:
        """Marks the coordinates that a condition names."""
        return np.isin(self.free, list(self.conditions.parents))

    def dependents(self, axis: int) -> np.ndarray:
        """Mark the coordinates whose existence depends on this one, directly or not."""
        return np.array([self.free[axis] in self._needs[index] for index in self.free.tolist()])

    @cached_property
    def _needs(self) -> dict[int, dict[int, set[float]]]:
        return self.conditions.needs()

    def _from_unit(self, U: np.ndarray) -> np.ndarray:
        low, high = self._box_low[self.free], self._box_high[self.free]
        free = np.where(U >= 1, high, np.minimum(low + np.maximum(U, 0) * self._width, high))
        for axis, transform in self._special:
            free[..., axis] = transform.from_unit(U[..., axis])
        if self.dim == len(self.variables):
            return free
        encoded = np.tile(self._box_low, (*U.shape[:-1], 1))
        encoded[..., self.free] = free
        return encoded

    def to_unit(self, encoded: np.ndarray) -> np.ndarray:
        """Map encoded points to unit points; one outside the box goes to the nearest face."""
        free = np.minimum(np.maximum(encoded, self._box_low), self._box_high)[..., self.free]
        U = (free - self._box_low[self.free]) / self._width
        for axis, transform in self._special:
            U[..., axis] = transform.to_unit(free[..., axis])
        return np.where(self.active_axes(U), U, 0.5) if self.conditions else U

    def extrapolate(self, encoded: np.ndarray) -> np.ndarray | None:
        """Map a point that may be outside the bounds beyond the cube; None if it is too far."""
        inside, u = np.clip(encoded, self.low, self.high), self.to_unit(encoded)
        for index in np.flatnonzero(inside != encoded).tolist():
            transform, number, end = self.transforms[index], encoded[index], inside[index]
            scaled = isinstance(transform, Interval | Grid) and (transform.linear or number > 0)
            if not scaled or index not in self.free:
                return None
            gap = number - end if transform.linear else end * (math.log(number) - math.log(end))
            u[self.free == index] += gap / transform.slope(end)
        return u if (np.abs(u - 0.5) <= 0.5 + MAX_OVERHANG).all() else None

    def snap(self, U: np.ndarray) -> np.ndarray:
        """Clip unit points to the cube, and move discrete coordinates on to their values."""
        U = np.clip(U, 0.0, 1.0)
        for axis, transform in self._special:
            if transform.levels:
                U[..., axis] = transform.to_unit(transform.from_unit(U[..., axis]))
        return np.where(self.active_axes(U), U, 0.5) if self.conditions else U

    def embed(self, U: np.ndarray) -> np.ndarray:
        """See `Space.embed`."""
        if self.conditions:
            U = np.where(active := self.active_axes(U), U, 0.5)
        if not (one_hot := self._one_hot).any():
            return U
        columns = [U[:, ~one_hot]]
        for axis, count in zip(np.flatnonzero(one_hot), self.levels[one_hot], strict=True):
            chosen = np.minimum((U[:, axis] * count).astype(int), count - 1)
            shares = chosen[:, None] == np.arange(count)
            if self.conditions:  # an inactive choice is equally near to all its values
                shares = np.where(active[:, [axis]], shares, 1 / count)
            columns.append(shares / math.sqrt(8))
        return np.hstack(columns)

    def nearest(self, encoded: np.ndarray) -> np.ndarray:
        """Give each variable its nearest value, without the rounding of a trip through the cube."""
        encoded = np.clip(encoded, self.low, self.high)
        for axis, transform in self._special:
            encoded[..., self.free[axis]] = transform.nearest(encoded[..., self.free[axis]])
        return self.canonical(encoded)

    def unrounded(self, encoded: np.ndarray) -> np.ndarray:
        """Mend the numbers of a point that lost digits put just past a bound or off a grid."""
        scales = np.where(self.steps > 0, self.steps, self._box_high - self._box_low)
        return undo_rounding(encoded, self.nearest(encoded), scales)

    def relaxed(self, U: np.ndarray) -> np.ndarray:
        """Map unit points to encoded points, rounding only the integers that are parents."""
        encoded = self.from_unit(U)
        for axis, transform in self._special:
            if self.free[axis] not in self.conditions.parents:
                encoded[..., self.free[axis]] = transform.relaxed(U[..., axis])
        return self.canonical(encoded)

    def slopes(self, encoded: np.ndarray) -> np.ndarray:
        """Return how fast each number grows with its coordinate; 0 if it cannot."""
        slopes = np.tile(self._box_high - self._box_low, (len(encoded), 1))
        for axis, transform in self._special:
            slopes[:, self.free[axis]] = transform.slope(encoded[:, self.free[axis]])
        return slopes * self.conditions.active(encoded) if self.conditions else slopes

    def point(self, encoded: np.ndarray, foreign: Mapping[int, Any] | None = None) -> Any:
        """Make a new point, as the objective receives it, with any `foreign` values by index."""
        if self.names is None and not (self.has_choices or foreign):
            return encoded.copy()
        values = [each.value(number) for each, number in zip(self.transforms, encoded, strict=True)]
        if foreign:
            encoded = encoded.copy()
            for index, value in foreign.items():
                values[index], encoded[index] = value, math.nan  # which meets no condition
        if self.names is None:
            return np.fromiter(values, dtype=object, count=len(values))
        pairs = zip(self.names, values, strict=True)
        return dict(compress(pairs, self.conditions.active(encoded)) if self.conditions else pairs)

    def points(self, encoded: Iterable[np.ndarray]) -> Any:
        """Make several points: an array of shape (n, n_variables), or a list of dicts."""
        points = [self.point(each) for each in encoded]
        if self.names is not None:
            return points
        dtype = object if self.has_choices else float
        return np.stack(points) if points else np.empty((0, len(self.variables)), dtype=dtype)

    def gather(self, number_of: Callable[[int], float]) -> np.ndarray:
        """Make an encoded point, asking by index for the number of each variable that exists."""
        conditions, encoded = self.conditions, self.middle.copy()
        active = np.ones(len(encoded), dtype=bool)
        for index in conditions.order:
            if index in conditions.of and not conditions.holds(index, encoded, active):
                active[index] = False
                continue
            encoded[index] = number = number_of(index)
            if index in conditions.parents and math.isfinite(number):
                valid = self.valid_number(index, number)
                encoded[index] = number if valid is None else valid
        return encoded

    def valid_number(self, index: int, number: float) -> float | None:
        """Return a discrete variable's number that this one is or rounds to, if there is one."""
        transform, numbers = self.transforms[index], np.array([number])
        nearest = transform.nearest(numbers.clip(transform.low, transform.high))
        mended = undo_rounding(numbers, nearest, transform.step)
        return nearest.item() if mended == nearest else None

    def read_point(self, x: Any) -> np.ndarray:
        """Encode one point. Its form is checked, but not that it lies within the bounds."""
        values = self._values(x)

        def number_of(index: int) -> float:
            try:
                if values[index] is _ABSENT:
                    raise ValueError(f"it exists at {reprlib.repr(x)}, and needs a value")
                return self.transforms[index].number(values[index])
            except ValueError as error:
                raise ValueError(f"Variable {self.label(index)}: {error}.") from None

        return self.gather(number_of)

    def read_points(self, x: Any) -> tuple[np.ndarray, bool]:
        """Encode one point or several, and say whether it was a single point."""
        if hasattr(x, "columns"):  # a data frame
            x = x.to_numpy() if self.names is None else x.to_dict("records")
        try:
            return self.read_point(x)[None], True
        except ValueError:
            nested = isinstance(x, list | tuple) or np.ndim(x) > 0
            if not nested or not all(_holds_values(each) for each in x):
                raise
        return np.reshape([self.read_point(each) for each in x], (-1, len(self.variables))), False

    def outside(self, encoded: np.ndarray, rounded: bool) -> list[int]:
        """List the variables that cannot take a point's number, perhaps `rounded` in print."""
        gaps = np.abs(self.nearest(encoded) - encoded)
        off = np.flatnonzero(gaps)
        return (off[gaps[off] > rounding_error(encoded[off])] if rounded else off).tolist()

    def check_inside(self, encoded: np.ndarray) -> None:
        """Refuse a point that is outside the space by more than its printed digits."""
        for index in self.outside(encoded, rounded=True):
            raise ValueError(
                f"Variable {self.label(index)}: {encoded[index]} is not a value of "
                f"{self.variables[index]}."
            )

    def label(self, index: int) -> str:
        """Name a variable in a message."""
        return repr(index if self.names is None else self.names[index])

    def _values(self, x: Any) -> list[Any]:
        if self.names is not None:
            optional = {self.names[index] for index in self.conditions.of}
            if not hasattr(x, "keys") or {*x.keys()} | optional != set(self.names):
                raise ValueError(
                    f"A point must be a dict with the keys {self.names}; got {reprlib.repr(x)}."
                )
            given = dict(x)
            return [given.get(name, _ABSENT) for name in self.names]
        values = list(x) if _holds_values(x) else [x]
        if isinstance(x, Mapping) or len(values) != len(self.variables):
            raise ValueError(
                f"A point must have {len(self.variables)} values, one per variable; "
                f"got {reprlib.repr(x)}."
            )
        nested = (_holds_values(value) for value in values)
        if len(values) == 1 and not self.has_choices and any(nested):
            raise ValueError(f"A point must have one value; got {reprlib.repr(x)}.")
        return values


def _any_box(variable: Real) -> tuple[float, float]:
    """Return ends for an encoding that only reads and writes points, and is not searched."""
    least = LEAST_POSITIVE if variable.log else -math.inf
    inner = min(max(1.0, variable.low), variable.high)
    reach = max(abs(inner), 1)
    return max(inner - reach, variable.low, least), min(inner + reach, variable.high)


def _holds_values(x: Any) -> bool:
    return isinstance(x, list | tuple | Mapping) or getattr(x, "ndim", 0) > 0
