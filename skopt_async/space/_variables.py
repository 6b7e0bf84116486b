"""The kinds of variable, as users declare them. `_transforms` maps them to the unit cube."""

import math
import numbers
import reprlib
from collections.abc import Iterable, KeysView, Mapping
from collections.abc import Set as AbstractSet
from itertools import islice
from typing import Any

import numpy as np

from skopt_async._utils.checks import check_count

LARGEST_INTEGER = 2**53  # beyond it, floats skip integers
MAX_CHOICES = 1000  # each is a column of what the models see


class Variable:
    """The base of the kinds; `low` and `high` bound the number that encodes a value."""

    low: float
    high: float

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.low, self.high))


def is_number(item: Any) -> bool:
    """Say whether this is a real number; True and False are choices."""
    return isinstance(item, numbers.Real) and not isinstance(item, bool)


def as_float(value: Any) -> float:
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
    if not math.isfinite(as_float(high) - as_float(low)):
        raise ValueError(f"Bounds and their width must be finite, and not NaN; {got}")
    if high < low:
        raise ValueError(f"Bounds are reversed; {got} Give the lower one first.")
    if log and low <= 0:
        raise ValueError(f"A log scale needs low > 0; {got}")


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

    def __repr__(self) -> str:
        return f"Categorical({list(self.choices)!r})"
