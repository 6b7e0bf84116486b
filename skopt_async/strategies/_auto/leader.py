"""The step that refines the best point, by whichever local search leads."""

import numpy as np

from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.step import Step, fading
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


class LeaderStep(Step):
    """Gives the leader its turns: many while it moves, and many again at the end of the budget."""

    @property
    def name(self) -> str:
        return self.state.leader.last_step

    def weight(self) -> float:
        leader = self.state.leader
        if self.noisy:
            return 1.0
        if leader.converged:
            return 0.0
        if leader.informed:
            # Newton steps are quick to finish or to stall, so they take all or get next to nothing.
            return settings.STALLED_LEADER_WEIGHT
        if self._polishing():
            return settings.POLISH_WEIGHT
        return max(fading(leader.stall_count, leader.window), settings.STALLED_LEADER_WEIGHT)

    def takes_all(self) -> bool:
        leader = self.state.leader
        if self.noisy or not leader.informed or leader.busy:
            return False
        return not leader.stalled or self._polishing()

    def tie_break(self) -> float:
        return settings.LEADER_TIE_BREAK

    def propose(self) -> np.ndarray | None:
        leader = self.state.leader
        u = leader.propose()
        if u is None:
            leader.count_missed_turn()
        else:
            self.leave_note(leader)  # another search may lead by the time the result comes
        return u

    def observe(self, trial: Trial, note: TrustRegionSearch) -> None:
        note.observe(trial)

    def _polishing(self) -> bool:
        """Say whether the rest of the budget is kept for the leader's last digits."""
        return not self.state.leader.converged and self.state.spare_budget() <= 0
