"""The default method for several objectives."""

from collections.abc import Callable

import numpy as np

from skopt_async._core.ranking import Front
from skopt_async._search.selection import choose_constraints, choose_points
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.designs import LatinHypercube
from skopt_async.designs._design import DesignQueue
from skopt_async.strategies._common.success import success_chance
from skopt_async.strategies._kit.acquisition import most_promising
from skopt_async.strategies._kit.estimate import predicted_front
from skopt_async.strategies._kit.front_goal import hypervolume_goal
from skopt_async.strategies._kit.main_effects import MIN_RESULTS, MainEffectsModel, lift
from skopt_async.strategies._kit.maximize import Effort
from skopt_async.strategies._kit.models import Models
from skopt_async.surrogates._gp.warping import TINY

DESIGN_ROUNDS = 2  # of d + 1 points; larger finds more parts of the front, and starts later
DESIGN_PARTS = 4  # the design gets at most one part of the budget; larger makes it smaller
MAX_POINTS = 120  # in the models; larger is more accurate in a long run, at a cubic cost
FAR_SHARE = 0.25  # of those are from the whole run; larger knows more of the rest of the front
MAX_PENDING = 100  # latest pending points that the models hold; larger spreads more workers
CAUTION = 2  # the power of the chance of success; larger fails less, and keeps farther from an edge
MIN_CHANCE = 0.5  # of success until the reference point is reached; larger is more timid
BARRED = 1e6  # taken off a score, which puts it behind those of all other candidates
MAX_SCALED = 1e2  # typical values at which a wall is cut off; larger lets it distort a model more
MAX_CONSTRAINTS = 10  # that have a model each; larger tells more of them apart, and takes longer
EFFORT = Effort(uniform=64, nearby=80, rounds=4, per_round=112)


class FrontSearch:
    """Maximizes the expected gain in hypervolume, with a Gaussian process for each output.

    Under noise the front is that of the predicted values, or it would hold the luckiest results.
    """

    def __init__(self, search: Strategy) -> None:
        self._search = search
        self._trials = search.trials_
        size = DESIGN_ROUNDS * (search.space_.dim + 1)
        if search.maxfev_:
            size = min(size, search.maxfev_ // DESIGN_PARTS)
        self._design_size = max(size, MIN_RESULTS + search.n_workers_ - 1)
        self._design: DesignQueue | None = None
        self._objective_models: dict[int, MainEffectsModel] = {}
        self._constraint_models: dict[int, MainEffectsModel] = {}
        self._predicted: Front[int] | None = None  # under noise, at the last proposal

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or else the most promising one."""
        trials = self._trials
        rng = self._search.rng_
        if (missing := self._design_size - trials.count) > 0:
            self._design = self._design or DesignQueue(self._search.nest(LatinHypercube()))
            return self._design.pop(missing)
        ordinary = trials.ordinary
        if ordinary.sum() < MIN_RESULTS:
            return None
        front = self._predicted or trials.front
        chosen, starts = self._neighbourhood(ordinary, front.leaders)
        observed = trials.front.values[ordinary[trials.front.members]]
        scaled = self._scaling(ordinary, observed)
        objectives = dict(enumerate(scaled(trials.objective_values[chosen]).T))
        objective_models = self._fit(self._objective_models, objectives, chosen)
        models = Models(objective_models, self._fit_constraints(chosen), self._embed)
        members = scaled(observed)
        if trials.problem.noisy:
            self._predicted = predicted_front(trials, models, np.union1d(chosen, front.leaders))
            members = self._predicted.values
        reference = trials.problem.objectives.reference
        goal = hypervolume_goal(
            models,
            members,
            None if reference is None else scaled(reference),
            trials.pending_points[-MAX_PENDING:],
            [model.has_floor for model in objective_models],
            rng,
        )
        trials.proposal.proposed_by = "hypervolume"
        log_success = self._log_success(ordinary)
        return most_promising(trials, models, goal, log_success, trials.points[starts], rng, EFFORT)

    def observe(self, trial: Trial) -> None:
        """Do nothing, since each proposal reads the whole table."""

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the trial that is best in the first objective. A study keeps the front itself."""
        best = self._trials.best
        return None if best is None else (best, best.value)

    def _neighbourhood(self, ordinary: np.ndarray, leaders: list[int]) -> tuple[np.ndarray, ...]:
        """Choose the trials to model, and the leaders among them from which candidates start."""
        usable = np.flatnonzero(ordinary)
        starts = np.array([index for index in leaders if ordinary[index]] or usable)
        if len(usable) <= MAX_POINTS:
            return usable, starts
        features = self._trials.space.embed(self._trials.points[usable])
        centre = features[np.searchsorted(usable, self._search.rng_.choice(starts))]
        chosen = usable[choose_points(features - centre, MAX_POINTS, far_share=FAR_SHARE)]
        near = chosen[: MAX_POINTS - int(FAR_SHARE * MAX_POINTS)]
        return chosen, np.union1d(np.intersect1d(starts, near), near[:1])

    def _scaling(self, ordinary: np.ndarray, front: np.ndarray) -> Callable[..., np.ndarray]:
        """Return a map under which the best values are 0, and typical ones 1.

        That is the median of the early results, which are spread over the space, or of the front.
        A penalty counts as the worst of the other values.
        """
        values = self._trials.objective_values
        values = np.minimum(values[np.isfinite(values[:, 0])], values[ordinary].max(axis=0))
        low = values.min(axis=0) / 2  # halved, so that no difference overflows
        early = values[: self._design_size]
        high = np.max([2 * np.median(each / 4, axis=0) for each in (early, front) if len(each)], 0)
        high = np.where(high > low, high, values.max(axis=0) / 2)
        width = np.where(high > low, high - low, 1)

        def scaled(values: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                return ((values / 2 - low) / width).clip(-MAX_SCALED, MAX_SCALED)

        return scaled

    def _embed(self, U: np.ndarray) -> np.ndarray:
        return lift(self._trials.space.embed(U))

    def _fit_constraints(self, chosen: np.ndarray) -> list[MainEffectsModel]:
        violations = self._trials.scaled_violations[chosen]
        groups = choose_constraints(violations, MAX_CONSTRAINTS)
        columns = {key: violations[:, group].max(axis=1) for key, group in groups.items()}
        return self._fit(self._constraint_models, columns, chosen)

    def _fit(
        self, models: dict[int, MainEffectsModel], outputs: dict[int, np.ndarray], at: np.ndarray
    ) -> list[MainEffectsModel]:
        """Fit the model of each key to its values at the trials of these indices."""
        trials = self._trials
        X = trials.space.embed(trials.points[at])
        pending = trials.space.embed(trials.pending_points[-MAX_PENDING:])
        for key, y in outputs.items():
            if key not in models:
                models[key] = MainEffectsModel(X.shape[1], trials.problem.noisy)
            known = np.isfinite(y)
            models[key].fit(X[known], y[known], pending, len(trials.finished))
        return [models[key] for key in outputs]

    def _log_success(self, ordinary: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the part of the score that keeps unit points away from failures and penalties."""
        trials = self._trials
        reference = trials.problem.objectives.reference
        # If the models see a way to the reference point only where evaluations fail, no chance of
        # success would be small enough to outweigh that.
        unreached = reference is not None and not (trials.front.values < reference).all(1).any()

        def log_success(U: np.ndarray) -> np.ndarray:
            chance = success_chance(trials, U, ordinary) + TINY
            barred = unreached & (chance < MIN_CHANCE)
            return CAUTION * np.log(chance) - np.where(barred, BARRED, 0)

        return log_success
