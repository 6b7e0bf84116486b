"""Which restarts run, and when they end."""

import math
from collections import deque

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.choices import ChoiceSearch, Option
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._auto.local import branch_of
from skopt_async.strategies._auto.restart import Restart
from skopt_async.strategies._auto.starts import ModelStarts, ResidualStarts
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

WORKERS_PER_RESTART = 6  # a trust-region search wastes evaluations when it is spread over more
MAX_BASINS = 100  # the latest that a restart is kept out of
EVOLUTION_SHARE, MAX_EVOLUTION = 0.9, 10  # its length: of the spare budget, and at most per d^2
EARLY_ROUNDS = 10  # spent on restarts on residuals, before the other steps get their turn
MAX_UNUSED = 100  # the latest samples from which such a restart may begin
MIN_EVOLVED, MAX_MODELLED = 3, 3  # variables for an evolution strategy, and for a global model
MODEL_ROUNDS = 50  # of d + 2 samples, which is about all that the global model can hold


class Restarts:
    """Takes turns among the running restarts, and begins a new one when there is room."""

    def __init__(self, search: Strategy, evidence: Evidence, choices: ChoiceSearch) -> None:
        self._search, self._evidence, self._choices = search, evidence, choices
        self.running: list[Restart] = []
        self.evolved = self._modelled = False
        self._basins = deque[Trial](maxlen=MAX_BASINS)
        self._unused = deque[Trial](maxlen=MAX_UNUSED)
        self._asked = 0

    def review(self, leader: TrustRegionSearch, spare: float) -> TrustRegionSearch:
        """Stop the restarts that cannot catch up. Return the leader, or one that has passed it."""
        for restart in list(self.running):
            restart.advance(hurry=spare <= 0)
            local, best = restart.local, leader.centre
            if local and (local.centre.rank < best.rank or self._search.noisy_):
                leader, local.indices = local, None
                self._basins.append(best)
            elif not restart.should_stop(best, self._basins):
                continue
            elif local:
                self._basins.append(local.centre)
            self.running.remove(restart)
        self._leader, self._spare = leader, spare
        return leader

    def is_due(self, leader: TrustRegionSearch) -> bool:
        """Say whether a sample is ahead of the leader, or a choice is to have its own search."""
        sampled = (each.sampler and each.sampler.best for each in self.running)
        ahead = any(best and best.rank < leader.centre.rank for best in sampled)
        return ahead or any(self._on_choices())

    @property
    def go_first(self) -> bool:
        """Whether they are still the best bet, as they are at first on residuals."""
        early = self._asked < EARLY_ROUNDS * (self._search.space_.dim + 2)
        return early and not self._search.noisy_ and self._leader.fits_residuals

    def next(self) -> Restart:
        """Return the restart whose turn it is. Those on choices go first."""
        on_choices, option = self._on_choices()
        turns = on_choices if on_choices or option else self.running
        full = len(turns) > self._search.n_workers_ // WORKERS_PER_RESTART
        if full or any(each.evolves for each in turns) or (on_choices and not option):
            self.running.remove(restart := turns[0])
        elif option:
            restart = Restart(self._search, local=self._choices.begin(self._search, option))
        else:
            restart = Restart(self._search, self._sampler())
        self.running.append(restart)
        self._asked += 1
        return restart

    def _on_choices(self) -> tuple[list[Restart], Option | None]:
        """Return the running searches of a choice, and the choice that is due one."""
        if self._spare <= 0:
            return [], None
        running = [each for each in self.running if each.sampler is None]
        return running, self._choices.most_promising(self._leader)

    def _sampler(self) -> EvolutionStrategy:
        search, evidence, leader = self._search, self._evidence, self._leader
        u, d, dim = leader.centre.u, leader.subspace.dim, search.space_.dim
        # An evolution strategy finds the trend under ripples. It is no help where basins are wide,
        # nor along a constraint, where the mean of feasible points lags behind the edge.
        # Gradients show the trend in so few trials that it is always tried.
        most, plain = MAX_EVOLUTION * d * d, not (search.noisy_ or leader.informed)
        if evidence.gradient(leader.centre) is not None:
            most, useless = MAX_EVOLUTION * (d + 2), False
        else:
            few = plain and (dim < MIN_EVOLVED or not d)
            useless = few or (not search.noisy_ and leader.in_wide_basin())
        if not (self.evolved or useless or self.go_first or search.trials_.violations.shape[1]):
            self.evolved, subspace = True, branch_of(search, evidence, u)
            moved = subspace.free & ~search.space_.categorical
            halfway = np.where(moved, u / 2 + 0.25, u)  # to the box's centre
            length = int(max(min(EVOLUTION_SHARE * self._spare, most), d + 2))
            return EvolutionStrategy(search, evidence, length, halfway, subspace)
        if leader.fits_residuals:
            return ResidualStarts(search, evidence, self._unused)
        if plain and dim <= MAX_MODELLED and not self._modelled and self._spare > 0:
            self._modelled = True
            return ModelStarts(
                search, evidence, min(math.ceil(self._spare), MODEL_ROUNDS * (dim + 2))
            )
        return EvolutionStrategy(search, evidence, d + 2)
