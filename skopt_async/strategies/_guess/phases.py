"""The work near the best point: find the scales, descend, and check the answer."""

import math

import numpy as np

from skopt_async._search.search import store_of
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial, details_of
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import guess_of
from skopt_async.strategies._auto import settings
from skopt_async.strategies._guess.check import Check
from skopt_async.strategies._guess.comparison import Comparison
from skopt_async.strategies._guess.descent import Descent, has_gained
from skopt_async.strategies._guess.methods import NearSteps
from skopt_async.strategies._guess.scales import ScaleFinder


class Phases:
    """Goes from a `ScaleFinder` to a `Descent` and a `Check`, and again from any better point.

    The descent runs `method`, and never ends, in two cases. One is that single results cannot show
    convergence. The other is a tight box whose whole budget is to be spent. There a `Comparison`
    first asks whether the guess is worth following.

    It writes its findings into the run's table, as `scales`, `is_minimum` and `endless`.

    Attributes
    ----------
    current : Comparison, ScaleFinder, Descent, Check or None
        None once the answer has been checked.
    """

    current: Comparison | ScaleFinder | Descent | Check | None
    _descent: Descent  # the latest

    def __init__(self, search: Strategy, method: type[Strategy]) -> None:
        self._search = search
        self._method = method
        self._trials = store_of(search)
        self._problem = self._trials.problem
        self._own = OwnScale(self._trials.encoding)
        self._levels: dict[float | None, None] = {None: None}  # the fidelities in use, in order
        guess = guess_of(search.space_)
        start = self._start()
        self._origin = self._own.positions(start)
        self._widths = self._own.high - self._own.low
        self._first_scales = self._widths if guess is None else guess.scales_at(self._own, start)
        self._scales = self._first_scales
        self._idle = np.zeros(len(self._scales), dtype=bool)
        self._best_at_begin = self._trials.best  # of the current phase
        self._is_before_check = False  # whether only a change of scales would put off the check
        self._has_short_budget = False  # for more than a descent from a guess that is good
        self._is_tight = self._has_tight_bounds()
        has_design = guess is None or len(guess.points) >= search.space_.dim + 2
        if self._takes_whole_box and self._problem.can_converge and not has_design:
            self.current = Comparison(self._trials, self._own, start)
        elif self._takes_whole_box or has_design or self._problem.noisy:
            self._descend()  # under noise a short step would show nothing
        else:
            self._find_scales(start)

    @property
    def has_residuals(self) -> bool:
        return self._problem.only_residuals or bool(self._trials.has_residuals.any())

    @property
    def centre(self) -> np.ndarray:
        """The position of the best trial, or else of the start."""
        best = self._trials.best
        return self._origin if best is None else self._position(best)

    @property
    def widest_scales(self) -> np.ndarray:
        """The scales on which to look elsewhere, since those near the answer may be of a ripple."""
        return self._widths if self._is_tight else np.maximum(self._scales, self._first_scales)

    def observe(self, trial: Trial) -> None:
        self._levels[details_of(trial).level] = None
        if isinstance(self.current, Descent):
            self.current.observe(trial)

    def advance(self) -> None:
        """Go on from each phase that has ended."""
        while True:
            phase = self.current
            if isinstance(phase, Comparison) and phase.steps.are_all_in:
                self._take_comparison(phase)
            elif isinstance(phase, ScaleFinder) and phase.is_done():
                self._take_scales(phase)
            elif isinstance(phase, Descent):
                self._follow(phase)
            elif isinstance(phase, Check) and phase.steps.are_all_in:
                self._conclude(phase)
            elif phase is None and self._has_gained():
                self._begin_again()
            if self.current is phase:
                break
        self._trials.scales = self._scales

    # The start

    def _start(self) -> np.ndarray:
        """Return the best known point, or else the first of `x0`, which may still be out."""
        trials = self._trials
        first = trials.best or next(iter([*trials.finished, *trials.pending.values()]), None)
        if first is not None and details_of(first).allowed:
            return trials.encoded(first)
        guess = guess_of(trials.space)
        middle = trials.encoding.middle if guess is None else guess.points[0]
        return trials.encoding.from_unit(
            trials.space.repair(trials.encoding.to_unit(middle)[None])
        )[0]

    def _has_tight_bounds(self) -> bool:
        """Say whether the bounds say as much as the guess does. A small number may stand for 0."""
        widths = self._widths / np.maximum(self._scales, 1)
        usual = settings.TIGHT_WIDTH_NOISY if self._problem.noisy else settings.TIGHT_WIDTH
        return bool(np.median(widths) <= usual and widths.max() <= settings.TIGHT_MAX_WIDTH)

    @property
    def _takes_whole_box(self) -> bool:
        """Whether `method` can share out the budget by itself, with no descent to come first."""
        problem = self._problem
        is_quick = problem.can_converge and self.has_residuals
        return self._is_tight and not (
            problem.can_converge_early or is_quick or self._has_short_budget
        )

    def _take_comparison(self, comparison: Comparison) -> None:
        if comparison.favours_guess():
            round_size = self._search.space_.dim + 2
            rounds = (self._search.maxfev_ or math.inf) / round_size
            # Many workers are of more use to the whole method than to one descent.
            has_few_workers = 2 * self._search.n_workers_ < round_size
            self._has_short_budget = has_few_workers and rounds < settings.SHORT_BUDGET_ROUNDS
            self._find_scales(comparison.steps.start)
        else:
            self._descend()

    # The scales

    def _find_scales(self, start: np.ndarray, only_of_idle: bool = False) -> None:
        fidelities = self._problem.fidelities
        cheapest = min(fidelities.costs, key=fidelities.costs.__getitem__) if fidelities else None
        wanted = self._idle if only_of_idle else np.ones_like(self._idle)
        self._best_at_begin = self._trials.best
        self._is_before_check = False
        table = self._trials.view(cheapest)
        self.current = ScaleFinder(table, self._own, start, self._scales, wanted)

    def _take_scales(self, finder: ScaleFinder) -> None:
        # A variable that was idle at two points is held, or it would drift without end.
        held = finder.idle if finder.idle.all() else finder.idle & self._idle
        is_as_before = np.array_equal(finder.idle, self._idle) and not self._has_gained()
        # Near the answer any response looks strong, which must not shorten some scales alone.
        is_of_all = finder.wanted.all()
        self._scales = finder.scales if is_of_all else np.maximum(finder.scales, self._scales)
        self._idle = finder.idle
        if self._is_before_check and is_as_before:
            self._check()
        else:
            self._descend(held)

    # The descent

    def _descend(self, held: np.ndarray | None = None) -> None:
        """Begin a descent. Without `held`, the scales have not been measured."""
        can_converge = self._problem.can_converge
        can_end = can_converge and not self._takes_whole_box
        first_steps = settings.FIRST_RADIUS * self._scales
        self._best_at_begin = self._trials.best
        self.current = self._descent = Descent(
            self._search,
            NearSteps if can_end else self._method,
            self._own,
            self.centre,
            self._widths if self._takes_whole_box else self._scales,
            held if held is not None and can_end else np.zeros_like(self._idle),
            first_steps if held is not None and can_converge else None,
        )

    def _follow(self, descent: Descent) -> None:
        leaders = self._leaders()
        if not len(leaders):
            return
        best = self._trials.best
        may_drift = self._idle & ~descent.held & descent.can_end
        if best is not None and (descent.in_box.box.confines(leaders) & may_drift).any():
            descent.in_box.close()
            self._find_scales(self._trials.encoded(best), only_of_idle=True)
            return
        descent.follow(leaders)
        self._scales = descent.scales
        if not descent.can_end:
            # All that such a search can show is that the results round the answer are no better.
            self._conclude_that(self._own.at_limit(leaders), is_minimum=descent.is_steady)
        elif best is not None and (descent.has_ended or self._crawls(descent)):
            descent.in_box.close()
            self._end_descent(descent, best)
        else:
            is_endless = self._has_run_off(leaders[0], settings.RUN_OFF_WITHOUT_END)
            self._conclude_that(is_endless, is_minimum=False)

    def _crawls(self, descent: Descent) -> bool:
        """Say whether Newton steps have stalled where a scale has become far too coarse."""
        leader = descent.leader
        has_stalled = leader is not None and leader.informed and leader.stalled
        return has_stalled and self._has_gained() and bool(self._unresolved().any())

    def _unresolved(self) -> np.ndarray:
        """Mark the variables whose best number is tiny beside their scale."""
        magnitudes = self._own.magnitudes(self.centre)
        return np.asarray((magnitudes > 0) & (magnitudes < settings.RESOLUTION * self._scales))

    def _end_descent(self, descent: Descent, best: Trial) -> None:
        """Go on to the check, unless the descent may have ended for want of the right scales."""
        is_unresolved = self._unresolved()
        has_converged = descent.has_closed_in or (descent.has_converged and not is_unresolved.any())
        if self._has_gained() and not has_converged:
            scales = np.where(is_unresolved, self._own.magnitudes(self.centre), self._scales)
            self._scales = self._own.resolvable(scales, self.centre)
            self._find_scales(self._trials.encoded(best))
        elif self._has_gained() and self._idle.any():
            self._find_scales(self._trials.encoded(best), only_of_idle=True)
            self._is_before_check = True
        else:
            self._check()

    # The check

    def _check(self) -> None:
        best = self._trials.best
        assert best is not None
        problem = self._problem
        # Derivatives show a minimum by themselves, and a fit goes on to measure them.
        has_derivatives = problem.only_residuals or (problem.jac and self._descent.has_converged)
        is_claimed = problem.until_converged or self._own.is_open.any()
        has_run_off = self._has_run_off(self.centre, settings.RUN_OFF)
        is_doubtful = has_run_off | (is_claimed and not has_derivatives)
        lengths = np.where(is_doubtful & ~self._idle, settings.CHECK_STEP * self._scales, 0)
        self._best_at_begin = best
        self.current = Check(self._trials, self._own, best, lengths)

    def _conclude(self, check: Check) -> None:
        if self._has_gained():
            self._begin_again()
            return
        position = check.steps.centre
        has_run_off = self._has_run_off(position, settings.RUN_OFF)
        goes_on = has_run_off & check.unblocked(np.sign(position - self._origin))
        is_plateau = self._idle.all()
        self._conclude_that(goes_on | self._own.at_limit(position[None]), is_minimum=not is_plateau)
        self.current = None

    def _conclude_that(self, is_endless: np.ndarray, is_minimum: bool) -> None:
        self._trials.endless = self._own.variables[is_endless].tolist()
        self._trials.is_minimum = is_minimum and not is_endless.any()

    def _begin_again(self) -> None:
        """Descend from a better point, with new scales if the old ones were not made for it."""
        best = self._trials.best
        assert best is not None
        self._conclude_that(np.zeros_like(self._idle), is_minimum=False)
        position = self.centre
        box = self._descent.in_box.box
        if self._descent.held.any() or box.confines(position[None]).any():
            moved = np.minimum(self._own.magnitudes(position), np.abs(position - box.centre))
            self._scales = self._own.resolvable(np.maximum(self._scales, moved), position)
            self._find_scales(self._trials.encoded(best))
        else:
            self._descend(self._descent.held)

    # Positions and gains

    def _has_gained(self) -> bool:
        return has_gained(self._trials, self._best_at_begin, settings.NEW_GAIN)

    def _position(self, trial: Trial) -> np.ndarray:
        return self._own.positions(self._trials.encoded(trial))

    def _leaders(self) -> np.ndarray:
        """Return the positions of the front, or else of the best trial at each fidelity."""
        trials = self._trials
        if self._problem.objectives.several:
            leaders = [trials.finished[index] for index in trials.front.leaders]
        else:
            leaders = [best for level in self._levels if (best := trials.view(level).best)]
        return np.array([*map(self._position, leaders)])

    def _has_run_off(self, position: np.ndarray, distance: float) -> np.ndarray:
        """Mark the variables that have gone so many first scales, towards an open bound."""
        moves = position - self._origin
        is_open = np.where(moves > 0, self._own.is_open_above, self._own.is_open_below)
        return np.asarray(is_open & (np.abs(moves) > distance * self._first_scales))
