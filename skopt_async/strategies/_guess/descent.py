"""The search near the best point, in a box that follows it."""

import math
from collections import deque

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async._search.search import store_of
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.space._guess import OwnScale
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.trust_region import TrustRegionSearch
from skopt_async.strategies._guess.box import Box, BoxSearch
from skopt_async.strategies._guess.methods import NearSteps

ROUNDING = 1e-13  # relative; a smaller gain is none


class Descent:
    """Runs `method` within a few `scales` of `centre`, and widens that box when it confines.

    The variables marked as `held` keep their numbers. `first_steps` has the length of the method's
    first steps along each; without it the method begins with a design.
    """

    def __init__(
        self,
        search: Strategy,
        method: type[Strategy],
        own: OwnScale,
        centre: np.ndarray,
        scales: np.ndarray,
        held: np.ndarray,
        first_steps: np.ndarray | None,
    ) -> None:
        self.scales = scales
        self.held = held
        self.can_end = method is NearSteps
        self._search = search
        self._method = method
        self._own = own
        self._trials = store_of(search)
        self._round = search.space_.dim + 2
        self._growth = np.full(len(scales), settings.BOX_GROWTH)
        self._best = self._trials.best
        self._last_move = np.zeros(len(scales))  # of the best point
        self._extent = centre  # of the leaders, when they last moved
        self._n_steady = 0  # its own trials since then
        self._begin(centre, first_steps)

    # The box

    @property
    def leader(self) -> TrustRegionSearch | None:
        method = self.in_box.method
        return method.leader if isinstance(method, NearSteps) else None

    def follow(self, leaders: np.ndarray) -> None:
        """Move and widen the box, if it confines one of these positions."""
        extent = np.array([leaders.min(axis=0), leaders.max(axis=0)])
        if (np.abs(extent - self._extent) > settings.STEADY_MOVE * self.scales).any():
            self._extent = extent
            self._n_steady = 0
        box = self.in_box.box
        confined = box.confines(leaders) & ~self.held
        if not confined.any():
            return
        centre = extent.mean(axis=0)
        covered = np.maximum(np.abs(centre - box.centre), np.ptp(leaders, axis=0))
        grown = np.where(confined, self._growth * self.scales, self.scales)
        self.scales = self._own.resolvable(np.maximum(grown, covered / settings.BOX_REACH), centre)
        # A variable that keeps reaching the face has far to go.
        faster = np.minimum(self._growth * settings.BOX_ACCELERATION, settings.MAX_BOX_GROWTH)
        self._growth = np.where(confined, faster, settings.BOX_GROWTH)
        share = math.sqrt(np.mean((self._last_move / self.scales) ** 2))
        self.in_box.close()
        self._begin(centre, max(share, settings.MIN_STEP_AFTER_WIDENING) * self.scales)

    def _begin(self, centre: np.ndarray, first_steps: np.ndarray | None) -> None:
        box = Box(self._own, centre, np.where(self.held, 0, settings.BOX_REACH * self.scales))
        first_radius = None
        if first_steps is not None and not self.held.all():
            first_radius = geometric_mean(
                first_steps[~self.held] / (box.high - box.low)[~self.held]
            )
        self.in_box = BoxSearch(self._search, self._method, box, first_radius=first_radius)
        self._latest = deque[float](maxlen=self._round + 1)  # the values of its own trials
        self._last_gain = self._trials.best
        self._n_idle = 0  # its own trials since then

    # Progress

    def observe(self, trial: Trial) -> None:
        best = self._trials.best
        if best is not None and self._best is not None and best is not self._best:
            ends = [self._own.positions(self._trials.encoded(each)) for each in (best, self._best)]
            self._last_move = ends[0] - ends[1]
        self._best = best
        if self.in_box.observe(trial):
            self._latest.append(trial.rank[1])
            self._n_idle += 1
            self._n_steady += 1
        if has_gained(self._trials, self._last_gain):
            self._last_gain = best
            self._n_idle = 0

    @property
    def is_steady(self) -> bool:
        """Whether the leaders have stayed where they are, well inside the box, for some rounds."""
        return self._n_steady >= settings.STEADY_ROUNDS * self._round

    @property
    def is_held_up(self) -> bool:
        """Whether it has stalled at the edge of a region where evaluations fail."""
        return self.leader is not None and self.leader.stalled and math.inf in self._latest

    @property
    def has_closed_in(self) -> bool:
        """Whether its latest points all lie at the bottom, and have gained nothing."""
        best = self._trials.best
        if best is None or self._n_idle <= self._round:
            return False
        rise = float(np.median(np.abs(np.array(self._latest) - best.value)))
        return rise <= _tolerance(self._trials)

    @property
    def has_converged(self) -> bool:
        """Whether its local search has nothing more to gain, as far as this box can resolve."""
        return self.leader is not None and self.leader.converged

    @property
    def has_ended(self) -> bool:
        """Whether more of its steps would be of no use."""
        is_stuck = self._n_idle >= settings.STUCK_ROUNDS * self._round
        has_no_room = not self.in_box.trials.space.dim
        return has_no_room or is_stuck or self.has_converged or self.has_closed_in


def geometric_mean(numbers: np.ndarray) -> float:
    return float(np.exp(np.log(numbers).mean()))


def has_gained(trials: Observations, since: Trial | None, times: float = 1.0) -> bool:
    """Say whether the best trial is better than another by so many `times` what is negligible."""
    best = trials.best
    if best is None or since is None:
        return best is not None
    if since.rank[0] > 0:
        return best.rank[0] < settings.FALLING_VIOLATION * since.rank[0]
    return best.value < since.value - times * _tolerance(trials)


def _tolerance(trials: Observations) -> float:
    """Return the gain that is negligible, by the best value and its fall from the first ones."""
    best = trials.best
    assert best is not None
    first = trials.values[np.isfinite(trials.values)][: trials.space.dim + 2] / 2
    fall = float(np.median(np.abs(first - best.value / 2)))
    size = abs(best.value)
    if trials.residuals(best) is not None:
        floor = min(settings.NEGLIGIBLE_FALL_ON_RESIDUALS * fall, settings.MAX_NEGLIGIBLE_FALL)
        return settings.NEGLIGIBLE_GAIN_ON_RESIDUALS * size + floor
    floor = min(settings.NEGLIGIBLE_FALL * fall, settings.MAX_NEGLIGIBLE_FALL)
    return settings.NEGLIGIBLE_GAIN * min(size, fall) + ROUNDING * size + floor
