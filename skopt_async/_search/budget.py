"""The one budget: the calls and the cost that a run may spend, and has spent."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from skopt_async._core.fidelity import Fidelities
from skopt_async._utils.checks import is_number, plain_number


class Budget:
    """Keeps what each evaluation is charged, from when it is asked for.

    Only an evaluation at full fidelity can be the answer. So the last call and the cost of one
    such evaluation are a *reserve*, which no cheaper evaluation gets.

    Parameters
    ----------
    maxfev : int, optional
        The loop stops there. An `Optimizer` only plans for it, and may be asked past it.
    maxcost : float
    fidelities : Fidelities, optional

    Attributes
    ----------
    cost : Fraction
        Of the evaluations that are pending or count as calls.
    """

    def __init__(
        self,
        maxfev: int | None = None,
        maxcost: float = math.inf,
        fidelities: Fidelities | None = None,
    ) -> None:
        self.maxfev = math.inf if maxfev is None else maxfev
        self.maxcost = maxcost
        self.cost = Fraction()
        self._fidelities = fidelities
        self._charges: dict[int, Fraction | int] = {}  # by the evaluation's id

    @property
    def calls(self) -> int:
        """How many evaluations are pending or count as calls."""
        return len(self._charges)

    @property
    def calls_left(self) -> float:
        return self.maxfev - self.calls

    @property
    def full_evaluations(self) -> float:
        """How many evaluations at full fidelity the whole budget pays for."""
        return min(self.maxcost / (self.cost_of(None) or 1), self.maxfev)

    @property
    def full_evaluations_left(self) -> float:
        """How many evaluations at full fidelity the rest pays for. A spent `maxfev` is no limit."""
        by_cost = (self.maxcost - float(self.cost)) / (self.cost_of(None) or 1)
        return min(by_cost, self.calls_left) if self.calls_left > 0 else by_cost

    @property
    def out_of_calls(self) -> str:
        return f"The budget of maxfev={self.maxfev} evaluations was spent."

    @property
    def out_of_cost(self) -> str:
        return f"The budget of maxcost={self.maxcost:g} was spent."

    def cost_of(self, level: float | None) -> float | None:
        """Return the cost of a level: infinite if it is not on offer, None without fidelities."""
        return self._fidelities.costs.get(level, math.inf) if self._fidelities else None

    def charge(self, id: int, cost: float | None) -> None:
        """Count an evaluation, in place of what it was charged before."""
        self.refund(id)
        self._charges[id] = _as_typed(cost) if cost else 0
        if cost:
            self.cost += self._charges[id]

    def refund(self, id: int) -> None:
        """Take back the charge of an evaluation that does not count."""
        if charge := self._charges.pop(id, 0):
            self.cost -= charge

    def affords(self, level: float | None) -> bool:
        """Say whether `maxcost` and the reserve allow another evaluation at a level."""
        if self._fidelities is None:
            return True
        if level is not None and self.calls_left == 1:
            return False
        needed = sum(_as_typed(self.cost_of(each)) for each in {level, None})
        return self.cost + needed <= _as_typed(self.maxcost)

    def payable(self, pending: Sequence[int]) -> list[int]:
        """Return the first of the pending ids that the limits allow; they may have been lowered."""
        ids = list(pending)
        excess_calls = -self.calls_left
        excess_cost = self.cost - _as_typed(self.maxcost)
        while ids and (excess_calls > 0 or excess_cost > 0):
            excess_calls -= 1
            excess_cost -= self._charges[ids.pop()]
        return ids


def read_maxcost(maxcost: Any, fidelities: Fidelities | None) -> float:
    """Check the argument, and return infinity for no limit."""
    if maxcost is None:
        return math.inf
    if fidelities is None:
        raise ValueError("maxcost needs fidelity, which gives the costs. Use maxfev.")
    maxcost = plain_number(maxcost)
    if not is_number(maxcost):
        raise TypeError(f"maxcost must be a number or None; got {maxcost!r}.")
    if not maxcost >= fidelities.costs[None]:
        raise ValueError(
            f"maxcost={maxcost!r} cannot pay for one evaluation at full fidelity, which costs "
            f"{fidelities.costs[None]:g}. Only such an evaluation can be the answer."
        )
    return float(maxcost)


def _as_typed(cost: Any) -> Any:
    """Return a cost as it was typed, so that ten of 0.1 make 1, in whatever order they come."""
    return Fraction(repr(cost)) if math.isfinite(cost) else cost
