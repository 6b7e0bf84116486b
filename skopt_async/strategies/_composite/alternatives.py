"""Share a budget among alternatives that have variables of their own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone

from skopt_async._search.search import Search, SearchExhausted
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial

FIRST_LOOK = 0.4  # the most of the budget that is shared out before any alternative is favoured
LEADER_SHARE = 0.6  # of the budget; each search plans as if it were to be the leader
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
        self._rest = self.trials_.encoding.point(self.trials_.encoding.low)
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
                (inner,) = Search(search).ask(1)
            except SearchExhausted:
                self._open.remove(search)
                continue
            trials, x = self.trials_, search.trials_.encoding.point(search.trials_.encoded(inner))
            trials.proposal.attach(self, inner)
            trials.proposal.encoded = trials.encoding.read_point(self._rest | x)
            return trials.encoding.to_unit(trials.proposal.encoded)
        raise SearchExhausted("Every alternative is exhausted.")

    def observe(self, trial: Trial) -> None:
        """Tell the search that the trial belongs to."""
        trials = self.trials_
        x = trials.encoding.point(trials.encoded(trial))
        search = Search(self._searches[x[self.selector]])
        encoded = search.encoding.read_point({name: x[name] for name in search.space.names or ()})
        inner = trials.take_note(trial, self) or search.trials.match(encoded[None])[0]
        search.finish(
            inner or search.trials.open(encoded, asked=False), trials.outcome(trial), encoded
        )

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
