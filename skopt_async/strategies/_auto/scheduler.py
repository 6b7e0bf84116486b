"""The scheduler, which shares the budget between the steps."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.coordinate import CoordinateStep, IdleCoordinateStep
from skopt_async.strategies._auto.design import DesignStep
from skopt_async.strategies._auto.leader import LeaderStep
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.restarts import RestartStep
from skopt_async.strategies._auto.screening import ScreeningStep
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.swap import SwapStep
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

# The steps that follow the design. Of two that are due, the earlier goes first.
STEPS: tuple[type[Step], ...] = (
    ScreeningStep,
    SwapStep,
    LeaderStep,
    CoordinateStep,
    IdleCoordinateStep,
    RestartStep,
)


class Scheduler:
    """The default method's search for one objective at one fidelity."""

    def __init__(self, search: Strategy, kinds: tuple[type[Step], ...] = STEPS) -> None:
        self._kinds = kinds
        self._search = search
        self.state = SearchState(search)
        self._design = DesignStep(search, self.state)
        self._steps: list[Step] = []

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or of a step that is due, or draw a step by weight."""
        if self._design.is_due():
            return self._first_point([self._design])
        if not self.state.started:
            self._start()
        for step in self._steps:
            if (challenger := step.review()) is not None:
                self._lead(challenger)
        drawn = self._draw()
        # Lazily: a step is asked whether it is due only if those before it had no point.
        due = (step for step in self._steps if step.is_due())
        return self._first_point(chain(due, drawn))

    def observe(self, trial: Trial) -> None:
        """Hand a result to the step that proposed it, and follow the best point."""
        trials = self._search.trials_
        # A point from elsewhere, such as one of the user's, counts as part of the design.
        step = trials.take_note(trial, self) or self._design
        note = trials.take_note(trial, step)
        if not self.state.started:
            return
        if trial.status != Status.CANCELLED:
            step.observe(trial, note)
        leader = self.state.leader
        # Under noise one value proves nothing, and the leader's model picks its centre.
        if trial.rank < leader.centre.rank and not self._search.noisy_:
            step.hand_over(trial, note)
        if leader.centre is trial or step.selects_variables:
            self._lead(leader)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one with the best prediction."""
        search = self._search
        best = search.trials_.best
        if best is None:
            return None
        if not search.noisy_ or not search.space_.dim:
            return best, best.value
        if self.state.started:
            return self.state.leader.estimate()
        return local_search(search, self.state.evidence, best).estimate()

    def _start(self) -> None:
        best = self._search.trials_.best
        assert best is not None  # the design is due until there is one
        self.state.start(best)
        self._steps = [kind(self._search, self.state) for kind in self._kinds]

    def _lead(self, leader: TrustRegionSearch) -> None:
        self.state.lead(leader)
        for step in self._steps:
            step.follow_leader()

    def _draw(self) -> list[Step]:
        """Order the steps that have a weight at random, each being first as often as it weighs."""
        weights = {step: weight for step in self._steps if (weight := step.weight()) is not None}
        if claimants := [step for step in weights if step.takes_all()]:
            weights = dict.fromkeys(weights, 0.0) | dict.fromkeys(claimants, 1.0)
        steps = list(weights)
        # Of several exponential waiting times, each is the shortest in proportion to its rate.
        rates = [weights[step] + step.tie_break() for step in steps]
        waits = self._search.rng_.exponential(size=len(steps)) / rates
        return [steps[index] for index in np.argsort(waits)]

    def _first_point(self, steps: Iterable[Step]) -> np.ndarray | None:
        """Return the point of the first step that has one, and record whose it is."""
        for step in steps:
            if (u := step.propose()) is not None:
                proposal = self._search.trials_.proposal
                proposal.attach(self, step)
                proposal.proposed_by = step.name
                return u
        return None
