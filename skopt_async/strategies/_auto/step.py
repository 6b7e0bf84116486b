"""The protocol between the scheduler and the steps."""

from typing import Any

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.proposer import Proposer
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


def fading(stall_count: float, window: float) -> float:
    """Return a weight that holds for a stall count of about a window, and then falls away."""
    return 1 / (1 + (stall_count / window) ** settings.FADING_POWER)


class Step(Proposer):
    """One way of choosing a point, which the scheduler gives a share of the budget.

    A new kind of step has a `name`, overrides `propose` and either `is_due` or `weight`, and is
    listed in `scheduler.STEPS`. The other methods have defaults that suit most steps.
    """

    # Whether its results can change which variables the leader is to move.
    selects_variables = False

    def __init__(self, search: Strategy, state: SearchState) -> None:
        super().__init__(search)
        self.state = state

    @property
    def name(self) -> str:
        """What the history calls the point that it has just proposed."""
        raise NotImplementedError

    # Before each proposal

    def review(self) -> TrustRegionSearch | None:
        """Bring its plans up to date, and return a local search that is to take the lead."""
        return None

    def is_due(self) -> bool:
        """Say whether it is to go before the steps that are drawn by weight."""
        return False

    def weight(self) -> float | None:
        """Return its share of the draws, or None if it proposes only when it is due.

        A step that weighs 0 still gets a turn when the others have nothing to offer.
        """
        return None

    def takes_all(self) -> bool:
        """Say whether the other steps are to weigh nothing in this draw."""
        return False

    def tie_break(self) -> float:
        """Return a tiny addition to its weight, which orders the steps that weigh nothing."""
        return settings.TIE_BREAK

    # While it proposes

    def leave_note(self, note: Any) -> None:
        """Keep something with the point that is being proposed, to get it back with the result."""
        self.trials.proposal.attach(self, note)

    # After a result

    def observe(self, trial: Trial, note: Any) -> None:
        """Learn from a trial of its own, which is the last of ``trials.finished``."""

    def hand_over(self, trial: Trial, note: Any) -> None:
        """Give the leader a trial of its own that is better than the leader's centre."""
        self.state.leader.move_to(trial)

    def follow_leader(self) -> None:
        """Take note that the leader may have moved or been replaced, by whichever step."""
