"""A guess: where the answer is thought to be, and how far off that may be.

Distances are on each variable's *own scale*, which is the logarithm for a log variable. Only real
variables without a step are *scaled*. The others have no neighbourhood, and keep their whole range.
"""

import math
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skopt_async._utils.errors import bad_variable
from skopt_async.space._encoding import Encoding
from skopt_async.space._variables import Real, as_float

MAX_MAGNITUDE = 1e100  # of a number that is searched, so that its square does not overflow
LIMIT_MARGIN = 0.1  # the share of that within which a search has reached it
MIN_SCALE = 1e-12  # of a number's magnitude: a box must be many roundings wide
LEAST_SCALE = 1e-290  # the same at 0


class OwnScale:
    """Maps the scaled variables of encoded points to their own scale, and back.

    Attributes
    ----------
    variables : ndarray of int
        Those that are scaled.
    low, high : ndarray
        Their bounds, on their own scale. An open one is the largest magnitude that is searched.
    is_log, is_open_below, is_open_above, is_open : ndarray of bool
    """

    def __init__(self, encoding: Encoding) -> None:
        listed = encoding.variables
        is_scaled = [isinstance(each, Real) and each.step is None for each in listed]
        self.variables = np.flatnonzero(is_scaled & (encoding.low < encoding.high))
        self.is_log = np.array([listed[index].log for index in self.variables], dtype=bool)
        self.is_open_below = np.array([listed[at].low == -math.inf for at in self.variables], bool)
        self.is_open_above = np.array([listed[at].high == math.inf for at in self.variables], bool)
        self.is_open = self.is_open_below | self.is_open_above
        self._least = np.where(np.isinf(encoding.low), -MAX_MAGNITUDE, encoding.low)
        self._greatest = np.where(np.isinf(encoding.high), MAX_MAGNITUDE, encoding.high)
        self.low = self.positions(self._least)
        self.high = self.positions(self._greatest)

    def positions(self, encoded: np.ndarray) -> np.ndarray:
        """Return the scaled variables of encoded points, on their own scale."""
        numbers = encoded[..., self.variables]
        return np.where(self.is_log, np.log(np.where(self.is_log, numbers, 1)), numbers)

    def numbers(self, positions: np.ndarray) -> np.ndarray:
        """Return the numbers at these positions. One beyond a bound is exactly that bound."""
        least = self._least[self.variables]
        greatest = self._greatest[self.variables]
        logs = np.where(self.is_log, positions.clip(self.low, self.high), 0)
        numbers = np.where(self.is_log, np.exp(logs), positions).clip(least, greatest)
        numbers = np.where(positions <= self.low, least, numbers)
        return np.where(positions >= self.high, greatest, numbers)

    def at_limit(self, positions: np.ndarray) -> np.ndarray:
        """Mark the variables in which one of several positions is as far as an open bound goes."""
        margin = 1 - LIMIT_MARGIN
        below = self.is_open_below & (positions <= margin * self.low)
        above = self.is_open_above & (positions >= margin * self.high)
        return np.asarray((below | above).any(axis=0))

    def magnitudes(self, positions: np.ndarray) -> np.ndarray:
        """Return the distances that change each number by about itself."""
        return np.where(self.is_log, 1.0, np.abs(positions))

    def resolvable(self, scales: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Keep scales above the rounding at these positions, and within the bounds' widths."""
        least = MIN_SCALE * np.maximum(np.abs(positions), self.is_log) + LEAST_SCALE
        return np.minimum(np.maximum(scales, least), self.high - self.low)

    def box(self, low: np.ndarray, high: np.ndarray) -> dict[int, tuple[float, float]]:
        """Return the ends of a box between these positions, by variable."""
        ends = zip(self.numbers(low).tolist(), self.numbers(high).tolist(), strict=True)
        return dict(zip(self.variables.tolist(), ends, strict=True))


class Guess(NamedTuple):
    """The arguments `x0` and `x_scale`.

    Attributes
    ----------
    points : ndarray of shape (n, n_variables)
        Encoded, and within the bounds.
    stated_scales : ndarray
        Of each scaled variable, on its own scale; NaN where it was not stated.
    """

    points: np.ndarray
    stated_scales: np.ndarray

    def scales_at(self, own: OwnScale, encoded: np.ndarray) -> np.ndarray:
        """Return how far off a start may be, before any result has said more.

        Unless that is stated it is the number's magnitude, or 1 for 0. Several points reach at
        least as far as they lie apart.
        """
        positions = own.positions(encoded)
        magnitudes = own.magnitudes(positions)
        usual = np.where(magnitudes > 0, magnitudes, 1.0)
        usual = np.maximum(usual, np.ptp(own.positions(self.points), axis=0))
        scales = np.where(np.isnan(self.stated_scales), usual, self.stated_scales)
        return own.resolvable(scales, positions)


def read_x0(encoding: Encoding, x0: Any) -> tuple[np.ndarray, bool]:
    """Encode the points of `x0`, and say whether it was a single one."""
    names = encoding.names
    if names is not None and is_table_of(x0, names):
        x0 = [dict(zip(names, row, strict=True)) for row in x0]
    try:
        return encoding.read_points(x0)
    except ValueError as error:
        raise ValueError(f"x0: {error}") from None


def is_table_of(x0: Any, names: list[Any]) -> bool:
    """Say whether points are the rows of an array, as in ``history.X``, though they have names."""
    return isinstance(x0, np.ndarray) and x0.shape[1:] == (len(names),)


def read_guess(encoding: Encoding, x0: Any, x_scale: Any) -> Guess | None:
    """Check the arguments, and that each variable with an open bound has a start."""
    points = np.empty((0, len(encoding.variables))) if x0 is None else read_x0(encoding, x0)[0]
    has_start = encoding.conditions.active(points).any(axis=0)
    for index in np.flatnonzero(encoding.is_open & ~has_start).tolist():
        raise bad_variable(
            index if encoding.names is None else encoding.names[index],
            f": {encoding.variables[index]} has an open bound, so it needs a start. Give it one "
            "in x0, or give it finite bounds.",
        )
    if not len(points):
        if x_scale is not None:
            raise ValueError("x_scale says how far off x0 may be, so it needs x0.")
        return None
    points = encoding.nearest(points)
    if np.abs(points[:, encoding.is_open]).max(initial=0) >= MAX_MAGNITUDE:
        raise ValueError(
            f"x0 must be below {MAX_MAGNITUDE:g} in magnitude where a bound is open; got "
            f"{reprlib.repr(x0)}. Rescale that variable."
        )
    # A variable that does not exist at a point starts where it first does.
    active = encoding.conditions.active(points)
    starts = points[active.argmax(axis=0), np.arange(points.shape[1])]
    points = np.where(active, points, starts)
    own = OwnScale(encoding)
    scales = _read_scales(encoding, x_scale)[own.variables]
    ratios = scales / np.where(own.is_log, points[0, own.variables], 1)
    return Guess(points, np.where(own.is_log, np.log1p(ratios), scales))


def _read_scales(encoding: Encoding, x_scale: Any) -> np.ndarray:
    """Return a scale for each variable, or NaN."""
    count = len(encoding.variables)
    names = encoding.names
    got = f"got {reprlib.repr(x_scale)}."
    if x_scale is None:
        return np.full(count, math.nan)
    if isinstance(x_scale, Mapping):
        if names is None or not x_scale.keys() <= set(names):
            known = "no names" if names is None else f"the names {reprlib.repr(names)}"
            raise ValueError(f"x_scale must name variables, which have {known}; {got}")
        given = [x_scale.get(name) for name in names]
    else:
        several = isinstance(x_scale, list | tuple) or np.ndim(x_scale) > 0
        given = list(x_scale) if several else [x_scale] * count
    if len(given) != count:
        raise ValueError(f"x_scale must be a number, or one for each of {count} variables; {got}")
    if not all(each is None or 0 < as_float(each) < math.inf for each in given):
        raise ValueError(f"x_scale must hold finite numbers above 0; {got}")
    return np.array([*map(as_float, given)])
