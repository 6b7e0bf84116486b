"""Frozen `scipy.stats` distributions as variables, searched through their quantiles."""

import math
from typing import Any

import numpy as np

from skopt_async.space._transforms import Interval, Transform, int_if_whole
from skopt_async.space._variables import Integer, Real, Variable

TAIL = 1e-4  # share of a distribution left out at an unbounded end
EDGE = 1e-6  # and at a bounded end of a continuous one; scipy's quantiles falter nearer to it
NEGLIGIBLE = 1e-12  # a value less likely than this has no share of the unit interval
MAX_VALUES = 2**20  # of a discrete distribution, which is kept as a table


def read_distribution(frozen: Any) -> Variable:
    """Use a plain variable where its quantiles are the same: that is exact and far quicker."""
    try:
        low, high = frozen.support()
    except TypeError:
        raise TypeError("A distribution must be frozen: call it with its parameters.") from None
    if np.ndim(low) or not low <= high:
        raise ValueError(
            f"{_describe(frozen)} is not one valid distribution; check its parameters."
        )
    name = getattr(getattr(frozen, "dist", None), "name", None)
    if name == "randint" and low == int(low):
        return Integer(int(low), int(high))
    if name == "uniform":
        return Real(low, high)
    if name in ("loguniform", "reciprocal") and low > 0:
        unshifted = math.isclose(frozen.median(), math.sqrt(low) * math.sqrt(high))
        if unshifted:
            return Real(low, high, log=True)
    return Discrete(frozen) if hasattr(frozen, "pmf") else Continuous(frozen)


class Distribution(Variable, Transform):
    """A variable that is its own transform."""

    frozen: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and other.frozen is self.frozen

    __hash__ = Variable.__hash__

    def __repr__(self) -> str:
        return _describe(self.frozen)


class Continuous(Distribution):
    """A continuous distribution."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        # An end of the support may be open, as 0 is for an exponential, so stop short of both.
        bounded = np.isfinite(frozen.support())
        first, last = EDGE if bounded[0] else TAIL, 1 - (EDGE if bounded[1] else TAIL)
        self._shares = Interval(first, last)
        self.low, self.high = map(float, frozen.ppf([first, last]))
        if not math.isfinite(self.high - self.low):
            raise ValueError(f"{self} has no finite quantiles; check its parameters.")
        self.levels = int(self.low == self.high)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        quantiles = self.frozen.ppf(self._shares.from_unit(unit))
        return np.clip(quantiles, self.low, self.high)

    def to_unit(self, number: np.ndarray) -> np.ndarray:
        return np.clip(self._shares.to_unit(self.frozen.cdf(number)), 0, 1)

    def slope(self, number: np.ndarray) -> np.ndarray:
        density = np.clip(self.frozen.pdf(number) * (self.high - self.low), 1e-6, 1e12)
        return self._shares.slope(number) * (self.high - self.low) / density


class Discrete(Distribution):
    """A discrete distribution. Each value takes a share of the unit interval by its chance."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        values, chances = _tabulate(frozen)
        keep = chances > NEGLIGIBLE
        below, above = np.isinf(frozen.support())
        totals = np.cumsum(chances)
        keep &= ~(below & (totals < TAIL)) & ~(above & (totals - chances > 1 - TAIL))
        self.values = values[keep].astype(float)
        self.edges = np.r_[0, np.cumsum(chances[keep])] / chances[keep].sum()
        self.low, self.high = float(self.values[0]), float(self.values[-1])
        self.levels, self.step = len(self.values), float(np.diff(self.values).max(initial=0))

    def grid(self) -> np.ndarray:
        return self.values

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.edges[1:-1], unit, side="right")]

    def to_unit(self, number: np.ndarray) -> np.ndarray:
        level = self._level(number)
        return (self.edges[level] + self.edges[level + 1]) / 2

    def nearest(self, number: np.ndarray) -> np.ndarray:
        return self.values[self._level(number)]

    def _level(self, number: np.ndarray) -> np.ndarray:
        above = np.minimum(np.searchsorted(self.values, number), len(self.values) - 1)
        below = np.maximum(above - 1, 0)
        return np.where(number - self.values[below] < self.values[above] - number, below, above)

    def slope(self, number: np.ndarray) -> float:
        return self.high - self.low

    def value(self, number: float) -> float:
        return int_if_whole(number)


def _tabulate(frozen: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return values and their chances, without `ppf`, which can fill memory on a heavy tail."""
    family = getattr(frozen, "dist", frozen)
    low, high = frozen.support()
    if hasattr(family, "xk"):  # made from a table
        return family.xk + (low - family.xk[0]), family.pk
    with np.errstate(all="ignore"):
        start = frozen.mean() - 10 * frozen.std()
    if not math.isfinite(low):
        low = float(frozen.median()) + math.floor(start - frozen.median())
    elif start > low:
        low += math.floor(start - low)
    for count in (2**8, 2**14, MAX_VALUES):
        values = low + np.arange(min(count, high - low + 1))
        chances = frozen.pmf(values)
        if values[-1] == high or chances.sum() > 1 - (NEGLIGIBLE if high < math.inf else TAIL):
            return values, chances
    if chances.sum() > 1 - TAIL:
        return values, chances
    raise ValueError(
        f"{_describe(frozen)} spreads over more than {MAX_VALUES} values, which is the limit. "
        "Use Integer(low, high, log=True)."
    )


def _describe(frozen: Any) -> str:
    name = getattr(getattr(frozen, "dist", None), "name", type(frozen).__name__)
    arguments = [str(value) for value in getattr(frozen, "args", ())]
    arguments += [f"{key}={value}" for key, value in getattr(frozen, "kwds", {}).items()]
    return f"{name}({', '.join(arguments)})"
