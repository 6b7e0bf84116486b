"""The scheduler, which shares the budget between the kinds of step."""

import itertools

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs._design import DesignQueue
from skopt_async.strategies._auto.choices import ChoiceSearch
from skopt_async.strategies._auto.coordinate import CoordinateSearch
from skopt_async.strategies._auto.design import CentredDesign
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.newton import NewtonSearch
from skopt_async.strategies._auto.restarts import Restarts
from skopt_async.strategies._auto.screening import Screening
from skopt_async.strategies._auto.step import fading
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

# The weights of the steps, against 1 for a trust-region search that is moving.
COORDINATE_WEIGHT = 3.0  # while it gains
RESTART_WEIGHT = 0.04  # small, but nearly all there is once the others have stalled
IDLE_WEIGHT = 0.04  # of the coordinate search on idle variables, which only adds digits
MIN_WEIGHT, POLISH_WEIGHT = 0.002, 5.0  # of the trust-region search: stalled, and at the end
NOISY_WEIGHT = 4.0  # of the evolution strategy under noise, until it has run its length
TIE_BREAKS = np.array([1e-12, 1e-15, 1e-18, 1e-9])  # with no weight left, a restart goes first
MIN_DESIGN, DESIGN_PARTS = 4, 3  # points in the design, which gets at most one part of the budget
HORIZON = 40  # evaluations per variable to plan for, when there is no budget or it is spent
POLISH_ROUNDS, MAX_POLISH_SHARE = 5, 0.2  # kept for the end: the last digits against a better basin
NEWTON_POLISH_ROUNDS = 2  # in place of POLISH_ROUNDS, on residuals


class Scheduler:
    """The default method's search for one objective at one fidelity."""

    def __init__(self, search: Strategy) -> None:
        self._search = search
        # A discrete variable counts twice: its effect shows only level by level.
        levels = self._search.space_.levels[
            self._search.trials_.encoding.active_axes(np.full(self._search.space_.dim, 0.5))
        ]
        wanted = max(len(levels) + int(np.count_nonzero(levels)) + 1, MIN_DESIGN)
        size = min(wanted, self._search.maxfev_ // DESIGN_PARTS) if self._search.maxfev_ else wanted
        self._design_size = max(size, 2) + self._search.n_workers_
        self._design: DesignQueue | None = None
        self._evidence, self._started = Evidence(self._search.trials_), False

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or of a step that is due, or draw a step by weight."""
        trials, evidence = self._search.trials_, self._evidence
        if not self._started:
            local = trials.best and local_search(self._search, evidence, trials.best)
            # Residuals and gradients tell the slope from close by, so they need no design.
            if not local or not local.informed or self._search.noisy_:
                if (missing := self._design_size - trials.count) > 0:
                    self._design = self._design or DesignQueue(self._search.nest(CentredDesign()))
                    return self._design.pop(missing)
                if not local or np.isfinite(trials.values).sum() < 2:
                    return None
            self._local, self._started = local, True
            self._coordinates = [
                CoordinateSearch(self._search, evidence, local.centre, idle)
                for idle in (False, True)
            ]
            self._screening, self._choices = (
                Screening(self._search, evidence),
                ChoiceSearch(self._search),
            )
            self._restarts = Restarts(self._search, evidence, self._choices)
        restarts = self._restarts
        if (leader := restarts.review(self._local, self._spare())) is not self._local:
            self._lead(leader)
        first = () if self._search.noisy_ else (self._screening, self._choices, restarts)
        due = (each for each in first if each.is_due(self._local))
        others = self._local, *self._coordinates, restarts
        draws = self._search.rng_.exponential(size=len(others)) / (self._weights() + TIE_BREAKS)
        for kind in itertools.chain(due, (others[index] for index in np.argsort(draws))):
            step = kind.next() if isinstance(kind, Restarts) else kind
            if (u := step.propose()) is not None:
                trials.proposal.attach(self, step)
                return u
            if step is self._local:
                self._local.stall_count += self._local.subspace.dim
        return None

    def observe(self, trial: Trial) -> None:
        """Hand a result to the step that proposed it, and follow the best point."""
        if not self._started:
            return
        step, leader = self._search.trials_.take_note(trial, self), self._local
        if step is not None and trial.status != Status.CANCELLED:
            step.observe(trial)
        if (
            trial.rank < leader.centre.rank
            and step not in self._restarts.running
            and not self._search.noisy_
        ):
            if by_coordinate := isinstance(step, CoordinateSearch):
                usual_gain = 0 if leader.converged else (leader.recent_gain() or 0) / leader.window
                if leader.centre.value - trial.value > usual_gain:
                    step.stall_count = max(step.stall_count / 2 - 1, 0)
            # Following up every coordinate step's gain would leave those steps no budget.
            leader.move_to(trial, stall_count=2 * leader.window * by_coordinate)
        if leader.centre is trial or step is self._screening:
            self._lead(leader)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one with the best prediction."""
        best = self._search.trials_.best
        if not self._search.noisy_ or best is None or not self._search.space_.dim:
            return None if best is None else (best, best.value)
        local = self._local if self._started else local_search(self._search, self._evidence, best)
        return local.estimate()

    def _lead(self, leader: TrustRegionSearch) -> None:
        """Follow a search, or a new one if its centre has more to go by or has other variables."""
        if not leader.informed:
            local = local_search(self._search, self._evidence, leader.centre)
            if local.informed or not local.subspace.same_as(leader.subspace):
                leader = local
        self._local = leader
        for search in self._coordinates:
            search.move_to(leader.centre)

    def _weights(self) -> np.ndarray:
        """Weigh the trust-region search, the two coordinate searches and the restarts."""
        leader, restarts = self._local, self._restarts
        if (
            self._search.noisy_
        ):  # single values prove nothing, so only the steps that average are used
            return np.array(
                [1, 0, 0, NOISY_WEIGHT * (bool(restarts.running) or not restarts.evolved)]
            )
        local = max(_fading(leader), MIN_WEIGHT)
        local = 0 if leader.converged else POLISH_WEIGHT if self._spare() <= 0 else local
        coordinate = (
            COORDINATE_WEIGHT
            * _fading(self._coordinates[0])
            * self._choices.all_tried(leader.centre)
        )
        if not (isinstance(leader, NewtonSearch) and leader.informed):
            idle = IDLE_WEIGHT * _fading(self._coordinates[1]) * self._evidence.idle.any()
            return np.array(
                [local, coordinate, idle * leader.stalled, RESTART_WEIGHT * leader.stalled]
            )
        # Newton steps are quick to finish or to stall, so they get all or next to nothing.
        if (local == POLISH_WEIGHT or not leader.stalled) and not leader.busy:
            return np.array([1, 0, 0, 0])
        return np.array(
            [min(local, MIN_WEIGHT), coordinate * (not restarts.go_first), 0, RESTART_WEIGHT]
        )

    def _spare(self) -> float:
        """Return the evaluations to plan for, less those kept for polishing at the end."""
        asked, d = self._search.trials_.asked, self._local.subspace.dim
        if self._search.maxfev_ is None or asked >= self._search.maxfev_:
            return max(asked, HORIZON * d)
        rounds = NEWTON_POLISH_ROUNDS if self._local.fits_residuals else POLISH_ROUNDS
        polish = rounds * (d + 2) + 2 * self._search.n_workers_
        return self._search.maxfev_ - asked - min(polish, MAX_POLISH_SHARE * self._search.maxfev_)


def _fading(step: TrustRegionSearch | CoordinateSearch) -> float:
    return fading(step.stall_count, step.window)
