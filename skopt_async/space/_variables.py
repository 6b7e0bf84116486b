"""The kinds of variable, as users declare them. `_transforms` maps them to the unit cube."""

import math
import reprlib
from collections.abc import Iterable, KeysView, Mapping
from collections.abc import Set as AbstractSet
from copy import copy
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from skopt_async._utils.checks import check_count, is_number, plain_number
from skopt_async._utils.warn import warn

MAX_INTEGER = 2**53  # beyond it, floats skip integers
MIN_STEP = 1e-14  # of a variable's magnitude; floats could not keep closer values apart
STEP_TOLERANCE = Fraction(1, 10**9)  # of a step: a number this near a grid's value is that value
MAX_CHOICES = 1000  # each is a column of what the models see
MAX_LISTED = 10_000  # values of one variable in a condition


class Variable:
    """The base of the kinds; `low` and `high` bound the number that encodes a value."""

    low: float
    high: float
    when: dict[Any, list[Any]] | None = None

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.low, self.high))

    def _repr(self, arguments: str) -> str:
        return f"{arguments}, when={self.when!r})" if self.when else f"{arguments})"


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


def as_fraction(number: float) -> Fraction:
    """Return the number that was meant: 1/20 for 0.05, and 1/3 for ``1 / 3``."""
    simple = Fraction(number).limit_denominator(10**4)
    return simple if float(simple) == number else Fraction(repr(number))


def _read_ends(low: Any, high: Any, log: bool, may_be_open: bool = False) -> tuple[Any, Any]:
    low, high = plain_number(low), plain_number(high)
    got = f"got low={low!r}, high={high!r}."
    low = -math.inf if low is None else low
    high = math.inf if high is None else high
    if not (is_number(low) and is_number(high)):
        raise TypeError(f"Bounds must be real numbers; {got} For choices use Categorical.")
    is_open = low == -math.inf or high == math.inf
    if is_open and not may_be_open:
        raise ValueError(f"Only a real variable without a step may have an open bound; {got}")
    width = as_float(high) - as_float(low)
    if math.isnan(width) or not (is_open or math.isfinite(width)):
        raise ValueError(
            f"Bounds must not be NaN, and their width must be finite; {got} For an open bound "
            "write None or inf."
        )
    if high < low:
        raise ValueError(f"Bounds are reversed; {got} Give the lower one first.")
    if log and (-math.inf < low <= 0 or high <= 0):
        raise ValueError(f"A log scale needs low > 0; {got}")
    return low, high


def _read_when(when: Any) -> dict[Any, list[Any]] | None:
    """Check the form of a condition. Only the whole space can tell whether it makes sense."""
    if not isinstance(when, Mapping | None):
        raise TypeError(
            f'when must be a dict such as {{"kind": ["a", "b"]}}; got {reprlib.repr(when)}.'
        )
    found = {}
    for name, values in (when or {}).items():
        several = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0
        values = values if several and not isinstance(values, str | bytes | Mapping) else [values]
        found[name] = list(islice(values, MAX_LISTED + 1))
        if not 0 < len(found[name]) <= MAX_LISTED:
            raise ValueError(
                f"when must list 1 to {MAX_LISTED} values of {name!r}; got {reprlib.repr(values)}."
            )
        pair = isinstance(values, tuple) and len(values) == 2 and all(map(is_number, values))
        if pair and values[1] - values[0] > 1:
            warn(
                f"when has {values} for {name!r}, which means just these two values. Write a "
                f"range for those between too, or else {list(values)}."
            )
    return found or None


class Real(Variable):
    """A real variable.

    Parameters
    ----------
    low, high : float or None
        Bounds, both included. ``low == high`` fixes the variable. None or an infinity is an open
        bound, which needs a start in `x0`, and cannot go with `step`.
    log : bool, default=False
        Search on a logarithmic scale; needs ``low > 0``, or an open `low` for any positive value.
    step : float, optional
        Take only the values ``low, low + step, ...``, each as it would be typed: 0.15, and not
        0.15000000000000002. The attribute `high` is the last value that the steps reach.
    when : dict, optional
        In a dict space, a condition such as ``{"kind": ["a", "b"]}``. The variable exists only
        if every named one exists and has a listed value; otherwise a point lacks it.
    """

    def __init__(
        self,
        low: float | None,
        high: float | None,
        log: bool = False,
        step: float | None = None,
        *,
        when: Mapping[Any, Any] | None = None,
    ) -> None:
        low, high = _read_ends(low, high, log, may_be_open=step is None)
        self.low, self.high, self.log = float(low), float(high), bool(log)
        self.step, self.when = None, _read_when(when)
        if step is None:
            return
        if not is_number(step := plain_number(step)):
            raise TypeError(f"step must be a number or None; got {step!r}.")
        # Through text, so that single precision's 0.05 is 0.05 too.
        self.low, self.high, self.step = (
            float(str(n) if isinstance(n, np.floating) else n) for n in (low, high, step)
        )
        if not MIN_STEP * max(-self.low, self.high) < self.step < math.inf:
            raise ValueError(
                f"step must be finite and above 0, and more than {MIN_STEP} of the bounds; got "
                f"step={step!r} for low={low!r}, high={high!r}."
            )
        first, spacing = as_fraction(self.low), as_fraction(self.step)
        count = math.floor((as_fraction(self.high) - first) / spacing + STEP_TOLERANCE)
        self.high = min(float(first + count * spacing), self.high)

    def __repr__(self) -> str:
        step = "" if self.step is None else f", step={self.step!r}"
        return self._repr(f"Real({self.low!r}, {self.high!r}{', log=True' * self.log}{step}")


def with_bounds(variable: Real, low: float, high: float) -> Real:
    """Return a real variable that differs only in its bounds."""
    bounded = copy(variable)
    bounded.low = float(low)
    bounded.high = float(high)
    return bounded


def is_open(variable: Any) -> bool:
    """Say whether a variable has an open bound."""
    return isinstance(variable, Real) and math.isinf(variable.high - variable.low)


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
    when : dict, optional
        As for `Real`.
    """

    low: int
    high: int

    def __init__(
        self,
        low: int,
        high: int,
        log: bool = False,
        step: int = 1,
        *,
        when: Mapping[Any, Any] | None = None,
    ) -> None:
        low, high = _read_ends(low, high, log)
        if low != int(low) or high != int(high):
            raise ValueError(f"Integer bounds must be whole; got low={low!r}, high={high!r}.")
        if max(-low, high, high - low) > MAX_INTEGER:
            raise ValueError(
                f"Integer bounds and their width are limited to 2**53; got low={low!r}, "
                f"high={high!r}. Use Real for a range this large."
            )
        self.step, self.log = check_count("step", step), bool(log)
        self.low, self.when = int(low), _read_when(when)
        self.high = int(high) - (int(high) - self.low) % self.step

    def __repr__(self) -> str:
        step = f", step={self.step}" if self.step > 1 else ""
        return self._repr(f"Integer({self.low}, {self.high}{', log=True' * self.log}{step}")


class Categorical(Variable):
    """A choice among objects that have no order.

    Parameters
    ----------
    choices : sequence
        Any objects, each once, and at most 1,000. They are handed back as they are.
    when : dict, optional
        As for `Real`.
    """

    def __init__(self, choices: Iterable[Any], *, when: Mapping[Any, Any] | None = None) -> None:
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
        self.when = _read_when(when)

    def __repr__(self) -> str:
        return self._repr(f"Categorical({list(self.choices)!r}")
