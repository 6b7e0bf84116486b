"""How each kind of variable maps between its three forms.

They are the *value* that the objective receives, the *number* that stands for it exactly (a
choice's index, otherwise the value itself), and a coordinate in the unit interval.
"""

import math
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from skopt_async.space._labels import find_described
from skopt_async.space._rounding import undo_rounding
from skopt_async.space._variables import (
    STEP_TOLERANCE,
    Categorical,
    Integer,
    Real,
    Variable,
    as_float,
    as_fraction,
)


class Transform:
    """The maps of one variable.

    Attributes
    ----------
    low, high : float
        The bounds of its number.
    levels : int
        How many values it has; 0 for a continuum.
    step : float
        The largest gap between neighbouring numbers; 0 for a continuum or a choice.
    linear : bool
        Whether the number is a linear function of the coordinate, but for rounding.
    """

    low: float = 0
    high: float = 0
    levels = 0
    step: float = 0
    linear = False

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map coordinates to valid numbers."""
        raise NotImplementedError

    def to_unit(self, number: np.ndarray) -> np.ndarray:
        """Map numbers within the bounds to coordinates."""
        raise NotImplementedError

    def relaxed(self, unit: np.ndarray) -> np.ndarray:
        """Map coordinates to numbers within the bounds, without rounding."""
        return self.from_unit(unit)

    def nearest(self, number: np.ndarray) -> np.ndarray:
        """Round numbers within the bounds to valid ones."""
        return number

    def slope(self, number: np.ndarray) -> np.ndarray | float:
        """Return the derivative of `relaxed` at these numbers; 0 if they have no order."""
        return 0.0

    def grid(self) -> np.ndarray:
        """List the numbers of a variable that has levels."""
        return self.low + (self.step or 1) * np.arange(self.levels, dtype=float)

    def value(self, number: float) -> Any:
        """Return what the objective receives."""
        return float(number)

    def number(self, value: Any) -> float:
        """Read a value, which need not lie within the bounds."""
        number = as_float(value)
        if not math.isfinite(number):
            raise ValueError(f"{reprlib.repr(value)} is not a finite number")
        return number


def transform_of(variable: Variable | Transform) -> Transform:
    """Return the maps of a variable. A distribution is its own."""
    if isinstance(variable, Real) and variable.step is not None:
        return RealGrid(variable.low, variable.high, variable.step, variable.log)
    if isinstance(variable, Real):
        return Interval(variable.low, variable.high, variable.log)
    if isinstance(variable, Integer):
        return Grid(variable.low, variable.high, variable.step, variable.log)
    if isinstance(variable, Categorical):
        return Choice(variable.choices)
    assert isinstance(variable, Transform)
    return variable


def int_if_whole(number: float) -> float:
    """Return a whole number as an int. An earlier result may lie between two."""
    return int(number) if float(number).is_integer() else float(number)


class Interval(Transform):
    """A continuum, on a linear or a logarithmic scale."""

    def __init__(self, low: float, high: float, log: bool = False) -> None:
        self.low, self.high, self.linear, self.levels = low, high, not log, int(low == high)
        self._narrow = high < 2 * low  # then a difference of logarithms would lose digits
        if log and self._narrow:
            self._log_ratio = math.log1p((high - low) / low)
        elif log:
            self._log_ratio = math.log(high) - math.log(low)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        low, high = self.low, self.high
        if self.linear:
            inner = low + unit * (high - low)
        elif self._narrow:
            inner = low * np.exp(unit * self._log_ratio)
        else:
            inner = np.exp(math.log(low) + unit * self._log_ratio)
        return np.where(unit >= 1, high, np.where(unit <= 0, low, np.clip(inner, low, high)))

    def to_unit(self, number: np.ndarray) -> np.ndarray:
        low = self.low
        if self.linear:
            return (number - low) / (self.high - low)
        rise = np.log1p((number - low) / low) if self._narrow else np.log(number) - math.log(low)
        return np.clip(rise / self._log_ratio, 0, 1)

    def slope(self, number: np.ndarray) -> np.ndarray | float:
        return self.high - self.low if self.linear else number * self._log_ratio


class Grid(Transform):
    """Evenly spaced numbers, searched on a linear or a logarithmic scale."""

    def __init__(self, low: float, high: float, step: float, log: bool) -> None:
        self.low, self.high, self.step, self.linear = low, high, step, not log
        self.levels = round((high - low) / step) + 1
        # Half a step more at each end gives the end values their fair share of a log scale.
        self._widened = Interval(low - min(step, low) / 2, high + step / 2, log)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        if self.linear:
            level = np.floor(unit * self.levels)
        else:
            level = np.rint((self._widened.from_unit(unit) - self.low) / self.step)
        return self._at(np.clip(level, 0, self.levels - 1))

    def to_unit(self, number: np.ndarray) -> np.ndarray:
        if self.linear:
            return ((number - self.low) / self.step + 0.5) / self.levels
        return self._widened.to_unit(number)

    def relaxed(self, unit: np.ndarray) -> np.ndarray:
        if self.linear:
            return np.clip(self.low + self.step * (unit * self.levels - 0.5), self.low, self.high)
        return np.clip(self._widened.from_unit(unit), self.low, self.high)

    def nearest(self, number: np.ndarray) -> np.ndarray:
        return self._at(np.rint((number - self.low) / self.step))

    def slope(self, number: np.ndarray) -> np.ndarray | float:
        return self.step * self.levels if self.linear else self._widened.slope(number)

    def grid(self) -> np.ndarray:
        return self._at(np.arange(self.levels, dtype=float))

    def value(self, number: float) -> float:
        return int_if_whole(number)

    def _at(self, level: np.ndarray) -> np.ndarray:
        return self.low + self.step * level


class RealGrid(Grid):
    """A grid whose numbers are the floats nearest to exact fractions, so they print as typed."""

    def __init__(self, low: float, high: float, step: float, log: bool) -> None:
        super().__init__(low, high, step, log)
        first, spacing = as_fraction(low), as_fraction(step)
        self._denominator = math.lcm(first.denominator, spacing.denominator)
        self._first, self._spacing = (int(each * self._denominator) for each in (first, spacing))
        largest = max(abs(self._first) + self._spacing * self.levels, self._denominator)
        self._dtype = np.int64 if largest <= 2**53 else object  # Python's integers are exact

    def value(self, number: float) -> float:
        return float(number)

    def number(self, value: Any) -> float:
        number = super().number(value)
        nearest = float(self.nearest(np.clip(number, self.low, self.high)))
        if abs(nearest - number) <= STEP_TOLERANCE * self.step:
            return nearest
        return float(undo_rounding(np.array([number]), np.array([nearest]), self.step)[0])

    def _at(self, level: np.ndarray) -> np.ndarray:
        numerators = self._first + self._spacing * np.asarray(level).astype(np.int64).astype(
            self._dtype
        )
        return np.minimum(np.asarray(numerators / self._denominator, dtype=float), self.high)


class Choice(Transform):
    """Objects without an order, each standing as its index."""

    def __init__(self, choices: Sequence[Any]) -> None:
        self.choices, self.levels, self.high = choices, len(choices), len(choices) - 1

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return np.clip(np.floor(unit * self.levels), 0, self.high)

    def to_unit(self, number: np.ndarray) -> np.ndarray:
        return (number + 0.5) / self.levels

    def value(self, number: float) -> Any:
        return self.choices[int(number)]

    def number(self, value: Any) -> float:
        # From strict to loose, so that 1, 1.0 and True stay apart and a copy is still known.
        for same in (_identical, _equal_in_kind, _equal):
            for index, choice in enumerate(self.choices):
                if same(choice, value):
                    return float(index)
        if (described := find_described(self.choices, value)) is not None:
            return float(described)
        if isinstance(value, float) and math.isnan(value):  # a data frame's None
            return self.number(None)
        raise ValueError(f"{reprlib.repr(value)} is not one of {reprlib.repr(self.choices)}")


def _identical(a: Any, b: Any) -> bool:
    return a is b


def _equal(a: Any, b: Any) -> bool:
    try:
        return bool(a == b)
    except (TypeError, ValueError):  # arrays compare element by element
        return np.array_equal(a, b)


def _equal_in_kind(a: Any, b: Any) -> bool:
    a, b = (item.item() if isinstance(item, np.generic) else item for item in (a, b))
    return type(a) is type(b) and _equal(a, b)
