"""The schedule: converge near the best point, and then look ever farther out."""

import math
from collections import deque

import numpy as np

from skopt_async._search.search import store_of
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import guess_of
from skopt_async.strategies._auto import settings
from skopt_async.strategies._guess.box import Box, BoxSearch
from skopt_async.strategies._guess.scales import ScaleFinder


class GuessSearch:
    def __init__(self, search: Strategy, local: type[Strategy], whole: type[Strategy]) -> None:
        self._search = search
        self._local = local
        self._whole = whole
        self._trials = store_of(search)
        self._own = OwnScale(self._trials.encoding)
        self._guess = guess_of(search.space_)
        self._finder: ScaleFinder | None = None
        self._near: BoxSearch | None = None
        self._far: BoxSearch | None = None
        self._started = False
        self._round = search.space_.dim + 2
        self._settled: Trial | None = None
        self._stages = 0

    def propose(self) -> np.ndarray | None:
        if not self._started:
            self._start()
        encoded = self._next_point()
        encoding = self._trials.encoding
        encoded = encoding.canonical(encoded)
        self._trials.proposal.encoded = encoded
        self._trials.proposal.is_repaired = True
        return encoding.to_unit(encoded)

    def _start(self) -> None:
        self._started = True
        best = self._trials.best
        start = self._guess.points[0] if best is None else self._trials.encoded(best)
        self._scales = self._guess.scales_at(self._own, start)
        self._centre = self._own.positions(start)
        self._finder = ScaleFinder(self._trials, start, self._scales, None)
        self._first_value = best.value if best else math.nan

    def _left(self):
        maxfev = self._search.maxfev_
        return None if maxfev is None else max(maxfev - self._trials.asked, 1)

    def _next_point(self) -> np.ndarray:
        if (finder := self._finder) is not None:
            if not finder.done:
                if (point := finder.next_point()) is not None:
                    self._trials.proposal.proposed_by = "scaling"
                    return point
                return self._look_far()
            self._scales = finder.scales
            self._finder = None
            self._drop = 0
            self._plain = False
            self._begin_near(settings.FIRST_RADIUS / settings.BOX_REACH / 2)
            if self._near.box.is_whole and not self._trials.problem.until_converged:
                self._plain = True
                self._near = BoxSearch(
                    self._search, self._whole(), self._near.box, self._left(), settings.PLAIN_RADIUS
                )
        if self._plain:
            return self._near.propose()
        self._review()
        if self._settled is None and self._near.n_pending < settings.BUSY_ROUNDS * self._round:
            return self._near.propose()
        return self._look_far()

    def _begin_near(self, radius) -> None:
        best = self._trials.best
        if best is not None:
            self._centre = self._own.positions(self._trials.encoded(best))
        if self._near:
            self._near.close()
        box = Box(self._own, self._centre, settings.BOX_REACH * self._scales)
        self._near = BoxSearch(self._search, self._local(), box, None, radius)
        self._rises = deque(maxlen=self._round + 1)
        self._settled = None
        self._idle = 0
        self._mark = best.rank if best else (math.inf, math.inf)

    def _tolerance(self):
        best = self._trials.best
        values = self._trials.values
        drop = np.nanmedian(values[: self._round]) - best.value
        if self._trials.residuals(best) is not None:
            return settings.SETTLED_ON_RESIDUALS * best.value + 1e-28 * abs(drop)
        return (
            settings.SETTLED * min(abs(best.value), abs(drop))
            + 1e-13 * abs(best.value)
            + settings.SETTLED_FLOOR * abs(drop)
        )

    def _review(self) -> None:
        best = self._trials.best
        if best is None:
            return
        position = self._own.positions(self._trials.encoded(best))
        if self._settled is not None:
            if (
                best.rank[0] < self._settled.rank[0]
                or best.value < self._settled.value - settings.REOPEN * self._tolerance()
            ):
                if self._near.box.confines(position[None]).any():
                    self._scales = np.maximum(
                        self._scales,
                        np.minimum(self._own.magnitudes(position), np.abs(position - self._centre)),
                    )
                self._begin_near(settings.FIRST_RADIUS / settings.BOX_REACH / 2)
            return
        confined = self._near.box.confines(position[None])
        if confined.any():
            moved = np.abs(position - self._centre)
            self._scales = np.maximum(
                np.where(confined, settings.BOX_GROWTH * self._scales, self._scales),
                np.minimum(moved / settings.BOX_REACH, 1e300),
            )
            self._scales = self._own.resolvable(self._scales, position)
            step = np.abs(position - self._previous) / (2 * settings.BOX_REACH * self._scales)
            self._begin_near(
                max(np.linalg.norm(step) / math.sqrt(len(step)), 1e-6) * settings.CARRIED
            )
            return
        tolerance = self._tolerance()
        rises = np.array(self._rises) - best.value
        clustered = (
            len(rises) == self._rises.maxlen
            and np.median(rises) <= tolerance
            and self._idle >= len(rises)
            and best.rank[0] == 0
        )
        if (
            clustered
            or self._near.method.converged
            or self._idle >= settings.STUCK_ROUNDS * self._round
        ):
            self._settled = best

    def _look_far(self) -> np.ndarray:
        far = self._far
        length = settings.STAGE_ROUNDS * self._round
        if far is None or (far.asked >= length and not far.box.is_whole):
            if far:
                far.close()
            reach = (
                settings.BOX_REACH
                * self._scales
                * settings.FIRST_STAGE
                * settings.STAGE_GROWTH**self._stages
            )
            self._stages += 1
            box = Box(self._own, self._centre, reach)
            left = self._left()
            planned = left if box.is_whole else min(left or math.inf, length)
            if planned:
                planned += 5 * self._round
            self._far = BoxSearch(self._search, self._whole(), box, planned)
        return self._far.propose()

    _previous = None
    _last_best = None

    def observe(self, trial: Trial) -> None:
        best = self._trials.best
        if best is not self._last_best:
            self._previous = self._own.positions(self._trials.encoded(self._last_best or best))
            self._last_best = best
        if self._far:
            self._far.observe(trial)
        if self._near and self._near.observe(trial) and best is not None:
            self._rises.append(trial.value if trial.rank[0] < math.inf else math.inf)
            self._idle += 1
            if (
                best.rank[0] < 0.99 * self._mark[0]
                or best.value < self._mark[1] - self._tolerance()
            ):
                self._mark = best.rank
                self._idle = 0

    def recommend(self):
        best = self._trials.best
        return None if best is None else (best, best.value)
