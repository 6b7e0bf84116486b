"""The step that tries another value of a choice at the best point."""

import math

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.choices import Option
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.step import Step


class SwapStep(Step):
    """Swaps one choice of the best point at a time.

    A model cannot be trusted to do it: it takes a choice for bad that has only met bad values of
    the other variables, or a failure that they caused.
    """

    name = "swap"

    def __init__(self, search: Strategy, state: SearchState) -> None:
        super().__init__(search, state)
        self._due: list[tuple[Option, np.ndarray]] = []  # each with the point of its swap

    def is_due(self) -> bool:
        """Say whether the leader has slowed enough for an option that is untried near it."""
        choices = self.state.choices
        if self.noisy or not choices.swappable.any():
            return False
        trials = self.trials
        leader = self.state.leader
        best = leader.centre
        order = best_first(trials.max_violations, trials.values)
        U = trials.points[order]
        values = trials.values[order]
        known = np.where(trials.encoding.active_axes(U) & np.isfinite(values)[:, None], U, np.nan)
        max_drift = settings.SWAP_MAX_DRIFT * math.sqrt(leader.subspace.dim)
        self._due = []
        for option in choices.options(best.u):
            axes = list(option.axes)
            with_option = np.flatnonzero((known[:, axes] == option.coordinates).all(axis=1))
            # The option's own variables start from their best known values.
            if len(with_option):
                start = U[with_option[0]]
                lag = abs(values.item(with_option[0]) - best.value)
            else:
                start = 0.5
                lag = math.inf
            if choices.stepped[option.axis]:
                lag = 0
            u = np.where(choices.below[option.axis], start, best.u)
            u[axes] = option.coordinates
            untried_here = choices.drift(option, u) > max_drift
            if untried_here and leader.slowed(settings.SWAP_GAIN_PER_LAG * lag):
                self._due.append((option, u))
        return bool(self._due)

    def propose(self) -> np.ndarray | None:
        choices = self.state.choices
        for option, wanted in self._due:
            choices.record_swap(option, wanted)
            u = self.space.repair(wanted[None])[0]
            known = self.trials.find(u)
            if known is None:
                self.leave_note(option)
                return u
            choices.record_result(option, known)
        return None

    def observe(self, trial: Trial, note: Option) -> None:
        self.state.choices.record_result(note, trial)
