"""The schedule, which chooses the level of each evaluation."""

import contextlib
import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.search import SearchExhausted, store_of
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial, details_of
from skopt_async._utils.distances import nearest_distance
from skopt_async.strategies._auto.step import fading
from skopt_async.strategies._fidelity.correction import Correction
from skopt_async.strategies._fidelity.level import Level

# The cheap search. Larger shares and counts look round for longer, and leave less for the truth.
EXPLORE_SHARE = 0.2  # of the cost
COUNT_SHARE = 0.5  # of `maxfev`
MAX_CHEAP = 60  # evaluations per variable
WANTED_CHEAP = 20  # evaluations per variable that its level must buy; larger picks a cheaper one
UNUSED_SHARE = 0.25  # added to its budget; larger keeps it from polishing the wrong optimum
HORIZON = 10  # full evaluations per variable to plan for without a budget; larger explores longer

# The levels, by their share of the full cost. Larger admits dearer ones.
MAX_RATIO = 0.5  # the most for any cheap level
USUAL_RATIO = 0.1  # the most where there is a choice
STEP_UP = 2.5  # the least rise in cost after a level that deceives; larger skips more levels
RECHECK_SHARE = 0.02  # of the budget for checking that next level; larger tries more of them

# The check of a cheap level. Larger counts give a surer verdict, and cost full evaluations.
MIN_PAIRS = 4  # points at both levels, for a verdict
MORE_PAIRS = 6  # in doubt
MAX_PAIRS = 12  # that are ever compared
CHECK_SHARE = 0.3  # of the cheap search, by which it is checked; larger wastes more if it deceives
BUDGET_PER_CHECK = 4  # full evaluations of the budget for each check; larger checks less
MIN_CORRELATION = 0.5  # below which a level deceives; larger gives up more levels
SURE_CORRELATION = 0.9  # below which there is doubt; larger checks more often
MAX_FAILURES = 6  # before its first value, after which it is given up; larger is more patient

# After the cheap search.
SPACING = 0.05  # per root of the dimension, between promoted points; larger spreads workers more
SUPPORT = 0.25  # cost of cheap evaluations between two full ones; larger refines the cheap model
PATIENCE = 3  # corrected steps without a gain; larger gives the full level's method fewer turns
MAX_FEATURES = 40  # of a corrected step; larger takes seconds for a proposal


class _Choice(NamedTuple):
    """What to evaluate. Without `proposed_by`, the method of that level has named its step."""

    encoded: np.ndarray
    level: float | None
    proposed_by: str | None = None


