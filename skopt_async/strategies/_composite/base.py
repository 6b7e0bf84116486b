"""What `Chain` and `Portfolio` share: members that are all told every result."""

from typing import Any

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async._utils.parts import HasParts
from skopt_async.strategies._methods import METHODS


class Composite(HasParts, Strategy):
    """A strategy made of `strategies`."""

    _parts_name = "strategies"
    # Not fidelities, since each member would plan for all of maxcost.
    _serves = ("n_objectives", "open_bounds")
    strategies: Any

    def setup(self) -> None:
        """Check and start every member."""
        self.strategies_: list[Strategy] = [self.nest(member) for member in self._members()]

    def observe(self, trial: Trial) -> None:
        """Tell every member."""
        for member in self.strategies_:
            member.observe(trial)

    def observe_report(self, trial: Trial) -> None:
        """Show every member."""
        for member in self.strategies_:
            member.observe_report(trial)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, ask a member that has a model."""
        for member in self._advisers() if self.noisy_ else ():
            if _advises(member):
                return member.recommend()
        return super().recommend()

    def _members(self) -> list[Strategy]:
        members = []
        for member in self._checked_parts():
            if isinstance(member, str) and member.lower() in METHODS:
                member = METHODS[member.lower()]()
            if not isinstance(member, Strategy):
                raise (ValueError if isinstance(member, str) else TypeError)(
                    "strategies must hold strategy objects, such as DYCORS(), or the names "
                    f"{sorted(METHODS)}; got {member!r}."
                )
            members.append(member)
        return members

    def _propose_by(self, member: Strategy) -> np.ndarray | None:
        """Ask a member, which is then named as the point's source unless it names a step."""
        self.trials_.proposal.proposed_by = type(member).__name__
        return member.propose()

    def _advisers(self) -> list[Strategy]:
        """List the members, the one whose word counts most first."""
        return self.strategies_

    def _one_each(self, name: str, values: Any) -> list[Any]:
        count = len(self.strategies_)
        if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != count:
            raise ValueError(f"{name} must have {count} entries, one a strategy; got {values!r}.")
        return list(values)


def _advises(strategy: Strategy) -> bool:
    if isinstance(strategy, Composite):
        return any(map(_advises, strategy.strategies_))
    return type(strategy).recommend is not Strategy.recommend
