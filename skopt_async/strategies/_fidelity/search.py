"""The schedule, which chooses the level of each evaluation."""

import contextlib
import itertools
import math
from collections import Counter

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.fidelity import Fidelities
from skopt_async._search.search import SearchExhausted, store_of
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial, details_of
from skopt_async._utils.distances import nearest_distance
from skopt_async.strategies._auto.step import fading
from skopt_async.strategies._fidelity.correction import Correction
from skopt_async.strategies._fidelity.level import Level

EXPLORE_SHARE, COUNT_SHARE = 0.2, 0.5  # of the cost and of `maxfev`, for the cheap search
CHECK_SHARE = 0.3  # of that search, by which it is checked: a fair trial against waste
UNUSED_SHARE = 0.25  # added to its budget, so that it never gets to polishing the wrong optimum
WANTED_CHEAP, MAX_CHEAP = 20, 60  # evaluations per variable: enough to look around, and the most
HORIZON = 10  # full evaluations per variable to plan for, when there is no budget
MAX_RATIO, USUAL_RATIO = 0.5, 0.1  # of the full cost: the most for any cheap level, and by choice
STEP_UP, RECHECK_SHARE = 2.5, 0.02  # the next level's least rise in cost; the most for checking it
MIN_PAIRS, MORE_PAIRS, MAX_PAIRS = 4, 6, 12  # at both levels: for a verdict, in doubt, and at all
BUDGET_PER_CHECK = 4  # full evaluations of the budget for each that goes to checking
MIN_CORRELATION, SURE_CORRELATION = 0.5, 0.9  # of the levels: below one it deceives; between, doubt
MAX_FAILURES = 6  # before the first value, after which a level is given up
SPACING = 0.05  # per root of the dimension, between cheap points that are evaluated in full at once
SUPPORT = 0.25  # the most that cheap evaluations may cost between two full ones, per full one
PATIENCE = 3  # corrected steps without a gain, after which the default method takes turns
MAX_FEATURES = 40  # with more, a corrected step takes too long

Step = tuple[np.ndarray, float | None]  # an encoded point and its level


