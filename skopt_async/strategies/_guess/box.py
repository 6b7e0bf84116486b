"""A search in a part of the space, which it takes for the whole."""

import math
from dataclasses import replace

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome
from skopt_async._search.search import next_point, store_of
from skopt_async._search.store import TrialStore
from skopt_async._search.strategy import Strategy, fit_to, set_budget
from skopt_async._search.trials import Trial, details_of
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import part_of
from skopt_async.strategies._auto import settings


class Box:
    """The positions within `reach` of `centre`, and within the bounds.

    Attributes
    ----------
    low, high : ndarray
        Of the scaled variables, on their own scale.
    """

    def __init__(self, own: OwnScale, centre: np.ndarray, reach: np.ndarray) -> None:
        self.own = own
        self.centre = centre
        self.reach = reach
        # A bound that is not much farther off is a better place to end.
        farthest = settings.BOUND_ATTRACTION * reach
        self.low = np.where(centre - farthest <= own.low, own.low, centre - reach)
        self.high = np.where(centre + farthest >= own.high, own.high, centre + reach)

    @property
    def is_whole(self) -> bool:
        return bool(np.all(self.low == self.own.low) and np.all(self.high == self.own.high))

    def confines(self, positions: np.ndarray) -> np.ndarray:
        """Mark the variables in which some position is near or past a face that is no bound."""
        margin = settings.FACE_MARGIN * self.reach
        below = (positions < self.low + margin) & (self.low > self.own.low)
        above = (positions > self.high - margin) & (self.high < self.own.high)
        return np.asarray((below | above).any(axis=0))


class BoxSearch:
    """Runs a method in a box, on a table of its own with the run's trials in and near that box.

    Parameters
    ----------
    parent : Strategy
    method : type of Strategy
    box : Box
    planned : float or None
        The evaluations that the method is to plan for; by default, the rest of the run.
    first_radius : float or None
        Of its local search, in its unit cube. With it, the method needs no design.
    """

    def __init__(
        self,
        parent: Strategy,
        method: type[Strategy],
        box: Box,
        planned: float | None = None,
        first_radius: float | None = None,
    ) -> None:
        self.box = box
        self.asked = 0
        self._outer = store_of(parent)
        self._parent = parent
        space = part_of(parent.space_, box.own.box(box.low, box.high))
        problem = replace(
            self._outer.problem, space=space, until_converged=False, first_radius=first_radius
        )
        self.trials = TrialStore(problem, self._outer.budget)
        self._pending: dict[int, Trial | None] = {}  # by the outer trial's number
        self._origins: dict[Trial, Trial] = {}
        for trial in self._outer.finished:
            self._end(trial)
        self._planned = planned
        seeded = method(int(parent.rng_.integers(2**31)))
        self.method = fit_to(seeded, self.trials, self._maxfev(), parent.n_workers_)

    @property
    def n_pending(self) -> int:
        """How many of the points that it proposed are out."""
        self._take_pending()
        return len([*self.trials.pending_notes(self)])

    def propose(self) -> np.ndarray:
        """Return an encoded point, and fill in the run's proposal for it."""
        self._take_pending()
        self._take_exclusions()
        if (maxfev := self._maxfev()) is not None:
            set_budget(self.method, maxfev)
        encoded = next_point(self.method)
        self.asked += 1
        inner = self.trials.proposal
        inner.attach(self, True)
        self.trials.begin_proposal()
        outer = self._outer.proposal
        outer.level = inner.level
        outer.proposed_by = inner.proposed_by
        outer.attach(self, inner)
        return encoded

    def observe(self, trial: Trial) -> bool:
        """Take in a trial of the run that has ended, and say whether it proposed that one."""
        is_own = False
        for ended in self._end(trial):
            is_own |= bool(self.trials.take_note(ended, self))
            self.method.observe(ended)
        return is_own

    def recommend(self) -> tuple[Trial, float] | None:
        found = self.method.recommend()
        return None if found is None else (self._origins[found[0]], found[1])

    def close(self) -> None:
        """Take its notes off the run's proposals, which would otherwise keep it alive."""
        self._take_pending()

    def _maxfev(self) -> int | None:
        if self._planned is not None:
            left = max(self._planned - self.asked, 1)
        else:
            left = (self._parent.maxfev_ or math.inf) - self._outer.asked
        return None if left == math.inf else self.trials.asked + max(math.ceil(left), 0)

    def _take_pending(self) -> None:
        for trial in self._outer.pending.values():
            if trial.number not in self._pending:
                self._pending[trial.number] = self._open(trial)

    def _take_exclusions(self) -> None:
        """Unrank the known results that have turned out not to count, once one of them leads."""
        best = self.trials.best
        if best is not None and not details_of(self._origins[best]).allowed:
            copies = self._origins.items()
            self.trials.exclude([copy for copy, trial in copies if not details_of(trial).allowed])

    def _open(self, trial: Trial) -> Trial | None:
        """Start the copy of a trial, unless it lies too far outside the box to say much of it."""
        details = details_of(trial)
        encoding = self.trials.encoding
        proposal = self._outer.take_note(trial, self) or self.trials.begin_proposal()
        proposal.level = details.level
        encoded = encoding.canonical(details.encoded)
        u = None
        if (
            encoding.outside(encoded, rounded=False)
            and (u := encoding.extrapolate(encoded)) is None
        ):
            return None
        copy = self.trials.open(encoded, proposal, u=u)
        self._origins[copy] = trial
        return copy

    def _end(self, trial: Trial) -> list[Trial]:
        """End the copy of a trial. If another point was run than was asked, it gets a new one."""
        details = details_of(trial)
        table = self.trials
        encoded = table.encoding.canonical(details.encoded)
        copy = self._pending.pop(trial.number, None)
        if copy is not None and not np.array_equal(table.encoded(copy), encoded):
            table.hold(copy, Outcome(Status.CANCELLED), table.encoded(copy), allowed=False)
            copy = None
        if (copy := copy or self._open(trial)) is not None:
            is_inside = table.has_tried(encoded, details.level)
            table.hold(copy, details.outcome, encoded, details.allowed and is_inside)
        return [*table.release()]
