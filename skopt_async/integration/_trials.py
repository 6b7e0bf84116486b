"""Optuna's distributions and trials in plain numbers, which can be read without Optuna.

A *number* stands for a value: a choice's index, otherwise the value itself. A *claim* is the
point that a trial was given, in unit coordinates by name. It is kept in the study's storage, so
that other processes know the point before the objective has asked for all of it.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from skopt_async.space import Categorical, Integer, Real
from skopt_async.space._transforms import Transform, transform_of
from skopt_async.space._variables import MAX_CHOICES, Variable

CLAIM = "skopt_async:point"  # the key among a trial's system attributes
FIXED = "skopt_async:fixed"  # and that of the names which the search was not free to set

Claim = dict[str, float]


@dataclass(frozen=True)
class Range:
    """The numbers that one of Optuna's distributions allows."""

    distribution: Any = field(compare=False)
    kind: type[Variable]
    low: Any
    high: Any
    log: bool = False
    step: Any = 1

    @classmethod
    def of(cls, distribution: Any) -> Self:
        """Read a distribution."""
        if hasattr(distribution, "choices"):
            count = len(distribution.choices)
            return cls(distribution, Categorical if count <= MAX_CHOICES else Integer, 0, count - 1)
        low, high, log, step = (getattr(distribution, n) for n in ("low", "high", "log", "step"))
        return cls(distribution, Integer if isinstance(low, int) else Real, low, high, log, step)

    def variable(self, when: dict[str, list[float]] | None = None) -> Variable:
        """Return the variable whose values are these numbers."""
        if self.kind is Categorical:
            return Categorical(range(self.high + 1), when=when)
        kind = Integer if self.kind is Integer else Real
        return kind(self.low, self.high, self.log, self.step, when=when)

    @cached_property
    def transform(self) -> Transform:
        """The maps of that variable."""
        return transform_of(self.variable())

    def from_unit(self, unit: float) -> float:
        """Return the number at a coordinate."""
        return float(self.transform.from_unit(np.array(unit)))

    def to_unit(self, number: float) -> float:
        """Return the coordinate of a number, or of the nearer end."""
        if self.low == self.high:
            return 0.5
        return float(self.transform.to_unit(np.clip(number, self.low, self.high)))

    def nearest(self, number: float) -> float:
        """Return the allowed number that is nearest."""
        return float(self.transform.nearest(np.clip(number, self.low, self.high)))

    def contains(self, number: float) -> bool:
        """Say whether a number is allowed."""
        return self.nearest(number) == number

    def number(self, value: Any) -> float:
        """Read a value. Other samplers give 0.30000000000000004 for three steps of 0.1."""
        number = self.distribution.to_internal_repr(value)
        rounded = self.kind is Real and self.step and math.isfinite(number)
        return self.transform.number(number) if rounded else number

    def value(self, number: float) -> Any:
        """Return what the objective receives."""
        return self.distribution.to_external_repr(number)


@dataclass(frozen=True)
class Snapshot:
    """A trial as it was when the storage was read."""

    number: int
    state: str
    numbers: dict[str, float]
    ranges: dict[str, Range]
    claim: Claim
    values: list[float]
    constraints: dict[str, float]

    @classmethod
    def of(cls, trial: Any) -> Self:
        """Read a frozen trial."""
        params = dict(trial.params)  # another thread may be adding to them
        ranges = {name: Range.of(trial.distributions[name]) for name in params}
        numbers = {name: ranges[name].number(value) for name, value in params.items()}
        for name in ranges.keys() & trial.system_attrs.get(FIXED, ()):
            held = numbers[name]
            ranges[name] = Range(ranges[name].distribution, Real, held, held, step=None)
        return cls(
            trial.number,
            trial.state.name,
            numbers,
            ranges,
            trial.system_attrs.get(CLAIM, {}),
            trial.values or [],
            getattr(trial, "constraints", {}),  # since Optuna 5
        )

    @property
    def running(self) -> bool:
        """Whether it has yet to end."""
        return self.state == "RUNNING"

    @property
    def complete(self) -> bool:
        """Whether it ran to its end. Any other may not have asked for all its variables."""
        return self.state == "COMPLETE"
