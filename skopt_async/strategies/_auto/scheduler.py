"""The scheduler, which shares the budget between the kinds of step."""

from collections import deque

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs._design import DesignQueue
from skopt_async.strategies._auto.coordinate import CoordinateSearch
from skopt_async.strategies._auto.design import CentredDesign
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.newton import NewtonSearch
from skopt_async.strategies._auto.restart import Restart
from skopt_async.strategies._auto.starts import ResidualStarts
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

# The weights of the steps, against 1 for a trust-region search that is moving.
COORDINATE_WEIGHT = 3.0  # while it gains
RESTART_WEIGHT = 0.04  # small, but nearly all there is once the others have stalled
MIN_WEIGHT, POLISH_WEIGHT = 0.002, 5.0  # of the trust-region search: stalled, and at the end
NOISY_WEIGHT = 4.0  # of the evolution strategy under noise, until it has run its length
TIE_BREAKS = np.array([1e-12, 1e-15, 1e-9])  # so that with no weight left, a restart goes first
WORKERS_PER_RESTART = 6  # a trust-region search wastes evaluations when it is spread over more
MAX_BASINS = 100  # the latest that a restart is kept out of
MIN_DESIGN, DESIGN_PARTS = 4, 3  # points in the design, which gets at most one part of the budget
HORIZON = 40  # evaluations per variable to plan for, when there is no budget or it is spent
POLISH_ROUNDS, MAX_POLISH_SHARE = 5, 0.2  # kept for the end: the last digits against a better basin
EVOLUTION_SHARE, MAX_EVOLUTION = 0.9, 10  # its length: of the spare budget, and at most per d^2
NEWTON_POLISH_ROUNDS = 2  # in place of POLISH_ROUNDS, on residuals
EARLY_ROUNDS = 10  # spent on restarts on residuals, before the other steps get their turn
MAX_UNUSED = 100  # the latest samples from which such a restart may begin


