"""Strategies one after another."""

import math
from typing import Any

import numpy as np

from skopt_async._search.search import SearchExhausted
from skopt_async._search.strategy import Strategy, set_budget
from skopt_async._utils.checks import check_count
from skopt_async.strategies._common.surrogate import SurrogateStrategy
from skopt_async.strategies._composite.base import Composite
from skopt_async.strategies._composite.portfolio import Portfolio
from skopt_async.strategies._methods import METHODS


class Chain(Composite):
    """Run strategies one after another. Each knows all that those before it found.

    The next starts as soon as one has handed out its last point, so no worker waits.

    Parameters
    ----------
    strategies : list
        Strategies, names of methods, or ``(name, strategy)`` pairs.
    budgets : list, optional
        For each strategy the most points that it may propose: a count, a share of `maxfev`
        below 1, or None. With None it runs until it ends. A built-in method that never ends
        then gets an equal share of the budget that is left for it and those after it.
    random_state : int, numpy.random.Generator or None, default=None
        The seed, also of each strategy that has none.

    Attributes
    ----------
    strategies_ : list of Strategy
    stage_ : int
        The index of the one that proposes now.

    Examples
    --------
    >>> from skopt_async.strategies import DYCORS, LocalSearch
    >>> explore_then_polish = Chain([DYCORS(), LocalSearch()], budgets=[0.7, None])
    """

    def __init__(self, strategies: Any = (), budgets: Any = None, random_state: Any = None) -> None:
        self.strategies = strategies
        self.budgets = budgets
        self.random_state = random_state

    def setup(self) -> None:
        """Check the budgets."""
        super().setup()
        budgets = [None] * len(self.strategies_) if self.budgets is None else self.budgets
        self._budgets = [self._count(budget) for budget in self._one_each("budgets", budgets)]
        for stage, budget in zip(self.strategies_[:-1], self._budgets, strict=False):
            if budget is None and self.maxfev_ is None and _never_ends(stage):
                raise ValueError(
                    f"{type(stage).__name__} never ends, so what follows it in the Chain would "
                    "never start. Give it a count in budgets, or give maxfev."
                )
        self.stage_ = 0
        self._end: float | None = None  # of the stage, in trials asked; None until it begins

    def propose(self) -> np.ndarray | None:
        """Ask the current strategy, and go on to the next when it has ended."""
        while True:
            last = self.stage_ == len(self.strategies_) - 1
            if self._end is None:
                self._end = self._begin(last)
            try:
                if self.trials_.asked >= self._end:
                    raise SearchExhausted("The chain has ended: its budgets are exhausted.")
                return self._propose_by(self.strategies_[self.stage_])
            except SearchExhausted:
                if last:
                    raise
            self.strategies_[self.stage_].close()
            self.stage_, self._end = self.stage_ + 1, None

    def _begin(self, last: bool) -> float:
        stage, budget = self.strategies_[self.stage_], self._budgets[self.stage_]
        asked = self.trials_.asked
        if budget is None and not last and self.maxfev_ and _never_ends(stage):
            later = self._budgets[self.stage_ :]
            left = self.maxfev_ - asked - sum(filter(None, later))
            budget = math.ceil(left / later.count(None))
        if budget is None:
            return math.inf
        set_budget(stage, min(asked + max(budget, 1), self.maxfev_ or asked + budget))
        return asked + budget

    def _count(self, budget: Any) -> int | None:
        if isinstance(budget, float | np.floating) and 0 < budget < 1:
            if self.maxfev_ is None:
                raise ValueError(f"budgets has the share {budget}; give maxfev, or a count.")
            return max(round(budget * self.maxfev_), 1)
        name = "Each of budgets, unless None or a share below 1,"
        return None if budget is None else check_count(name, budget)

    def _advisers(self) -> list[Strategy]:
        return self.strategies_[self.stage_ :: -1]


def _never_ends(strategy: Strategy) -> bool:
    if isinstance(strategy, Chain):
        return strategy._budgets[-1] is None and _never_ends(strategy.strategies_[-1])
    if isinstance(strategy, Portfolio):
        return any(map(_never_ends, strategy.strategies_))
    return isinstance(strategy, (SurrogateStrategy, *METHODS.values()))