class FidelitySearch:
    """Explores at a cheap level, checks it against the truth, and then corrects it.

    Each level has a `method` of its own. A cheap level that deceives gives way to a dearer one, and
    the last to the method at full fidelity.
    """

    _full: Level

    def __init__(self, search: Strategy, method: type[Strategy]) -> None:
        self._search = search
        self._method = method
        self._trials = store_of(search)
        self._budget = self._trials.budget
        self._dim = search.space_.dim
        planned = self._budget.full_evaluations
        self._planned = HORIZON * (self._dim + 1) if planned == math.inf else planned
        fidelities = self._trials.problem.fidelities
        assert fidelities is not None
        full_cost = fidelities.costs[None]
        self._ratios = {
            level: cost / full_cost
            for level, cost in fidelities.costs.items()
            if cost <= MAX_RATIO * full_cost
        }
        self._started = False
        self._cheap: Level | None = None
        self._stall_count = 0  # corrected steps since the last gain
        self._n_supporting = 0  # cheap corrected steps since the last full evaluation

    def propose(self) -> np.ndarray | None:
        """Take the first kind of step that has a point to give."""
        if not self._started:
            self._start()
        choice = self._cheap_step() or _Choice(self._full.next_point(self._full_left()), None)
        if choice.level is None:
            self._n_supporting = 0
        proposal = self._trials.proposal
        proposal.encoded = choice.encoded
        proposal.level = choice.level
        proposal.proposed_by = choice.proposed_by or proposal.proposed_by
        return self._trials.encoding.to_unit(choice.encoded)

    def observe(self, trial: Trial) -> None:
        """Hand a result to its level."""
        if not self._started:
            return
        self._full.observe(trial)
        if self._cheap is not None:
            self._cheap.observe(trial)
        was_corrected = self._trials.take_note(trial, self)
        if was_corrected and trial.status != Status.CANCELLED:
            self._stall_count = 0 if trial is self._trials.best else self._stall_count + 1

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial at full fidelity; under noise, the one with the best prediction."""
        best = self._trials.best
        if best is None:
            return None
        if not (self._trials.problem.noisy and self._started):
            return best, best.value
        corrected = self._correction.recommend() if self._can_correct() else None
        return corrected or self._full.recommend()

    # The levels

    def _start(self) -> None:
        """Begin the levels. That waits for the first proposal, when the known results are in."""
        self._started = True
        self._full = Level(self._search, self._method, None, max(int(self._planned), 1))
        self._begin(self._first_level())

    def _first_level(self) -> float | None:
        """Choose the level that has most results, or else the best that buys enough of them."""
        trials = [*self._trials.finished, *self._trials.pending.values()]
        levels = (details_of(trial).level for trial in trials)
        if known := Counter(level for level in levels if level in self._ratios):
            return known.most_common(1)[0][0]
        affordable = EXPLORE_SHARE * self._planned / (WANTED_CHEAP * (self._dim + 1))
        most = min(affordable, USUAL_RATIO)
        enough = [level for level, ratio in self._ratios.items() if ratio <= most]
        return enough[-1] if enough else next(iter(self._ratios), None)

    def _begin(self, level: float | None) -> None:
        """Make this the cheap level; with None there is none."""
        self._cheap = None
        self._stall_count = 0
        if level is None:
            return
        spare = self._planned - max(int((1 - EXPLORE_SHARE) * self._planned), 1)
        most = min(MAX_CHEAP * (self._dim + 1), COUNT_SHARE * self._budget.maxfev)
        self._length = int(min(spare / self._ratios[level], most))  # of the cheap search
        maxfev = int((1 + UNUSED_SHARE) * self._length) + 1
        self._cheap = Level(self._search, self._method, level, maxfev)
        self._correction = Correction(self._cheap.trials, self._full.trials, self._search.rng_)
        self._n_paired = 0
        self._promoted = False

    def _step_up(self, cheap: Level) -> None:
        """Leave a level for a dearer one, if that can be checked at little cost."""
        least = STEP_UP * self._ratios[cheap.level]
        pairs = min(max(self._full.trials.asked, MIN_PAIRS), MAX_PAIRS)
        most = RECHECK_SHARE * self._planned / pairs
        dearer = (level for level, ratio in self._ratios.items() if least <= ratio <= most)
        self._begin(next(dearer, None))

    def _full_left(self) -> int | None:
        """Return how many more full evaluations the budget allows; None if there is no limit."""
        left = self._budget.full_evaluations_left
        return None if left == math.inf else max(int(left), 1)

    def _correlation(self, cheap: Level) -> float:
        """Return that of the two levels: NaN if it is too early, and 0 if one tells nothing."""
        if cheap.trials.best is None:
            failures = np.isnan(cheap.trials.values).sum()
            return 0.0 if failures >= MAX_FAILURES else math.nan
        full = self._full.trials
        if len(full.finished) < MIN_PAIRS:
            return math.nan
        points = [full.encoded(trial) for trial in full.finished[:MAX_PAIRS]]
        found = zip(cheap.ordinary_at(points), self._full.ordinary_at(points), strict=True)
        pairs = [(low, high) for low, high in found if low and high]
        if len(pairs) < MIN_PAIRS:
            return math.nan
        # A constant error of the residuals is easy to correct, but it scrambles their sum.
        residuals = [[full.outcome(trial).residuals for trial in pair] for pair in pairs]
        if all(each is not None for pair in residuals for each in pair):
            return _correlation_of_changes(np.array(residuals))
        return _correlation_of_changes(np.array([(low.value, high.value) for low, high in pairs]))

    # The steps

    def _cheap_step(self) -> _Choice | None:
        """Return a step, unless the cheap level has nothing to suggest."""
        while cheap := self._cheap:
            if self._budget.affords(cheap.level) and (choice := self._pair(cheap)):
                return choice
            correlation = self._correlation(cheap)
            deceives = correlation < MIN_CORRELATION
            if not deceives:
                return (
                    self._check(cheap, correlation)
                    or self._explore(cheap)
                    or self._promote(cheap)
                    or self._correct(cheap)
                )
            self._step_up(cheap)
        return None

    def _pair(self, cheap: Level) -> _Choice | None:
        """Evaluate cheaply the first points that have a full value."""
        full = self._full.trials
        for trial in full.finished[self._n_paired : MAX_PAIRS]:
            self._n_paired += 1
            if trial.rank[0] < math.inf and cheap.trials.at(full.encoded(trial)) is None:
                return _Choice(full.encoded(trial), cheap.level, "check")
        return None

    def _check(self, cheap: Level, correlation: float) -> _Choice | None:
        """Early in the cheap search, evaluate in full its best point and those of its design."""
        full = self._full.trials
        trials = cheap.trials
        wanted = MORE_PAIRS if correlation < SURE_CORRELATION else MIN_PAIRS
        is_due = full.asked < min(wanted, self._planned // BUDGET_PER_CHECK)
        # In few variables the search has had its chance sooner: by the terms of a quadratic.
        start = min(CHECK_SHARE * self._length, math.comb(self._dim + 2, 2))
        if not is_due or trials.best is None or trials.asked < start:
            return None
        if trials.residuals(trials.best) is not None:  # each corrected step is check enough
            return None
        for trial in (trials.best, *itertools.compress(trials.finished, trials.ordinary)):
            if trial.rank[0] < math.inf and full.at(trials.encoded(trial)) is None:
                return _Choice(trials.encoded(trial), None, "check")
        return None

    def _explore(self, cheap: Level) -> _Choice | None:
        """Go on with the cheap search."""
        if cheap.trials.asked < self._length and self._budget.affords(cheap.level):
            with contextlib.suppress(SearchExhausted):
                return _Choice(cheap.next_point(), cheap.level)
        return None

    def _promote(self, cheap: Level) -> _Choice | None:
        """Evaluate the best cheap point in full; and others too, until there is a full value."""
        full = self._full.trials
        trials = cheap.trials
        if not self._promoted and (recommended := cheap.recommend()):
            self._promoted = True
            encoded = trials.encoded(recommended[0])
            if full.at(encoded) is None:
                return _Choice(encoded, None, "promotion")
        awaits_a_value = full.best is None and full.asked > 0 and len(full.finished) < MIN_PAIRS
        if trials.best is None or not awaits_a_value:
            return None
        gaps = nearest_distance(trials.points, np.vstack([full.points, full.pending_points]))
        apart = itertools.compress(trials.finished, gaps > SPACING * math.sqrt(self._dim))
        best = min(apart, key=lambda trial: trial.rank, default=None)
        if best is None or best.rank[0] == math.inf:
            return None
        return _Choice(trials.encoded(best), None, "promotion")

    def _can_correct(self) -> bool:
        """Say whether a corrected model is worth having. Gradients tell more, for nothing."""
        best = self._trials.best
        if self._cheap is None or self._cheap.trials.best is None or best is None:
            return False
        # Under noise the method at full fidelity makes no use of gradients either.
        has_gradient = self._trials.outcome(best).jac is not None and not self._trials.problem.noisy
        return not has_gradient and len(self._trials.encoding.feature_axes) <= MAX_FEATURES

    def _correct(self, cheap: Level) -> _Choice | None:
        """Take a corrected step, while those gain. Under noise no result shows whether they do."""
        if not self._can_correct():
            return None
        stall_count = 0 if self._trials.problem.noisy else self._stall_count
        if self._search.rng_.random() > fading(stall_count, PATIENCE):
            return None
        ratio = self._ratios[cheap.level]
        may_support = self._budget.affords(cheap.level) and self._n_supporting * ratio < SUPPORT
        if (found := self._correction.propose(ratio if may_support else None)) is None:
            return None
        u, is_cheap = found
        encoded = self._trials.encoding.from_unit(u)
        if is_cheap:
            self._n_supporting += 1
            return _Choice(encoded, cheap.level, "correction")
        self._trials.proposal.attach(self, True)
        return _Choice(encoded, None, "correction")


def _correlation_of_changes(outputs: np.ndarray) -> float:
    """Correlate two levels' changes from point to point. The axes are the point and the level."""
    changes = outputs / 2 - outputs[0] / 2  # halved against overflow
    cheap, full = changes[:, 0], changes[:, 1]
    if not full.any():
        return math.nan
    if not cheap.any():
        return 0.0
    scaled = [each / np.abs(each).max() for each in (cheap, full)]
    return float(np.corrcoef([(each - each.mean(axis=0)).ravel() for each in scaled])[0, 1])