class Auto(Strategy):
    """The default method: local models, coordinate searches and restarts, sharing one budget.

    After a small design, each point comes from one of three kinds of step:

    - a *trust-region search* follows a `~skopt_async.surrogates.BowlRegressor` into the best
      basin known, to full precision;
    - a *coordinate search* moves one variable at a time across its whole range;
    - *restarts* look for a better basin, by averaging over ripples or by starting elsewhere.

    A kind gets evaluations for as long as it makes progress, so there is nothing to set. It takes
    every kind of variable and constraint, noise, failures, and any number of workers.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    def setup(self) -> None:
        """Start afresh."""
        # A discrete variable counts twice: its effect shows only level by level.
        wanted = max(self.space_.dim + int(np.count_nonzero(self.space_.levels)) + 1, MIN_DESIGN)
        size = min(wanted, self.maxfev_ // DESIGN_PARTS) if self.maxfev_ else wanted
        self._design_size = max(size, 2) + self.n_workers_
        self._round = self.space_.dim + 2  # trials: a simplex, and one to spare
        self._design: DesignQueue | None = None
        self._started = self._evolved = False
        self._restarts: list[Restart] = []
        self._basins: list[Trial] = []
        self._evidence, self._unused = Evidence(self.trials_), deque[Trial](maxlen=MAX_UNUSED)
        self._n_restarted = 0  # trials of restarts

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or else draw a kind of step by its weight."""
        trials = self.trials_
        if not self._started:
            local = trials.best and local_search(self, self._evidence, trials.best)
            # Residuals and gradients tell the slope from close by, so they need no design.
            if not local or not local.informed or self.noisy_:
                if (missing := self._design_size - trials.count) > 0:
                    self._design = self._design or DesignQueue(self.nest(CentredDesign()))
                    return self._design.pop(missing)
                if not local or np.isfinite(trials.values).sum() < 2:
                    return None
            self._local, self._started = local, True
            self._coordinate = CoordinateSearch(self, self._evidence, local.centre)
        self._review_restarts()
        for kind in np.argsort(self.rng_.exponential(size=3) / (self._weights() + TIE_BREAKS)):
            step = (self._local, self._coordinate)[kind] if kind < 2 else self._next_restart()
            if (u := step.propose()) is not None:
                trials.proposal.attach(self, step)
                return u
            if step is self._local:
                self._local.stall_count += self.space_.dim
        return None

    def observe(self, trial: Trial) -> None:
        """Hand a result to the step that proposed it, and follow the best point."""
        if not self._started:
            return
        step, leader = self.trials_.take_note(trial, self), self._local
        if step is not None and trial.status != Status.CANCELLED:
            step.observe(trial)
            self._n_restarted += isinstance(step, Restart)
        if trial.rank < leader.centre.rank and step not in self._restarts and not self.noisy_:
            if step is self._coordinate:
                usual_gain = 0 if leader.converged else (leader.recent_gain() or 0) / leader.window
                if leader.centre.value - trial.value > usual_gain:
                    self._coordinate.stall_count = max(self._coordinate.stall_count / 2 - 1, 0)
            # Following up every coordinate step's gain would leave those steps no budget.
            leader.move_to(trial, stall_count=2 * leader.window if step is self._coordinate else 0)
        if type(leader) is TrustRegionSearch and leader.centre is trial:
            # It may have begun at a known result, which had only its value.
            local = local_search(self, self._evidence, trial)
            self._local = local if local.informed else leader
        self._coordinate.move_to(leader.centre)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one with the best prediction."""
        best = self.trials_.best
        if not self.noisy_ or best is None or not self.space_.dim:
            return super().recommend()
        local = self._local if self._started else local_search(self, self._evidence, best)
        return local.estimate()

    def _weights(self) -> np.ndarray:
        """Return the weights of the trust-region search, the coordinate search and the restarts."""
        leader, restarts = self._local, self._restarts
        if self.noisy_:  # single values prove nothing, so only the steps that average are used
            return np.array([1, 0, NOISY_WEIGHT * (bool(restarts) or not self._evolved)])
        sampled = (each.sampler.best for each in restarts)
        if any(best and best.rank < leader.centre.rank for best in sampled):
            return np.array([0, 0, 1])
        local = max(_fading(leader.stall_count / leader.window), MIN_WEIGHT)
        local = 0 if leader.converged else POLISH_WEIGHT if self._spare() <= 0 else local
        coordinate = COORDINATE_WEIGHT * _fading(self._coordinate.stall_count / self._round)
        stalled = leader.converged or leader.stall_count >= leader.window
        if not (isinstance(leader, NewtonSearch) and leader.informed):
            return np.array([local, coordinate, RESTART_WEIGHT * stalled])
        # Newton steps are quick to finish or to stall, so they get all or next to nothing.
        if (local == POLISH_WEIGHT or not stalled) and not leader.busy:
            return np.array([1, 0, 0])
        coordinate *= not self._restarts_go_first()
        return np.array([min(local, MIN_WEIGHT), coordinate, RESTART_WEIGHT])

    def _fits_residuals(self) -> bool:
        leader = self._local
        return leader.informed and self._evidence.residuals(leader.centre) is not None

    def _restarts_go_first(self) -> bool:
        """Say whether restarts are still the best bet, as they are at first on residuals."""
        early = self._n_restarted < EARLY_ROUNDS * self._round
        return early and not self.noisy_ and self._fits_residuals()

    def _spare(self) -> float:
        """Return the evaluations to plan for, less those kept for polishing at the end."""
        asked, d = self.trials_.asked, self.space_.dim
        if self.maxfev_ is None or asked >= self.maxfev_:
            return max(asked, HORIZON * d)
        rounds = NEWTON_POLISH_ROUNDS if self._fits_residuals() else POLISH_ROUNDS
        polish = rounds * self._round + 2 * self.n_workers_
        return self.maxfev_ - asked - min(polish, MAX_POLISH_SHARE * self.maxfev_)

    def _review_restarts(self) -> None:
        """Let a restart that is ahead take the lead, and stop those that cannot catch up."""
        for restart in list(self._restarts):
            restart.advance(hurry=self._spare() <= 0)
            local, best = restart.local, self._local.centre
            if local and (local.centre.rank < best.rank or self.noisy_):
                self._local, local.indices = local, None
                self._coordinate.move_to(local.centre)
                self._basins.append(best)
            elif not restart.should_stop(best, self._basins[-MAX_BASINS:]):
                continue
            elif local:
                self._basins.append(local.centre)
            self._restarts.remove(restart)

    def _next_restart(self) -> Restart:
        """Return the restart whose turn it is, beginning a new one if there is room."""
        d, restarts, leader = self.space_.dim, self._restarts, self._local
        evolving = any(restart.evolves for restart in restarts)
        if evolving or len(restarts) > self.n_workers_ // WORKERS_PER_RESTART:
            restarts.append(restarts.pop(0))
            return restarts[-1]
        # An evolution strategy finds the trend under ripples. It is no help where basins are wide,
        # nor along a constraint, where the mean of feasible points lags behind the edge.
        # Gradients show the trend in so few trials that it is always tried.
        evidence, most = self._evidence, MAX_EVOLUTION * d * d
        if evidence.gradient(leader.centre) is not None:
            most, wide = MAX_EVOLUTION * self._round, False
        else:
            wide = not self.noisy_ and leader.in_wide_basin()
        early = self._restarts_go_first()
        if self._evolved or wide or early or self.trials_.violations.shape[1]:
            if self._fits_residuals():
                sampler: EvolutionStrategy = ResidualStarts(self, evidence, self._unused)
            else:
                sampler = EvolutionStrategy(self, evidence, self._round)
        else:
            u = leader.centre.u
            halfway = np.where(self.space_.categorical, u, u / 2 + 0.25)  # to the box's centre
            length = min(EVOLUTION_SHARE * self._spare(), most)
            sampler = EvolutionStrategy(self, evidence, int(max(length, self._round)), halfway)
            self._evolved = True
        restarts.append(Restart(self, sampler))
        return restarts[-1]


def _fading(stall_count: float) -> float:
    """Return a weight that holds for a stall count of about 1, and then falls away."""
    return 1 / (1 + stall_count**4)
