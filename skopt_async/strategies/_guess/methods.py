"""The two halves of the default method's steps: those near the best point, and those elsewhere."""

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.coordinate import CoordinateStep
from skopt_async.strategies._auto.leader import LeaderStep
from skopt_async.strategies._auto.restarts import RestartStep
from skopt_async.strategies._auto.scheduler import Scheduler
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.swap import SwapStep
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


class _Scheduled(Strategy):
    _steps: tuple[type[Step], ...]

    def setup(self) -> None:
        self._scheduler = Scheduler(self, self._steps)

    def propose(self) -> np.ndarray | None:
        return self._scheduler.propose()

    def observe(self, trial: Trial) -> None:
        self._scheduler.observe(trial)

    @property
    def leader(self) -> TrustRegionSearch | None:
        state = self._scheduler.state
        return state.leader if state.started else None


class NearSteps(_Scheduled):
    """Follows the best point to the bottom of its basin."""

    _steps = SwapStep, LeaderStep


class _RestingLeaderStep(Step):
    """Tells the other steps that the leader needs no turns, since `NearSteps` does its work."""

    def review(self) -> None:
        self.state.leader.stop()


class FarSteps(_Scheduled):
    """Looks for a better basin, and leaves the descent into it to `NearSteps`."""

    _steps = _RestingLeaderStep, CoordinateStep, RestartStep
