"""The default method, which puts its search together for the problem at hand."""

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import guess_of
from skopt_async.strategies._auto.scheduler import Scheduler
from skopt_async.strategies._fidelity.search import FidelitySearch
from skopt_async.strategies._front import FrontSearch
from skopt_async.strategies._guess.search import GuessSearch


class Auto(Strategy):
    """The default method: local models, coordinate searches and restarts, sharing one budget.

    After a small design, each point comes from one of three kinds of step:

    - a *trust-region search* follows a `~skopt_async.surrogates.BowlRegressor` into the best
      basin known, to full precision;
    - a *coordinate search* moves one variable at a time across its whole range;
    - *restarts* look for a better basin, by averaging over ripples or by starting elsewhere.

    Variables that hardly matter are screened out, and each value of a choice is tried at the best
    point. A kind gets evaluations for as long as it makes progress, so there is nothing to set. It
    takes every kind of variable and constraint, noise, failures, and any number of workers.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    _serves = ("n_objectives", "fidelity", "open_bounds")
    _search: GuessSearch | Scheduler | FrontSearch | FidelitySearch

    def setup(self) -> None:
        """Put together the search that suits the problem."""
        problem = self.trials_.problem
        has_reals = len(OwnScale(self.trials_.encoding).variables) > 0
        if has_reals and (guess_of(problem.space) or problem.can_converge_early):
            self._search = GuessSearch(self, Auto)
        elif problem.fidelities:
            self._search = FidelitySearch(self, Auto)
        elif problem.objectives.several:
            self._search = FrontSearch(self)
        else:
            self._search = Scheduler(self)

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or of the step whose turn it is."""
        return self._search.propose()

    def observe(self, trial: Trial) -> None:
        """Hand a result to the step that proposed it."""
        self._search.observe(trial)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one with the best prediction."""
        return self._search.recommend()