class FidelitySearch:
    """Explores at a cheap level, checks it against the truth, and then corrects it.

    Each level has a `method` of its own. A cheap level that deceives gives way to a dearer one, and
    the last to the method at full fidelity.
    """

    def __init__(self, search: Strategy, method: type[Strategy]) -> None:
        self._search = search
        self._method = method
        self.trials_ = store_of(search)
        # The levels begin at the first proposal, when the known results are in.
        self._full_level: Level | None = None
        self._cheap: Level | None = None
        self._stall_count = self._supported = 0

    def propose(self) -> np.ndarray | None:
        """Take the first kind of step that has a point to give."""
        trials, full = self.trials_, self._full
        found = self._cheap_step()
        encoded, level = found or (full.next_point(self._full_left()), None)
        self._supported *= level is not None
        trials.proposal.encoded, trials.proposal.level = encoded, level
        return trials.encoding.to_unit(encoded)

    def observe(self, trial: Trial) -> None:
        """Hand a result to its level."""
        for level in filter(None, (self._full_level, self._cheap)):
            level.observe(trial)
        if self.trials_.take_note(trial, self) and trial.status != Status.CANCELLED:
            self._stall_count = 0 if trial is self.trials_.best else self._stall_count + 1

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial at full fidelity; under noise, the one with the best prediction."""
        if self._search.noisy_ and self._full_level and self._full_level.trials.best:
            return self._full_level.recommend()
        best = self.trials_.best
        return None if best is None else (best, best.value)

    # The budget and the levels

    @property
    def _fidelities(self) -> Fidelities:
        assert self.trials_.problem.fidelities is not None
        return self.trials_.problem.fidelities

    @property
    def _full(self) -> Level:
        if self._full_level is None:
            full_cost, size = self._fidelities.costs[None], self._search.space_.dim + 1
            budget = min(self.trials_.budget.maxcost / full_cost, self._search.maxfev_ or math.inf)
            self._budget = HORIZON * size if budget == math.inf else budget  # in full evaluations
            self._ratios = {
                level: cost / full_cost
                for level, cost in self._fidelities.costs.items()
                if cost <= MAX_RATIO * full_cost
            }
            self._full_level = Level(self._search, self._method, None, max(int(self._budget), 1))
            self._begin(self._first_level())
        return self._full_level

    def _first_level(self) -> float | None:
        """Choose the level that has most results, or else the best that buys enough of them."""
        trials, ratios = self.trials_, self._ratios
        levels = (details_of(each).level for each in [*trials.finished, *trials.pending.values()])
        if known := Counter(level for level in levels if level in ratios):
            return known.most_common(1)[0][0]
        most = min(
            EXPLORE_SHARE * self._budget / (WANTED_CHEAP * (self._search.space_.dim + 1)),
            USUAL_RATIO,
        )
        enough = [level for level in ratios if ratios[level] <= most]
        return enough[-1] if enough else next(iter(ratios), None)

    def _begin(self, level: float | None) -> None:
        """Make this the cheap level; with None there is none."""
        self._cheap, self._stall_count = None, 0
        if level is None:
            return
        spare = self._budget - max(int((1 - EXPLORE_SHARE) * self._budget), 1)
        most = min(
            MAX_CHEAP * (self._search.space_.dim + 1),
            COUNT_SHARE * (self._search.maxfev_ or math.inf),
        )
        self._length = int(min(spare / self._ratios[level], most))  # of the cheap search
        self._cheap = Level(
            self._search, self._method, level, int((1 + UNUSED_SHARE) * self._length) + 1
        )
        self._correction = Correction(self._cheap.trials, self._full.trials, self._search.rng_)
        self._n_paired, self._promoted = 0, False

    def _step_up(self, cheap: Level) -> None:
        """Leave a level for a dearer one, if that can be checked at little cost."""
        least = STEP_UP * self._ratios[cheap.level]
        pairs = min(max(self._full.trials.asked, MIN_PAIRS), MAX_PAIRS)
        most = RECHECK_SHARE * self._budget / pairs
        self._begin(next((k for k, ratio in self._ratios.items() if least <= ratio <= most), None))

    def _full_left(self) -> int | None:
        """Return how many more full evaluations the budget allows; None if there is no limit."""
        left = self.trials_.budget.full_evaluations_left
        return None if left == math.inf else max(int(left), 1)

    def _affords(self, cheap: Level) -> bool:
        return self.trials_.budget.affords(cheap.level)

    # The steps

    def _cheap_step(self) -> Step | None:
        """Return a step, unless the cheap level has nothing to suggest."""
        while cheap := self._cheap:
            if self._affords(cheap) and (step := self._pair(cheap)):
                return step
            if not (correlation := self._correlation(cheap)) < MIN_CORRELATION:
                step = self._check(cheap, correlation) or self._explore(cheap)
                return step or self._promote(cheap) or self._correct(cheap)
            self._step_up(cheap)
        return None

    def _pair(self, cheap: Level) -> Step | None:
        """Evaluate cheaply the first points that have a full value."""
        full = self._full.trials
        for trial in full.finished[self._n_paired : MAX_PAIRS]:
            self._n_paired += 1
            if trial.rank[0] < math.inf and cheap.trials.at(full.encoded(trial)) is None:
                return full.encoded(trial), cheap.level
        return None

    def _correlation(self, cheap: Level) -> float:
        """Return that of the two levels: NaN if it is too early, and 0 if one tells nothing."""
        if cheap.trials.best is None:
            failures = np.isnan(cheap.trials.values).sum()
            return 0.0 if failures >= MAX_FAILURES else math.nan
        full = self._full.trials
        points = [full.encoded(trial) for trial in full.finished[:MAX_PAIRS]]
        table = np.column_stack([cheap.values_at(points), self._full.values_at(points)])
        table = table[np.isfinite(table).all(axis=1)] / 2  # so that no difference overflows
        if len(table) < MIN_PAIRS or not np.ptp(table[:, 1]):
            return math.nan
        if not np.ptp(table[:, 0]):
            return 0.0
        return float(np.corrcoef(((table - table.min(axis=0)) / np.ptp(table, axis=0)).T)[0, 1])

    def _check(self, cheap: Level, correlation: float) -> Step | None:
        """Early in the cheap search, evaluate in full its best point and those of its design."""
        full, trials = self._full.trials, cheap.trials
        wanted = MORE_PAIRS if correlation < SURE_CORRELATION else MIN_PAIRS
        due = full.asked < min(wanted, self._budget // BUDGET_PER_CHECK)
        # In few variables the search has had its chance sooner: by the terms of a quadratic.
        start = min(CHECK_SHARE * self._length, math.comb(self._search.space_.dim + 2, 2))
        if not due or trials.best is None or trials.asked < start:
            return None
        ordinary = itertools.compress(trials.finished, trials.ordinary)
        ranked = (each for each in (trials.best, *ordinary) if each.rank[0] < math.inf)
        return next(((x, None) for x in map(trials.encoded, ranked) if full.at(x) is None), None)

    def _explore(self, cheap: Level) -> Step | None:
        """Go on with the cheap search."""
        if cheap.trials.asked < self._length and self._affords(cheap):
            with contextlib.suppress(SearchExhausted):
                return cheap.next_point(), cheap.level
        return None

    def _promote(self, cheap: Level) -> Step | None:
        """Evaluate the best cheap point in full; and others too, until there is a full value."""
        full, trials = self._full.trials, cheap.trials
        if trials.best is None:
            return None
        if not self._promoted:
            self._promoted = True
            if full.at(encoded := trials.encoded(trials.best)) is None:
                return encoded, None
        if full.best is not None or not full.asked or len(full.finished) >= MIN_PAIRS:
            return None
        gaps = nearest_distance(trials.points, np.vstack([full.points, full.pending_points]))
        apart = itertools.compress(
            trials.finished, gaps > SPACING * math.sqrt(self._search.space_.dim)
        )
        best = min(apart, key=lambda trial: trial.rank, default=None)
        return (trials.encoded(best), None) if best and best.rank[0] < math.inf else None

    def _correct(self, cheap: Level) -> Step | None:
        """Take a corrected step, while those gain and there are only exact values to go by."""
        trials, ratio = self.trials_, self._ratios[cheap.level]
        if (best := trials.best) is None or cheap.trials.best is None or self._search.noisy_:
            return None
        outcome = trials.outcome(best)
        if outcome.jac is not None or outcome.residuals is not None:
            return None
        if len(trials.encoding.feature_axes) > MAX_FEATURES:
            return None
        if self._search.rng_.random() > fading(self._stall_count, PATIENCE):
            return None
        support = self._affords(cheap) and self._supported * ratio < SUPPORT
        if (found := self._correction.propose(ratio if support else None)) is None:
            return None
        u, is_cheap = found
        if is_cheap:
            self._supported += 1
        else:
            trials.proposal.attach(self, True)
        return trials.encoding.from_unit(u), cheap.level if is_cheap else None
