"""The kinds of variable.

Each has three forms: the *value* that the objective receives, the *number* that stands for it
exactly (a choice's index, otherwise the value itself), and its place in the unit interval.
"""

import math
import numbers
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, KeysView, Mapping
from collections.abc import Set as AbstractSet
from itertools import islice
from typing import Any

import numpy as np

from skopt_async._utils.checks import check_count

LARGEST_INTEGER = 2**53  # beyond it, floats skip integers
MAX_CHOICES = 1000  # each is a column of what the models see


class Variable(ABC):
    """What the search needs from a variable; `low` and `high` bound its number."""

    low: float
    high: float

    @property
    @abstractmethod
    def _levels(self) -> int:
        """How many values it has; 0 for a continuum."""

    @abstractmethod
    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map places to valid numbers."""

    @abstractmethod
    def _to_unit(self, number: np.ndarray) -> np.ndarray:
        """Map numbers within the bounds to places."""

    def _grid(self) -> np.ndarray:
        """List the numbers of a variable that has levels."""
        return self.low + (self._step or 1) * np.arange(self._levels, dtype=float)

    @property
    def _step(self) -> float:
        """The gap between neighbouring numbers; 0 if they have none, or no order."""
        return 0

    def _relaxed(self, unit: np.ndarray) -> np.ndarray:
        """Map places to numbers within the bounds, without rounding."""
        return self._from_unit(unit)

    def _nearest(self, number: np.ndarray) -> np.ndarray:
        """Round numbers within the bounds to valid ones."""
        return number

    def _slope(self, number: np.ndarray) -> np.ndarray | float:
        """Return the derivative of `_relaxed` at these numbers; 0 if they have no order."""
        return 0.0

    def _value(self, number: float) -> Any:
        return float(number)

    def _number(self, value: Any) -> float:
        number = _as_float(value)
        if not math.isfinite(number):
            raise ValueError(f"{reprlib.repr(value)} is not a finite number")
        return number

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.low, self.high))


def is_number(item: Any) -> bool:
    """Say whether this is a real number; True and False are choices."""
    return isinstance(item, numbers.Real) and not isinstance(item, bool)


def _as_float(value: Any) -> float:
    """Return NaN for what is not a number that a float can hold."""
    try:
        return (
            math.nan
            if isinstance(value, str | bytes) or getattr(value, "shape", None)
            else float(value)
        )
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _check_ends(low: Any, high: Any, log: bool) -> None:
    got = f"got low={low!r}, high={high!r}."
    if low is None or high is None:
        raise ValueError(f"Bounds must be finite, since the whole box is searched; {got}")
    if not (is_number(low) and is_number(high)):
        raise TypeError(f"Bounds must be real numbers; {got} For choices use Categorical.")
    if not math.isfinite(_as_float(high) - _as_float(low)):
        raise ValueError(f"Bounds and their width must be finite, and not NaN; {got}")
    if high < low:
        raise ValueError(f"Bounds are reversed; {got} Give the lower one first.")
    if log and low <= 0:
        raise ValueError(f"A log scale needs low > 0; {got}")


def _interpolate(unit: np.ndarray, low: float, high: float, log: bool) -> np.ndarray:
    if not log:
        inner = low + unit * (high - low)
    elif high < 2 * low:  # a difference of logarithms would lose a narrow range
        inner = low * np.exp(unit * _log_ratio(low, high))
    else:
        inner = np.exp(math.log(low) + unit * _log_ratio(low, high))
    return np.where(unit >= 1, high, np.where(unit <= 0, low, np.clip(inner, low, high)))


def _locate(number: np.ndarray, low: float, high: float, log: bool) -> np.ndarray:
    if not log:
        return (number - low) / (high - low)
    rise = np.log1p((number - low) / low) if high < 2 * low else np.log(number) - math.log(low)
    return np.clip(rise / _log_ratio(low, high), 0, 1)


def _log_ratio(low: float, high: float) -> float:
    return math.log1p((high - low) / low) if high < 2 * low else math.log(high) - math.log(low)


class Real(Variable):
    """A real variable.

    Parameters
    ----------
    low, high : float
        Finite bounds, both included. ``low == high`` fixes the variable.
    log : bool, default=False
        Search on a logarithmic scale; needs ``low > 0``.
    """

    def __init__(self, low: float, high: float, log: bool = False) -> None:
        _check_ends(low, high, log)
        self.low, self.high, self.log = float(low), float(high), bool(log)

    @property
    def _levels(self) -> int:
        return int(self.low == self.high)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        return _interpolate(unit, self.low, self.high, self.log)

    def _to_unit(self, number: np.ndarray) -> np.ndarray:
        return _locate(number, self.low, self.high, self.log)

    def _slope(self, number: np.ndarray) -> np.ndarray | float:
        return number * _log_ratio(self.low, self.high) if self.log else self.high - self.low

    def __repr__(self) -> str:
        return f"Real({self.low!r}, {self.high!r}{', log=True' * self.log})"


class Integer(Variable):
    """An integer variable, with the values ``low, low + step, ...`` up to `high`.

    Parameters
    ----------
    low, high : int
        Bounds, both included, of magnitude at most ``2**53``.
    log : bool, default=False
        Search on a logarithmic scale; needs ``low > 0``.
    step : int, default=1
        The spacing. The attribute `high` is the last value that the steps reach.
    """

    low: int
    high: int

    def __init__(self, low: int, high: int, log: bool = False, step: int = 1) -> None:
        _check_ends(low, high, log)
        if low != int(low) or high != int(high):
            raise ValueError(f"Integer bounds must be whole; got low={low!r}, high={high!r}.")
        if max(-low, high, high - low) > LARGEST_INTEGER:
            raise ValueError(
                f"Integer bounds and their width are limited to 2**53; got low={low!r}, "
                f"high={high!r}. Use Real for a range this large."
            )
        self.step, self.log = check_count("step", step), bool(log)
        self.low = int(low)
        self.high = int(high) - (int(high) - self.low) % self.step

    @property
    def _levels(self) -> int:
        return (self.high - self.low) // self.step + 1

    def _log_ends(self) -> tuple[float, float, bool]:
        """Widen by half a step, so that the end values get their fair share."""
        return self.low - min(self.step, self.low) / 2, self.high + self.step / 2, True

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        if self.log:
            level = np.rint((_interpolate(unit, *self._log_ends()) - self.low) / self.step)
        else:
            level = np.floor(unit * self._levels)
        return self.low + self.step * np.clip(level, 0, self._levels - 1)

    def _to_unit(self, number: np.ndarray) -> np.ndarray:
        if self.log:
            return _locate(number, *self._log_ends())
        return ((number - self.low) / self.step + 0.5) / self._levels

    @property
    def _step(self) -> float:
        return self.step

    def _relaxed(self, unit: np.ndarray) -> np.ndarray:
        if self.log:
            return np.clip(_interpolate(unit, *self._log_ends()), self.low, self.high)
        return np.clip(self.low + self.step * (unit * self._levels - 0.5), self.low, self.high)

    def _nearest(self, number: np.ndarray) -> np.ndarray:
        return self.low + self.step * np.rint((number - self.low) / self.step)

    def _slope(self, number: np.ndarray) -> np.ndarray | float:
        return number * _log_ratio(*self._log_ends()[:2]) if self.log else self.step * self._levels

    def _value(self, number: float) -> int:
        return int(number)

    def __repr__(self) -> str:
        step = f", step={self.step}" if self.step > 1 else ""
        return f"Integer({self.low}, {self.high}{', log=True' * self.log}{step})"


class Categorical(Variable):
    """A choice among objects that have no order.

    Parameters
    ----------
    choices : sequence
        Any objects, each once, and at most 1,000. They are handed back as they are.
    """

    def __init__(self, choices: Iterable[Any]) -> None:
        unordered = isinstance(choices, AbstractSet) and not isinstance(choices, KeysView)
        if unordered or isinstance(choices, str | bytes | Mapping) or not np.iterable(choices):
            raise TypeError(
                "choices must be a list, whose order is the same in every run; "
                f"got {reprlib.repr(choices)}."
            )
        self.choices = tuple(islice(choices, MAX_CHOICES + 1))
        if len(self.choices) > MAX_CHOICES:
            raise ValueError(
                f"choices is limited to {MAX_CHOICES}; got {reprlib.repr(choices)}. "
                "If they have an order, search over an Integer index."
            )
        if not self.choices:
            raise ValueError("choices is empty; give at least one.")
        seen = set()
        for choice in self.choices:
            plain = isinstance(choice, str | int | float | tuple)
            mark = (type(choice), repr(choice)) if plain else id(choice)
            if mark in seen:
                raise ValueError(f"choices holds {choice!r} twice; give each once.")
            seen.add(mark)
        self.low, self.high = 0, len(self.choices) - 1

    @property
    def _levels(self) -> int:
        return len(self.choices)

    def _from_unit(self, unit: np.ndarray) -> np.ndarray:
        return np.clip(np.floor(unit * self._levels), 0, self.high)

    def _to_unit(self, number: np.ndarray) -> np.ndarray:
        return (number + 0.5) / self._levels

    def _value(self, number: float) -> Any:
        return self.choices[int(number)]

    def _number(self, value: Any) -> float:
        # From strict to loose, so that 1, 1.0 and True stay apart and a copy is still known.
        for same in (_identical, _equal_in_kind, _equal, _printed_alike):
            for index, choice in enumerate(self.choices):
                if same(choice, value):
                    return float(index)
        raise ValueError(f"{reprlib.repr(value)} is not one of {reprlib.repr(self.choices)}")

    def __repr__(self) -> str:
        return f"Categorical({list(self.choices)!r})"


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


def _printed_alike(a: Any, b: Any) -> bool:
    return type(a) is type(b) and repr(a) == repr(b)
