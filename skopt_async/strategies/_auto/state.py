"""What the steps share."""

import math

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.choices import Choices
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


class SearchState:
    """All that one step knows of the others.

    Attributes
    ----------
    evidence : Evidence
        The residuals and gradients that can be trusted, and the idle variables.
    started : bool
        Whether the design is over. Until then there is no `leader` and no `choices`.
    leader : TrustRegionSearch
        The local search at the best point.
    choices : Choices
        Which values of the choices have been tried at the best point.
    restarts_go_first : bool
        Whether restarts are still a better bet than other ways of leaving the leader's basin.
    """

    leader: TrustRegionSearch
    choices: Choices

    def __init__(self, search: Strategy) -> None:
        self._search = search
        self.evidence = Evidence(search.trials_)
        self.started = False
        self.restarts_go_first = False

    def start(self, centre: Trial) -> None:
        """End the design, and begin the first leader."""
        self.leader = local_search(self._search, self.evidence, centre)
        if (radius := self._search.trials_.problem.first_radius) is not None:
            self.leader.start_with_radius(radius * math.sqrt(self._search.space_.dim))
        self.choices = Choices(self._search)
        self.started = True

    def lead(self, leader: TrustRegionSearch) -> None:
        """Follow a search, or a new one if its centre has more to go by or has other variables."""
        self.leader = leader
        if not leader.informed:
            fresh = local_search(self._search, self.evidence, leader.centre)
            if fresh.informed or not fresh.subspace.same_as(leader.subspace):
                self.leader = fresh

    def spare_budget(self) -> float:
        """Return the evaluations to plan for, less those kept for polishing at the end."""
        maxfev = self._search.maxfev_
        asked = self._search.trials_.asked
        d = self.leader.subspace.dim
        if maxfev is None or asked >= maxfev:
            return max(asked, settings.HORIZON_PER_VARIABLE * d)
        if self.leader.fits_residuals:
            rounds = settings.POLISH_ROUNDS_ON_RESIDUALS
        else:
            rounds = settings.POLISH_ROUNDS
        polish = rounds * (d + 2) + settings.POLISH_PER_WORKER * self._search.n_workers_
        return maxfev - asked - min(polish, settings.MAX_POLISH_SHARE * maxfev)
