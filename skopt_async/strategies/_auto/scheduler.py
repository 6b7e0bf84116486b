"""The rule that shares the budget between the kinds of step."""

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs import LatinHypercube
from skopt_async.strategies._auto.coordinate import CoordinateSearch
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._auto.restart import Restart
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

# Weights against a descent that is moving, whose weight is 1.
LINES = 3.0  # while they pay
SCOUTS = 0.04  # small, but nearly all there is once the others have dried up
POLISH, LAST_POLISH = 0.002, 5.0  # the descent's least, and its weight in the last stretch
NOISY_SWEEP = 4.0  # under noise, until it has run its length
TIE_BREAKS = np.array([1e-12, 1e-15, 1e-9])  # so that with no weight left, a scout goes first
WORKERS_PER_SCOUT = 6  # a descent wastes evaluations when it is spread over more
MAX_BASINS = 100  # the latest that a scout is kept out of
DESIGN_WIDTH = 0.8  # of the box: its faces are seldom where the answer is


class Auto(Strategy):
    """The default method: local models, line searches and restarts, sharing one budget.

    After a small design, each point comes from one of three kinds of step:

    - the *descent* follows a `~skopt_async.surrogates.BowlRegressor` into the best basin known,
      to full precision;
    - *line steps* move one variable at a time across its whole range;
    - *scouts* look for a better basin, by averaging over ripples or by starting elsewhere.

    A kind gets evaluations for as long as it makes progress, so there is nothing to set. It takes
    every kind of variable and constraint, noise, failures, and any number of workers.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    def setup(self) -> None:
        """Start afresh."""
        # A discrete variable counts twice: its effect shows only level by level.
        wanted = max(self.space_.dim + int(np.count_nonzero(self.space_.levels)) + 1, 4)
        size = min(wanted, self.maxfev_ // 3) if self.maxfev_ else wanted
        self._design_size = max(size, 2) + self.n_workers_
        self._design: list[np.ndarray] | None = None
        self._started = self._swept = False
        self._scouts: list[Restart] = []
        self._basins: list[Trial] = []
        self._owners: dict[int, Step] = {}

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or else draw a kind of step by its weight."""
        trials = self.trials_
        if refused := self._owners.pop(trials.count, None):
            refused.forget(trials.count)
        if trials.count < self._design_size:
            return self._from_design()
        if not self._started:
            if trials.best is None or np.isfinite(trials.values).sum() < 2:
                return None
            self._leader, self._lines = (
                TrustRegionSearch(self, trials.best),
                CoordinateSearch(self, trials.best),
            )
            self._started = True
        self._review_scouts()
        for kind in np.argsort(self.rng_.exponential(size=3) / (self._weights() + TIE_BREAKS)):
            step = (self._leader, self._lines)[kind] if kind < 2 else self._next_scout()
            if (u := step.propose()) is not None:
                self._owners[trials.count] = step
                return u
            if step is self._leader:
                self._leader.stall_count += self.space_.dim
        return None

    def observe(self, trial: Trial) -> None:
        """Hand a result to the step that proposed it, and follow the best point."""
        if not self._started:
            return
        step, leader = self._owners.pop(trial.number, None), self._leader
        if step is not None and trial.status == Status.CANCELLED:
            step.forget(trial.number)
        elif step is not None:
            step.observe(trial)
        if trial.rank < leader.centre.rank and step not in self._scouts and not self.noisy_:
            if step is self._lines:
                pace = 0 if leader.converged else (leader.recent_gain() or 0) / leader.window
                if leader.centre.value - trial.value > pace:
                    self._lines.stall_count = max(self._lines.stall_count / 2 - 1, 0)
            # A descent after every line step's gain would leave the lines no budget.
            leader.move_to(trial, stall_count=2 * leader.window if step is self._lines else 0)
        self._lines.move_to(leader.centre)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one that the model believes best."""
        best = self.trials_.best
        if not self.noisy_ or best is None or not self.space_.dim:
            return super().recommend()
        return (self._leader if self._started else TrustRegionSearch(self, best)).estimate()

    def _weights(self) -> np.ndarray:
        """Return the weights of the descent, the lines and the scouts."""
        leader, scouts = self._leader, self._scouts
        if self.noisy_:  # single values prove nothing, so only the steps that average are used
            return np.array([1, 0, NOISY_SWEEP * (bool(scouts) or not self._swept)])
        if any(each.sweep.best and each.sweep.best.rank < leader.centre.rank for each in scouts):
            return np.array([0, 0, 1])
        descent = max(_fading(leader.stall_count / leader.window), POLISH)
        descent = 0 if leader.converged else LAST_POLISH if self._spare() <= 0 else descent
        lines = LINES * _fading(self._lines.stall_count / (self.space_.dim + 2))
        stalled = leader.converged or leader.stall_count >= leader.window
        return np.array([descent, lines, SCOUTS * stalled])

    def _spare(self) -> float:
        """Return the evaluations to plan for, less those kept for polishing at the end."""
        asked, d = self.trials_.asked, self.space_.dim
        if self.maxfev_ is None or asked >= self.maxfev_:
            return max(asked, 40 * d)
        return self.maxfev_ - asked - min(5 * (d + 2) + 2 * self.n_workers_, 0.2 * self.maxfev_)

    def _review_scouts(self) -> None:
        """Let a scout that is ahead take the lead, and call back those that cannot catch up."""
        for scout in list(self._scouts):
            scout.advance(hurry=self._spare() <= 0)
            descent, best = scout.descent, self._leader.centre
            if descent and (descent.centre.rank < best.rank or self.noisy_):
                self._leader, descent.rows = descent, None
                self._lines.move_to(descent.centre)
                self._basins.append(best)
            elif not scout.hopeless(best, self._basins[-MAX_BASINS:]):
                continue
            elif descent:
                self._basins.append(descent.centre)
            self._scouts.remove(scout)

    def _next_scout(self) -> Restart:
        """Return the scout whose turn it is, sending out a new one if there is room."""
        d, scouts, leader = self.space_.dim, self._scouts, self._leader
        sweeping = any(scout.narrows for scout in scouts)
        if sweeping or len(scouts) > self.n_workers_ // WORKERS_PER_SCOUT:
            scouts.append(scouts.pop(0))
            return scouts[-1]
        # A sweep finds the trend under ripples. It is no help where basins are wide, nor along
        # a constraint, where the mean of feasible points lags behind the edge.
        wide = not self.noisy_ and leader.in_wide_basin()
        if self._swept or wide or self.trials_.violations.shape[1]:
            sweep = EvolutionStrategy(self, d + 2)
        else:
            halfway = np.where(self.space_.categorical, leader.centre.u, leader.centre.u / 2 + 0.25)
            sweep = EvolutionStrategy(
                self, int(max(min(0.9 * self._spare(), 10 * d * d), d + 2)), halfway
            )
            self._swept = True
        scouts.append(Restart(self, sweep))
        return scouts[-1]

    def _from_design(self) -> np.ndarray | None:
        """Return a point of a Latin hypercube, less the points already known, from the centre."""
        space, count = self.space_, self.trials_.count
        if self._design is None:
            U = self.nest(LatinHypercube())._generate(self._design_size - count)
            if not space.constrained:
                U = np.where(space.levels > 0, U, 0.5 + DESIGN_WIDTH * (U - 0.5))
                if not count:
                    U[-1] = np.where(space.categorical, U[-1], 0.5)
            self._design = list(U)
        return self._design.pop() if self._design else None


def _fading(stall_count: float) -> float:
    """Return a weight that holds for about one unit of stall_count and then falls away."""
    return 1 / (1 + stall_count**4)
