"""The search away from the best point, in ever larger boxes."""

import math

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.space._guess import OwnScale
from skopt_async.strategies._auto import settings
from skopt_async.strategies._guess.box import Box, BoxSearch


class WideningSearch:
    """Runs `method` in stages. Each has a larger box than the last, until one has all the space.

    Attributes
    ----------
    asked : int
        How many points it has proposed.
    """

    def __init__(self, search: Strategy, method: type[Strategy]) -> None:
        self.asked = 0
        self._search = search
        self._method = method
        self._own = OwnScale(search.trials_.encoding)
        self._in_box: BoxSearch | None = None
        self._widening = 1.0

    def propose(
        self, centre: np.ndarray, scales: np.ndarray, stage: int, left: float
    ) -> np.ndarray:
        """Return an encoded point. A `stage` has so many, and `left` are to come in all."""
        running = self._in_box
        reach = settings.BOX_REACH * scales
        if running is not None and running.asked >= stage and not running.box.is_whole:
            self._widening *= self._growth(reach, left / stage)
            self.begin_afresh()
        if self._in_box is None:
            with np.errstate(over="ignore"):
                box = Box(self._own, centre, reach * self._widening)
            planned = left if box.is_whole else min(left, stage)
            # The method keeps the end of its budget for a polish, which is not its job here.
            planned /= 1 - settings.MAX_POLISH_SHARE
            self._in_box = BoxSearch(self._search, self._method, box, planned)
        self.asked += 1
        return self._in_box.propose()

    def observe(self, trial: Trial) -> None:
        if self._in_box is not None:
            self._in_box.observe(trial)

    def begin_afresh(self) -> None:
        """Drop the running stage, as when the best point has moved to another basin."""
        if self._in_box is not None:
            self._in_box.close()
        self._in_box = None

    def _growth(self, reach: np.ndarray, stages_left: float) -> float:
        """Grow fast enough for the last stage to take in all that has bounds."""
        own = self._own
        widths = np.where(own.is_open, 0, own.high - own.low)
        shortfall = (widths / reach).max(initial=0) / self._widening
        in_time = shortfall ** (1 / math.ceil(max(stages_left, 1))) if stages_left < math.inf else 0
        return max(settings.STAGE_GROWTH, in_time)
