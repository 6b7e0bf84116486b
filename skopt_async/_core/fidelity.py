"""The fidelities at which an objective can run, and what each costs."""

import itertools
import math
import reprlib
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from skopt_async._utils.checks import is_number, plain_number

MAX_LEVELS = 1000  # that may be listed; each is written into a checkpoint's header
MAX_END = 2**53  # of a range; past it, integers are not exact as floats
N_STEPS = 16  # into which a range is cut evenly; its first step is also halved so many times


class Fidelity:
    """The range or the list of fidelities at which an objective can run. The last is the truth.

    Parameters
    ----------
    low, high : float or int
        The cheapest fidelity and the full one. With two ints, the objective gets ints.
    cost : callable or sequence of float, optional
        A function of the fidelity, or with `levels` one number each, in the units of `maxcost`.
        It must not fall as the fidelity rises. By default it is the fidelity itself, or the
        level's position from 1. If it is 0 at `low`, the search stays above `low`.
    levels : sequence, optional
        In place of a range, 2 to 1000 objects of any kind, the cheapest first.

    Examples
    --------
    >>> Fidelity(1, 81)
    Fidelity(1, 81)
    >>> Fidelity(levels=["coarse", "fine"], cost=[1, 16])
    Fidelity(levels=['coarse', 'fine'], cost=[1, 16])
    """

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        cost: Callable[[Any], float] | Sequence[float] | None = None,
        *,
        levels: Sequence[Any] | None = None,
    ) -> None:
        if levels is None:
            low, high = _read_range(low, high)
        elif low is not None or high is not None:
            raise TypeError("Fidelity takes low and high, or levels, and not both.")
        self.low, self.high, self.cost = low, high, cost
        self.levels = None if levels is None else _read_levels(levels)
        _tabulate(self)

    def __repr__(self) -> str:
        given = f"levels={self.levels!r}" if self.levels else f"{self.low!r}, {self.high!r}"
        return f"Fidelity({given}{'' if self.cost is None else f', cost={self.cost!r}'})"


@dataclass(frozen=True, eq=False)
class Fidelities:
    """A run's `Fidelity`, without the user's function, which may not pickle.

    Inside the library a *level* is a number of the range or an index of the list, and None for
    full fidelity. So whatever knows nothing of fidelities is at the full one.

    Attributes
    ----------
    low, high : float or int
        The ends of the range, or the first and the last index.
    listed : list or None
    costs : dict
        Of each level that the search may choose, the cheapest first.
    """

    low: float
    high: float
    listed: list[Any] | None = None
    costs: dict[float | None, float] = field(default_factory=dict)

    def value(self, level: float | None) -> Any:
        """Return a level as the objective gets it."""
        number = self.high if level is None else level
        return number if self.listed is None else self.listed[int(number)]

    def level(self, number: Any) -> float | None:
        """Return the level of a number of the range or an index; raise ValueError if it is none."""
        whole = isinstance(self.high, int)
        inside = isinstance(number, Real) and self.low <= float(number) <= self.high
        if not inside or (whole and number % 1):
            raise ValueError(f"{reprlib.repr(number)} is not one of the fidelities")
        return None if number == self.high else int(number) if whole else float(number)


def read_fidelities(fidelity: Any) -> Fidelities | None:
    """Check the argument ``fidelity``."""
    if fidelity is None:
        return None
    if not isinstance(fidelity, Fidelity):
        raise TypeError(
            "fidelity must be like Fidelity(1, 81) or Fidelity(levels=['coarse', 'fine']); "
            f"got {reprlib.repr(fidelity)}."
        )
    return _tabulate(fidelity)


def _read_range(low: Any, high: Any) -> tuple[Any, Any]:
    low, high = plain_number(low), plain_number(high)
    if not (is_number(low) and is_number(high)):
        raise TypeError(
            "Fidelity needs two numbers, low and high, or else levels=[...]; "
            f"got {reprlib.repr(low)} and {reprlib.repr(high)}."
        )
    kind = int if isinstance(low, Integral) and isinstance(high, Integral) else float
    if not -MAX_END <= low < high <= MAX_END:
        raise ValueError(
            f"Fidelity needs low < high, and finite ends within 2**53; got {reprlib.repr(low)} and "
            f"{reprlib.repr(high)}. Where less is finer, as with a step size, give levels=[...] "
            "with the finest last."
        )
    return kind(low), kind(high)


def _is_list(given: Any) -> bool:
    return hasattr(given, "__len__") and not isinstance(given, str | bytes | Mapping | Set)


def _read_levels(levels: Any) -> list[Any]:
    if not _is_list(levels):
        raise TypeError(f"levels must be a list, the truth last; got {reprlib.repr(levels)}.")
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise ValueError(f"levels must hold 2 to {MAX_LEVELS} fidelities; got {len(levels)}.")
    listed = levels.tolist() if isinstance(levels, np.ndarray) and levels.ndim == 1 else [*levels]
    if len({each if isinstance(each, str | Real) else id(each) for each in listed}) < len(listed):
        raise ValueError(f"levels holds a fidelity twice; got {reprlib.repr(listed)}.")
    return listed


def _tabulate(fidelity: Fidelity) -> Fidelities:
    """Work out and check the cost of each level that the search may choose."""
    listed, cost = fidelity.levels, fidelity.cost
    low: Any
    high: Any
    if listed is None:
        low, high = fidelity.low, fidelity.high
        shares = np.union1d(np.arange(1, N_STEPS), 0.5 ** np.arange(1, N_STEPS + 1)) / N_STEPS
        inner = [type(high)(low + share * (high - low)) for share in shares.tolist()]
        numbers = values = costs = sorted({low, *inner, high})
    else:
        low, high, values = 0, len(listed) - 1, listed
        numbers, costs = [*range(len(listed))], [*range(1, len(listed) + 1)]
    if callable(cost):
        costs = [cost(value) for value in values]
    elif cost is not None:
        if listed is None or not _is_list(cost):
            raise TypeError(
                "cost must be a function of the fidelity, or with levels one number for each; "
                f"got {reprlib.repr(cost)}."
            )
        if len(costs := [*cost]) != len(listed):
            raise ValueError(f"cost has {len(costs)} numbers for {len(listed)} levels.")
    rows = list(zip(numbers, values, map(plain_number, costs), strict=True))
    if listed is None and rows[0][2] == 0:  # no budget would end a run of free evaluations
        del rows[0]
    for _, value, each in rows:
        if not (is_number(each) and 0 < each < math.inf):
            raise ValueError(
                f"The cost of the fidelity {value!r} must be a finite number above 0; got "
                f"{each!r}.{' By default it is the fidelity itself; give cost.' * (cost is None)}"
            )
    for (_, lower, less), (_, higher, more) in itertools.pairwise(rows):
        if more < less:
            raise ValueError(
                f"The cost must not fall as the fidelity rises, but {lower!r} costs {less:g} and "
                f"{higher!r} costs {more:g}. The last fidelity is the truth."
            )
    table = {None if number == high else number: float(each) for number, _, each in rows}
    return Fidelities(low, high, listed, table)
