"""The default method for several objectives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skopt_async._search.selection import choose_constraints, choose_points
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs import LatinHypercube
from skopt_async.designs._design import DesignQueue
from skopt_async.strategies._common.success import success_chance
from skopt_async.strategies._kit.maximize import Effort, maximize
from skopt_async.strategies._pareto.acquisition import Acquisition
from skopt_async.strategies._pareto.model import OutputModel

DESIGN_ROUNDS, DESIGN_PARTS = 2, 4  # of d + 1 points; it gets at most one part of the budget
MIN_RESULTS = 3  # that a model needs
MAX_POINTS = 120  # in the models, so that a proposal's cost does not grow with the run
FAR_SHARE = 0.25  # of those, which are drawn from the whole run and not from one part of the front
MAX_PENDING = 100  # the latest pending points, which the models take to be as predicted
CAUTION = 2  # the power of the chance of success: failures against a front along their edge
MIN_CHANCE = 0.5  # of success, until the reference point is reached: failures against timidity
BARRED = 1e6  # taken off a score, which puts it behind those of all other candidates
MAX_SCALED = 1e2  # in typical values: a wall says no more by being steeper
MAX_CONSTRAINTS = 10  # that have a model each; the others share one, of their maximum
EFFORT = Effort(uniform=64, nearby=80, rounds=4, per_round=112)


class ParetoSearch:
    """Maximizes the expected gain in hypervolume, with a Gaussian process for each output."""

    def __init__(self, search: Strategy) -> None:
        self._search = search
        wanted = DESIGN_ROUNDS * (self._search.space_.dim + 1)
        size = min(wanted, self._search.maxfev_ // DESIGN_PARTS) if self._search.maxfev_ else wanted
        self._design_size = max(size, MIN_RESULTS + self._search.n_workers_ - 1)
        self._design: DesignQueue | None = None
        self._models: dict[int, OutputModel] = {}  # objectives from 0 up, constraints from -1 down

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or else the best untried candidate."""
        trials, space = self._search.trials_, self._search.space_
        if (missing := self._design_size - trials.count) > 0:
            self._design = self._design or DesignQueue(self._search.nest(LatinHypercube()))
            return self._design.pop(missing)
        front = trials.front
        gave = trials.ordinary
        if len(valued := np.flatnonzero(gave)) < MIN_RESULTS:
            return None
        values = trials.objective_values
        capped = np.minimum(values[np.isfinite(trials.values)], values[gave].max(axis=0))
        scaled = _scaling(capped, front.values[gave[front.members]], self._design_size)
        chosen, leaders = self._neighbourhood(valued, [i for i in front.leaders if gave[i]])
        pending = space.embed(trials.pending_points[-MAX_PENDING:])
        reference = trials.problem.objectives.reference
        acquisition = Acquisition(
            self._fit(
                chosen,
                dict(enumerate(scaled(self._search.trials_.objective_values[chosen]).T)),
                pending,
            ),
            self._fit(chosen, _binding(trials.violations[chosen]), pending),
            scaled(front.values[gave[front.members]]),
            None if reference is None else scaled(reference),
            pending,
            self._search.rng_,
        )
        # If the models see a way to the reference point only where evaluations fail, no chance of
        # success would be small enough to outweigh that.
        unreached = reference is not None and not (front.values < reference).all(axis=1).any()

        def score(U: np.ndarray) -> np.ndarray:
            chance = success_chance(trials, U, gave) + 1e-300
            barred = unreached & (chance < MIN_CHANCE)
            return acquisition(space.embed(U)) + CAUTION * np.log(chance) - BARRED * barred

        trials.proposal.proposed_by = "hypervolume"
        candidates = maximize(space, score, trials.points[leaders], self._search.rng_, EFFORT)
        return next((u for u in candidates if trials.find(u) is None), None)

    def observe(self, trial: Trial) -> None:
        """Do nothing, since each proposal reads the whole table."""

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the trial that is best in the first objective."""
        best = self._search.trials_.best
        return None if best is None else (best, best.value)

    def _neighbourhood(self, valued: np.ndarray, best: list[int]) -> tuple[np.ndarray, ...]:
        """Choose the trials to model, and the leaders among them from which candidates start."""
        leaders = np.array(best) if best else valued
        if len(valued) <= MAX_POINTS:
            return valued, leaders
        features = self._search.space_.embed(self._search.trials_.points[valued])
        centre = features[np.searchsorted(valued, self._search.rng_.choice(leaders))]
        chosen = valued[choose_points(features - centre, MAX_POINTS, far_share=FAR_SHARE)]
        near = chosen[: MAX_POINTS - int(FAR_SHARE * MAX_POINTS)]
        return chosen, np.union1d(np.intersect1d(leaders, near), near[:1])

    def _fit(
        self, chosen: np.ndarray, outputs: dict[int, np.ndarray], pending: np.ndarray
    ) -> list[OutputModel]:
        """Fit the model of each key to its values at the chosen trials."""
        X = self._search.space_.embed(self._search.trials_.points[chosen])
        for key, y in outputs.items():
            model, known = self._models.setdefault(key, OutputModel(X.shape[1])), np.isfinite(y)
            model.fit(X[known], y[known], pending, len(self._search.trials_.objective_values))
        return [self._models[key] for key in outputs]


def _scaling(values: np.ndarray, front: np.ndarray, n_early: int) -> Callable[[np.ndarray], Any]:
    """Return a map under which the best values are 0, and typical ones 1.

    That is the median of the early results, which are spread over the space, or of the front.
    """
    low = values.min(axis=0) / 2  # halved, so that no difference overflows
    medians = [np.median(each / 4, axis=0) * 2 for each in (values[:n_early], front) if len(each)]
    high = np.max(medians, axis=0)
    high = np.where(high > low, high, values.max(axis=0) / 2)
    width = np.where(high > low, high - low, 1)

    def scaled(values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return ((values / 2 - low) / width).clip(-MAX_SCALED, MAX_SCALED)

    return scaled


def _binding(violations: np.ndarray) -> dict[int, np.ndarray]:
    """Return, by the key of its model, the column of each constraint that has been violated."""
    groups = choose_constraints(violations, MAX_CONSTRAINTS)
    return {-2 - key: violations[:, group].max(axis=1) for key, group in groups.items()}
