"""The schedule, which shares the turns between the work near the best point and a wider search."""

import math

import numpy as np

from skopt_async._search.search import store_of
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._guess.descent import Descent
from skopt_async.strategies._guess.methods import FarSteps
from skopt_async.strategies._guess.phases import Phases
from skopt_async.strategies._guess.widening import WideningSearch
from skopt_async.strategies._random import RandomSearch


class GuessSearch:
    """Gives `Phases` every worker that it can use, and a `WideningSearch` the others.

    `method` is the search for a tight box.
    """

    _near: Phases | None = None  # until the first proposal, when the known results are in

    def __init__(self, search: Strategy, method: type[Strategy]) -> None:
        self._search = search
        self._method = method
        self._trials = store_of(search)
        self._problem = self._trials.problem
        self._round = search.space_.dim + 2
        self._far = WideningSearch(search, FarSteps if self._problem.can_converge else RandomSearch)
        self._n_far_at_check = 0

    def propose(self) -> np.ndarray | None:
        """Take a step near the best point if one is due, and else a step farther out."""
        near = self._near = self._near or Phases(self._search, self._method)
        self._advance(near)
        encoded = self._near_point(near)
        if encoded is None:
            encoded = self._far_point(near)
        proposal = self._trials.proposal
        proposal.encoded = self._trials.encoding.canonical(encoded)
        proposal.is_repaired = True
        return self._trials.encoding.to_unit(proposal.encoded)

    def observe(self, trial: Trial) -> None:
        """Hand a result to both searches."""
        if self._near is not None:
            self._far.observe(trial)
            self._near.observe(trial)
            self._advance(self._near)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one with the best prediction."""
        best = self._trials.best
        if best is None:
            return None
        phase = None if self._near is None else self._near.current
        if self._problem.noisy and isinstance(phase, Descent):
            return phase.in_box.recommend() or (best, best.value)
        return best, best.value

    def _advance(self, near: Phases) -> None:
        """Bring the phases up to date. A look elsewhere counts only from their end."""
        had_ended = near.current is None
        near.advance()
        if near.current is not None:
            self._n_far_at_check = self._far.asked
            if had_ended:
                self._far.begin_afresh()
        self._trials.has_looked_elsewhere = self._look_left(near) <= 0

    def _near_point(self, near: Phases) -> np.ndarray | None:
        phase = near.current
        if phase is None:
            return None
        if isinstance(phase, Descent):
            return phase.in_box.propose() if self._is_turn_of(phase) else None
        if (point := phase.steps.next_point()) is not None:
            self._trials.proposal.level = phase.steps.trials.level
            self._trials.proposal.proposed_by = phase.name
        return point

    def _is_turn_of(self, descent: Descent) -> bool:
        search = descent.in_box
        if search.box.is_whole and not descent.can_end:
            return True
        is_lost = self._trials.best is None and len(self._trials.finished) > 0
        is_busy = search.n_pending >= settings.BUSY_ROUNDS * self._round
        if is_busy or (is_lost and not self._problem.fidelities):
            return False
        if descent.is_held_up:  # it may creep along that edge for a long time
            return self._search.rng_.random() >= settings.FAR_SHARE_AT_FAILURES
        if descent.can_end or search.asked < settings.ROUNDS_BEFORE_SAMPLES * self._round:
            return True
        return self._search.rng_.random() >= settings.FAR_SHARE_OF_SAMPLES

    def _far_point(self, near: Phases) -> np.ndarray:
        left = (self._search.maxfev_ or math.inf) - self._trials.asked
        if left <= 0:  # it is asked past its budget
            left = math.inf
        if self._problem.can_converge_early:
            left = min(left, max(self._look_left(near), 1))
        elif not self._problem.can_converge:
            left *= settings.FAR_SHARE_OF_SAMPLES
        return self._far.propose(near.centre, near.widest_scales, self._stage(near), left)

    def _stage(self, near: Phases) -> int:
        """Return the length of a stage of the wider search."""
        if not self._problem.can_converge or self._trials.best is None:
            return self._round
        if near.has_residuals:
            return settings.STAGE_ROUNDS_ON_RESIDUALS * self._round
        return settings.STAGE_ROUNDS * self._round

    def _look_left(self, near: Phases) -> int:
        """Return how many evaluations are missing from a fair look elsewhere."""
        n_looked = self._far.asked - self._n_far_at_check
        return settings.STAGES_PER_LOOK * self._stage(near) - n_looked
