"""The schedule: find the scales, descend, check the answer, and look ever farther out."""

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
from skopt_async.strategies._guess.methods import FarSteps, NearSteps
from skopt_async.strategies._guess.scales import ScaleFinder
from skopt_async.strategies._guess.widening import WideningSearch
from skopt_async.strategies._random import RandomSearch


class GuessSearch:
    """Works near the best point in three phases, and gives the other turns to a wider search.

    The phases are a `ScaleFinder`, a `Descent` and a `Check`. They begin again whenever a better
    point turns up. Where single results cannot show convergence, the descent runs `method` and
    never ends. So it does where its box is all the space and the whole budget is to be spent.
    """

    _phase: (
        Comparison | ScaleFinder | Descent | Check | None
    )  # None once the answer has been checked
    _descent: Descent | None = None  # the latest

    def __init__(self, search: Strategy, method: type[Strategy]) -> None:
        self._search = search
        self._method = method
        self._trials = store_of(search)
        self._problem = self._trials.problem
        self._own = OwnScale(self._trials.encoding)
        self._round = search.space_.dim + 2
        far_method = FarSteps if self._problem.can_converge else RandomSearch
        self._far = WideningSearch(search, far_method, self._own)
        self._started = False
        self._levels: dict[float | None, None] = {}  # the fidelities in use, in order
        self._checked: Trial | None = None  # the best trial when the last check began
        self._n_far_at_check = 0

    def propose(self) -> np.ndarray | None:
        """Take a step near the best point if one is due, and else a step farther out."""
        if not self._started:
            self._start()
        self._advance()
        encoded = self._near_point()
        if encoded is None:
            encoded = self._far_point()
        proposal = self._trials.proposal
        proposal.encoded = self._trials.encoding.canonical(encoded)
        proposal.is_repaired = True
        return self._trials.encoding.to_unit(proposal.encoded)

    def observe(self, trial: Trial) -> None:
        """Hand a result to the searches, and bring the verdict up to date."""
        self._levels[details_of(trial).level] = None
        if not self._started:
            return
        self._far.observe(trial)
        if isinstance(self._phase, Descent):
            self._phase.observe(trial)
        self._advance()

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one with the best prediction."""
        best = self._trials.best
        if best is None:
            return None
        if self._problem.noisy and self._descent is not None:
            return self._descent.in_box.recommend() or (best, best.value)
        return best, best.value

    # Turns

    def _near_point(self) -> np.ndarray | None:
        phase = self._phase
        if phase is None:
            return None
        if isinstance(phase, Descent):
            return phase.in_box.propose() if self._is_descents_turn(phase) else None
        if (point := phase.steps.next_point()) is not None:
            self._trials.proposal.level = phase.steps.trials.level
            self._trials.proposal.proposed_by = phase.name
        return point

    def _is_descents_turn(self, descent: Descent) -> bool:
        search = descent.in_box
        if search.box.is_whole and not descent.can_end:
            return True
        if search.n_pending >= settings.BUSY_ROUNDS * self._round:
            return False
        if descent.can_end or search.asked < settings.ROUNDS_BEFORE_SAMPLES * self._round:
            return True
        return self._search.rng_.random() >= settings.FAR_SHARE_OF_SAMPLES

    def _far_point(self) -> np.ndarray:
        best = self._trials.best
        centre = self._origin if best is None else self._positions(best)
        left = self._left
        if self._problem.can_converge_early:
            left = min(left, max(self._look_left, 1))
        elif not self._problem.can_converge:
            left *= settings.FAR_SHARE_OF_SAMPLES
        scales = self._widths if self._is_tight else np.maximum(self._scales, self._first_scales)
        return self._far.propose(centre, scales, self._stage, left)

    @property
    def _left(self) -> float:
        maxfev = self._search.maxfev_
        is_planned = maxfev is not None and maxfev > self._trials.asked
        return maxfev - self._trials.asked if maxfev and is_planned else math.inf

    @property
    def _stage(self) -> int:
        """The length of a stage of the wider search."""
        if not self._problem.can_converge:
            return self._round
        rounds = (
            settings.STAGE_ROUNDS_ON_RESIDUALS if self._has_residuals else settings.STAGE_ROUNDS
        )
        return rounds * self._round

    @property
    def _look_left(self) -> int:
        """The evaluations that are missing from a fair look elsewhere."""
        n_looked = 0 if self._phase else self._far.asked - self._n_far_at_check
        return settings.STAGES_PER_LOOK * self._stage - n_looked

    # Phases

    def _start(self) -> None:
        """Begin at the best known point, or else at the first of `x0`, which may still be out."""
        self._started = True
        trials = self._trials
        space = trials.space
        guess = guess_of(space)
        first = trials.best or next(iter([*trials.finished, *trials.pending.values()]), None)
        if first is None or not details_of(first).allowed:
            start = trials.encoding.from_unit(space.repair(np.full((1, space.dim), 0.5))[0])
        else:
            start = trials.encoded(first)
        self._origin = self._own.positions(start)
        self._widths = self._own.high - self._own.low
        scales = self._widths if guess is None else guess.scales_at(self._own, start)
        self._scales = self._first_scales = scales
        self._idle = np.zeros(len(scales), dtype=bool)
        # Bounds that are not much wider than the guess is large say as much as it does.
        ratios = self._widths / scales
        self._is_tight = not len(ratios) or (
            np.median(ratios) <= settings.TIGHT_USUAL and ratios.max() <= settings.TIGHT_MOST
        )
        is_a_design = guess is None or len(guess.points) >= self._round
        if is_a_design or self._problem.noisy:  # under noise a short step would show nothing
            self._descend()
        elif self._takes_whole_box and self._problem.can_converge:
            self._phase = Comparison(trials, self._own, start)
        elif self._takes_whole_box:
            self._descend()
        else:
            self._find_scales(start)

    @property
    def _takes_whole_box(self) -> bool:
        """Whether the method itself can share out the budget, with no descent to come first."""
        must_converge = self._problem.can_converge_early or (
            self._problem.can_converge and self._has_residuals
        )
        return bool(self._is_tight and not must_converge)

    @property
    def _has_residuals(self) -> bool:
        return self._problem.only_residuals or bool(self._trials.has_residuals.any())

    def _advance(self) -> None:
        """Go on from each phase that has ended."""
        while True:
            phase = self._phase
            if isinstance(phase, Comparison) and phase.steps.are_all_in:
                if phase.favours_guess():
                    self._find_scales(phase.steps.start)
                else:
                    self._descend()
            elif isinstance(phase, ScaleFinder) and phase.is_done():
                self._take_scales(phase)
            elif isinstance(phase, Descent):
                self._follow(phase)
            elif isinstance(phase, Check) and phase.steps.are_all_in:
                self._conclude(phase)
            elif phase is None and has_gained(self._trials, self._checked, settings.NEW_GAIN):
                self._far.begin_afresh()
                self._begin_again()
            if self._phase is phase:
                break
        self._trials.scales = self._scales
        self._trials.has_looked_elsewhere = self._phase is None and self._look_left <= 0

    def _find_scales(self, start: np.ndarray, only_of_idle: bool = False) -> None:
        fidelities = self._problem.fidelities
        cheapest = min(fidelities.costs, key=fidelities.costs.__getitem__) if fidelities else None
        wanted = self._idle if only_of_idle else np.ones_like(self._idle)
        self._at_scaling = self._trials.best
        self._is_last_look = False
        self._phase = ScaleFinder(
            self._trials.view(cheapest), self._own, start, self._scales, wanted
        )

    def _take_scales(self, finder: ScaleFinder) -> None:
        """A variable that was idle at two points is held, or it would drift without end."""
        self._scales = finder.scales
        held = finder.idle if finder.idle.all() else finder.idle & self._idle
        has_learned = not np.array_equal(finder.idle, self._idle)
        self._idle = finder.idle
        if (
            self._is_last_look
            and not has_learned
            and not has_gained(self._trials, self._at_scaling)
        ):
            self._check()
        else:
            self._descend(held)

    def _descend(self, held: np.ndarray | None = None) -> None:
        """Begin a descent. Without `held`, the scales have not been measured."""
        best = self._trials.best
        centre = self._origin if best is None else self._positions(best)
        can_converge = self._problem.can_converge
        can_end = can_converge and not self._takes_whole_box
        first_steps = settings.FIRST_RADIUS * self._scales
        self._at_descent = best
        self._phase = self._descent = Descent(
            self._search,
            NearSteps if can_end else self._method,
            self._own,
            centre,
            self._widths if self._takes_whole_box else self._scales,
            held if held is not None and can_end else np.zeros(len(centre), dtype=bool),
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
            has_stayed = descent.in_box.asked >= self._round
            self._trials.is_minimum = has_stayed and not self._own.at_limit(leaders).any()
        elif best is not None and descent.has_ended:
            descent.in_box.close()
            self._end_descent(descent, best)

    def _end_descent(self, descent: Descent, best: Trial) -> None:
        """Go on to the check, unless the descent may have ended for want of the right scales."""
        position = self._positions(best)
        magnitudes = self._own.magnitudes(position)
        is_unresolved = (magnitudes > 0) & (magnitudes < settings.RESOLUTION * self._scales)
        has_converged = descent.has_closed_in or (descent.has_converged and not is_unresolved.any())
        has_moved = has_gained(self._trials, self._at_descent, settings.NEW_GAIN)
        if has_moved and not has_converged:
            scales = np.where(is_unresolved, magnitudes, self._scales)
            self._scales = self._own.resolvable(scales, position)
            self._find_scales(self._trials.encoded(best))
        elif has_moved and self._idle.any():
            self._find_scales(self._trials.encoded(best), only_of_idle=True)
            self._is_last_look = True
        else:
            self._check()

    def _check(self) -> None:
        best = self._trials.best
        assert best is not None and self._descent is not None
        problem = self._problem
        # Derivatives show a minimum by themselves, and a fit goes on to measure them.
        has_derivatives = problem.only_residuals or (problem.jac and self._descent.has_converged)
        is_needed = problem.until_converged or self._own.is_open.any()
        is_doubtful = self._has_run_off(self._positions(best)) | (is_needed and not has_derivatives)
        lengths = np.where(is_doubtful & ~self._idle, settings.CHECK_STEP * self._scales, 0)
        self._checked = best
        self._phase = Check(self._trials, self._own, best, lengths)

    def _conclude(self, check: Check) -> None:
        if has_gained(self._trials, self._checked, settings.NEW_GAIN):
            self._begin_again()
            return
        position = check.steps.centre
        goes_on = self._has_run_off(position) & check.unblocked(np.sign(position - self._origin))
        endless = goes_on | self._own.at_limit(position[None])
        self._trials.endless = self._own.variables[endless].tolist()
        self._trials.is_minimum = not (endless.any() or self._idle.all())
        self._n_far_at_check = self._far.asked
        self._phase = None

    def _begin_again(self) -> None:
        """Descend from a better point, with new scales if the old ones were not made for it."""
        best = self._trials.best
        assert best is not None and self._descent is not None
        self._trials.is_minimum = False
        self._trials.endless = []
        position = self._positions(best)
        box = self._descent.in_box.box
        if self._descent.held.any() or box.confines(position[None]).any():
            moved = np.minimum(self._own.magnitudes(position), np.abs(position - box.centre))
            self._scales = self._own.resolvable(np.maximum(self._scales, moved), position)
            self._find_scales(self._trials.encoded(best))
        else:
            self._descend(self._descent.held)

    # Positions

    def _positions(self, trial: Trial) -> np.ndarray:
        return self._own.positions(self._trials.encoded(trial))

    def _leaders(self) -> np.ndarray:
        """Return the positions of the front, or else of the best trial at each fidelity."""
        trials = self._trials
        if self._problem.objectives.several:
            leaders = [trials.finished[index] for index in trials.front.leaders]
        else:
            leaders = [best for level in self._levels if (best := trials.view(level).best)]
        return np.array([*map(self._positions, leaders)])

    def _has_run_off(self, position: np.ndarray) -> np.ndarray:
        """Mark the variables that have gone far from the start, towards an open bound."""
        moves = position - self._origin
        is_open = np.where(moves > 0, self._own.is_open_above, self._own.is_open_below)
        return np.asarray(is_open & (np.abs(moves) > settings.RUN_OFF * self._first_scales))
