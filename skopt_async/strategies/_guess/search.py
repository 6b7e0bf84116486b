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
        if descent.can_end:
            only_adds_digits = descent.leader is not None and descent.leader.stalled
            may_wait = not self._problem.until_converged and self._left > self._reserve
            far_share = settings.FAR_SHARE_WHILE_STALLED if only_adds_digits and may_wait else 0
        else:
            is_under_way = search.asked >= settings.ROUNDS_BEFORE_SAMPLES * self._round
            far_share = settings.FAR_SHARE_OF_SAMPLES if is_under_way else 0
        return not far_share or self._search.rng_.random() >= far_share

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
    def _reserve(self) -> int:
        """The evaluations at the end that are kept for the descent and its check."""
        return (settings.POLISH_ROUNDS + 2) * self._round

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
                self._scales = phase.scales
                self._descend(phase.idle)
            elif isinstance(phase, Descent):
                self._follow(phase)
            elif isinstance(phase, Check) and phase.steps.are_all_in:
                self._conclude(phase)
            elif phase is None and has_gained(self._trials, self._checked, settings.NEW_GAIN):
                self._far.begin_afresh()
                self._begin_again()
            if self._phase is phase:
                break
        self._trials.has_looked_elsewhere = self._phase is None and self._look_left <= 0

    def _find_scales(self, start: np.ndarray) -> None:
        fidelities = self._problem.fidelities
        cheapest = min(fidelities.costs, key=fidelities.costs.__getitem__) if fidelities else None
        self._phase = ScaleFinder(self._trials.view(cheapest), self._own, start, self._scales)

    def _descend(self, idle: np.ndarray | None = None) -> None:
        """Begin a descent. Without `idle`, the scales have not been measured."""
        best = self._trials.best
        centre = self._origin if best is None else self._positions(best)
        can_converge = self._problem.can_converge
        can_end = can_converge and not self._takes_whole_box
        held = idle if idle is not None and can_end else np.zeros(len(centre), dtype=bool)
        first_steps = settings.FIRST_RADIUS * self._scales
        self._at_descent = best
        self._phase = self._descent = Descent(
            self._search,
            NearSteps if can_end else self._method,
            self._own,
            centre,
            self._widths if self._takes_whole_box else self._scales,
            held,
            first_steps if idle is not None and can_converge else None,
        )

    def _follow(self, descent: Descent) -> None:
        leaders = self._leaders()
        if not len(leaders):
            return
        descent.follow(leaders)
        self._scales = descent.scales
        if not descent.can_end:
            has_stayed = descent.in_box.asked >= self._round
            self._trials.is_minimum = has_stayed and not self._own.at_limit(leaders).any()
        elif descent.has_ended:
            descent.in_box.close()
            self._check(descent)

    def _check(self, descent: Descent) -> None:
        """Begin the check, unless the descent may have ended for want of the right scales."""
        best = self._trials.best
        assert best is not None
        position = self._positions(best)
        magnitudes = self._own.magnitudes(position)
        is_unresolved = (magnitudes > 0) & (magnitudes < settings.RESOLUTION * self._scales)
        leader = descent.leader
        has_converged = leader is not None and leader.converged and not is_unresolved.any()
        has_gained_much = has_gained(self._trials, self._at_descent, settings.NEW_GAIN)
        if has_gained_much and not (descent.has_closed_in or has_converged):
            self._scales = self._own.resolvable(
                np.where(is_unresolved, magnitudes, self._scales), position
            )
            self._find_scales(self._trials.encoded(best))
            return
        # Derivatives show a minimum by themselves, and a fit goes on to measure them.
        has_derivatives = self._problem.only_residuals or (has_converged and self._problem.jac)
        is_needed = self._problem.until_converged or self._own.is_open.any()
        doubtful = descent.held | self._has_run_off(position) | (is_needed and not has_derivatives)
        lengths = np.where(descent.held, settings.FIRST_STEP, settings.CHECK_STEP) * self._scales
        self._checked = best
        self._phase = Check(self._trials, self._own, best, lengths * doubtful)

    def _conclude(self, check: Check) -> None:
        assert self._descent is not None
        has_woken = (check.responding() & self._descent.held).any()
        has_moved = self._checked is not self._at_descent
        if (has_woken and has_moved) or has_gained(self._trials, self._checked, settings.NEW_GAIN):
            self._begin_again()
            return
        position = check.steps.centre
        is_flat = check.unblocked(np.sign(position - self._origin))
        endless = (self._has_run_off(position) & is_flat) | self._own.at_limit(position[None])
        self._trials.endless = self._own.variables[endless].tolist()
        self._trials.is_minimum = not endless.any() and not self._descent.held.all()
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
