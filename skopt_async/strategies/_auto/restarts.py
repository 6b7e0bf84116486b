"""The step that looks for a better basin: which restarts run, and when they end."""

import math
from collections import deque

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.choices import Option
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._auto.local import branch_of
from skopt_async.strategies._auto.restart import Restart
from skopt_async.strategies._auto.sampler import Sampler, UniformSampler
from skopt_async.strategies._auto.starts import GlobalModelSampler, ResidualSampler
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


class RestartStep(Step):
    """Takes turns among the running restarts, and begins a new one when there is room."""

    name = "restart"

    def __init__(self, search: Strategy, state: SearchState) -> None:
        super().__init__(search, state)
        self.running: list[Restart] = []  # the next to have a turn is first
        self._basins = deque[Trial](maxlen=settings.MAX_KNOWN_BASINS)
        self._unused = deque[Trial](maxlen=settings.MAX_UNUSED_SAMPLES)
        self._asked = 0
        # These two samplers run at most once.
        self._has_evolved = False
        self._has_modelled_box = False
        # As of the last review. The state may since have begun a fresh search at this leader's
        # centre, which does not yet know whether it has slowed.
        self._leader = state.leader
        self._spare = state.spare_budget()

    def review(self) -> TrustRegionSearch | None:
        """Stop the restarts that cannot catch up, and return one that has passed the leader."""
        self._leader = self.state.leader
        self._spare = self.state.spare_budget()
        challenger = None
        for restart in list(self.running):
            restart.advance(hurry=self._spare <= 0)
            local = restart.local
            best = self._leader.centre
            # Under noise the values cannot be compared, and the search that has averaged leads.
            if local is not None and (self.noisy or local.centre.rank < best.rank):
                local.model_all_trials()
                challenger = self._leader = local
                self._basins.append(best)
                self.running.remove(restart)
            elif restart.should_stop(best, self._basins):
                if local is not None:
                    self._basins.append(local.centre)
                self.running.remove(restart)
        self.state.restarts_go_first = self._go_first()
        return challenger

    def is_due(self) -> bool:
        """Say whether a sample is ahead of the leader, or a choice is to have its own search."""
        if self.noisy:
            return False
        if any(each.has_sample_ahead_of(self.state.leader.centre) for each in self.running):
            return True
        on_choices, option = self._on_choices()
        return bool(on_choices) or option is not None

    def weight(self) -> float:
        if self.noisy:  # single values prove nothing, so only the restart that averages is used
            wanted = bool(self.running) or not self._has_evolved
            return settings.RESTART_WEIGHT_NOISY if wanted else 0.0
        leader = self.state.leader
        # An informed leader takes all for as long as it can use the workers.
        return settings.RESTART_WEIGHT if leader.stalled or leader.informed else 0.0

    def tie_break(self) -> float:
        return settings.RESTART_TIE_BREAK

    def propose(self) -> np.ndarray | None:
        restart = self._take_turn()
        self.running.append(restart)
        self._asked += 1
        u = restart.propose()
        if u is not None:
            self.leave_note(restart)
        return u

    def observe(self, trial: Trial, note: Restart) -> None:
        note.observe(trial)

    def hand_over(self, trial: Trial, note: Restart) -> None:
        """Leave the trial to its restart if that still runs, since the review will promote it."""
        if note not in self.running:
            super().hand_over(trial, note)

    def _go_first(self) -> bool:
        """Say whether restarts are still the best bet, as they are at first on residuals."""
        early = self._asked < settings.RESIDUAL_RESTART_ROUNDS * (self.space.dim + 2)
        return early and not self.noisy and self._leader.fits_residuals

    def _take_turn(self) -> Restart:
        """Take the next restart out of the queue, or begin one. Those on choices go first."""
        on_choices, option = self._on_choices()
        choices_first = bool(on_choices) or option is not None
        queue = on_choices if choices_first else self.running
        full = len(queue) > self.workers // settings.WORKERS_PER_RESTART
        # An evolution strategy can use any number of workers.
        has_room = not full and not any(each.averages for each in queue)
        if has_room and option is not None:
            return Restart(local=self.state.choices.begin_search(option))
        if has_room and not choices_first:
            return Restart(self._new_sampler())
        restart = queue[0]
        self.running.remove(restart)
        return restart

    def _on_choices(self) -> tuple[list[Restart], Option | None]:
        """Return the running searches of a choice, and the option that is due one."""
        if self._spare <= 0:
            return [], None
        running = [each for each in self.running if each.holds_choice]
        return running, self.state.choices.most_promising(self._leader)

    def _new_sampler(self) -> Sampler:
        evidence = self.state.evidence
        leader = self._leader
        if self._should_evolve():
            self._has_evolved = True
            return self._new_evolution()
        if leader.fits_residuals:
            return ResidualSampler(self.search, evidence, self._unused)
        small = self.space.dim <= settings.GLOBAL_MODEL_MAX_VARIABLES
        plain_values = not self.noisy and not leader.informed
        if small and plain_values and not self._has_modelled_box and self._spare > 0:
            self._has_modelled_box = True
            most = settings.GLOBAL_MODEL_ROUNDS * (self.space.dim + 2)
            return GlobalModelSampler(self.search, evidence, min(math.ceil(self._spare), most))
        return UniformSampler(self.search, evidence, leader.subspace.dim + 2)

    def _should_evolve(self) -> bool:
        """Say whether there may be a trend under ripples, which an evolution strategy finds."""
        leader = self._leader
        if self._has_evolved or self._go_first():
            return False
        # Along a constraint, the mean of feasible points lags behind the edge.
        if self.trials.violations.shape[1]:
            return False
        # Noise must be averaged anyway, and gradients show the trend in very few trials.
        if self.noisy or self.state.evidence.gradient(leader.centre) is not None:
            return True
        few = self.space.dim < settings.EVOLUTION_MIN_VARIABLES or not leader.subspace.dim
        if few and not leader.informed:
            return False
        return not leader.in_wide_basin()

    def _new_evolution(self) -> EvolutionStrategy:
        evidence = self.state.evidence
        centre = self._leader.centre
        d = self._leader.subspace.dim
        if evidence.gradient(centre) is None:
            most = settings.EVOLUTION_MAX_LENGTH * d * d
        else:
            most = settings.EVOLUTION_MAX_ROUNDS_ON_GRADIENTS * (d + 2)
        length = int(max(min(settings.EVOLUTION_BUDGET_SHARE * self._spare, most), d + 2))
        subspace = branch_of(self.search, evidence, centre.u)
        share = settings.EVOLUTION_CENTRING
        centred = (1 - share) * centre.u + share * 0.5
        start = np.where(subspace.free & ~self.space.categorical, centred, centre.u)
        return EvolutionStrategy(self.search, evidence, length, start, subspace)
