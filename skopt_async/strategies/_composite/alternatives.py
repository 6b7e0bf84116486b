"""Share a budget among alternatives that have variables of their own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone

from skopt_async._core.evaluation import Status
from skopt_async._search.strategy import SearchExhausted, Strategy
from skopt_async._search.trials import Trial

FIRST_LOOK = 0.4  # the most of the budget that is shared out before any alternative is favoured
LEADER_SHARE = 0.6  # of the budget; each search paces itself as if it were to be the leader
FOCUS = 4.0  # the power of its rank by which an alternative's chance has fallen at the end
HORIZON = 100  # stands for the budget if there is none


class Alternatives(Strategy):
    """One search per alternative, of which those with the best values get the most points.

    One model of all would spend its points on variables that have no effect where they are.

    Parameters
    ----------
    strategy : Strategy
        Cloned for each alternative.
    selector : str
        The variable of a dict space whose values 0, 1, ... pick the alternative.
    groups : sequence of sequence of str
        The variables of each. The others are held at their lower bounds.
    random_state : int, numpy.random.Generator or None, default=None
    """

    def __init__(
        self,
        strategy: Strategy,
        selector: str,
        groups: Sequence[Sequence[str]],
        random_state: Any = None,
    ) -> None:
        self.strategy = strategy
        self.selector = selector
        self.groups = groups
        self.random_state = random_state

    def setup(self) -> None:
        """Start a search for each alternative."""
        variables = dict(zip(self.space_.names or (), self.space_.variables, strict=True))
        self._rest = self.space_._point(self.space_._low)
        self._searches = [
            clone(self.strategy).fit(
                {self.selector: (index, index)} | {name: variables[name] for name in group},
                maxfev=self.maxfev_ and math.ceil(LEADER_SHARE * self.maxfev_),
                n_workers=math.ceil(self.n_workers_ / len(self.groups)),
            )
            for index, group in enumerate(self.groups)
        ]
        self._nested += self._searches
        self._open = list(self._searches)

    def propose(self) -> np.ndarray:
        """Ask the search whose turn it is."""
        while self._open:
            search = self._choose()
            try:
                return self.space_.encode(self._rest | search.ask())
            except SearchExhausted:
                self._open.remove(search)
        raise SearchExhausted("Every alternative is exhausted.")

    def observe(self, trial: Trial) -> None:
        """Tell the search that the trial belongs to."""
        x = self.space_._point(trial._row)
        search = self._searches[x[self.selector]]
        value = trial.value if trial.status == Status.COMPLETED else None
        search.tell({name: x[name] for name in search.space_.names or ()}, value)

    def _choose(self) -> Strategy:
        budget = self.maxfev_ or HORIZON
        share = max(FIRST_LOOK * budget / len(self._searches), 1)
        new = [
            each for each in self._open if each.trials_.count < min(2 * each.space_.dim + 1, share)
        ]
        if new:
            return min(new, key=lambda each: each.trials_.count)
        bests = [math.inf if (b := each.trials_.best) is None else b.value for each in self._open]
        chances = rankdata(bests, method="min") ** -(FOCUS * min(self.trials_.count / budget, 1.0))
        return self._open[self.rng_.choice(len(chances), p=chances / chances.sum())]
