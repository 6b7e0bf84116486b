"""Steps on the cheap function, corrected by the full results."""

import math
from copy import copy, deepcopy
from typing import Any, NamedTuple

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.observations import Observations
from skopt_async._search.selection import choose_constraints, choose_points
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.newton_step import minimize_in_ball
from skopt_async.strategies._common.success import success_chance
from skopt_async.strategies._kit.acquisition import most_promising
from skopt_async.strategies._kit.goals import LeastSquares, LeastValue
from skopt_async.strategies._kit.maximize import Effort
from skopt_async.strategies._kit.models import Models
from skopt_async.strategies._kit.two_level import TwoLevelModel
from skopt_async.strategies._kit.two_level_residuals import TwoLevelResiduals
from skopt_async.surrogates._gp.warping import TINY, Warp

# Points in the models. Larger is more accurate, at a cubic cost.
MAX_CHEAP = 120
MAX_FULL = 40
MAX_PENDING = 32
RESIDUALS_PER_FEATURE = 5  # cheap points in a model of exact residuals; larger is less local
SPACING = 0.15  # between cheap points, per distance from the centre; larger sees past clusters
NOISY_FAR_SHARE = 0.2  # of the points under noise are far ones; larger averages less nearby
MAX_CONSTRAINTS = 8  # that have a model each; larger tells more of them apart, and takes longer
MAX_SCALED = 1e3  # typical values at which a wall is cut off; larger lets it distort a model more
TYPICAL = 0.75  # the quantile of the heights that is the unit of the values
MIN_DISTINCT = 3  # cheap values that a model needs
NEWTON_RADII = (0.02, 0.1, 0.5)  # of the steps on residuals from which the maximizer starts too
EFFORT = Effort(uniform=0, nearby=64, rounds=5, per_round=80)


class _Belief(NamedTuple):
    """The fitted models, with the goal that suits them and the best full trial by their light."""

    models: Models
    goal: LeastValue
    best: Trial
    estimate: float  # of its value


class Correction:
    """Proposes the point of most expected improvement at full fidelity, and a fidelity for it."""

    def __init__(self, cheap: Observations, full: Observations, rng: np.random.Generator) -> None:
        self._cheap = cheap
        self._full = full
        self._rng = rng
        self._space = full.space
        self._noisy = full.problem.noisy
        # A shift moves the real variables. Their features are the unit coordinates themselves.
        self._real = full.space.levels == 0
        self._movable = self._real[full.encoding.feature_axes]
        self._value_model = TwoLevelModel(self._movable, self._noisy)
        self._residual_model = TwoLevelResiduals(len(self._movable), self._noisy)
        self._constraint_models: dict[int, TwoLevelModel] = {}
        self._predicted_best: Trial | None = None  # under noise, at the last proposal

    def propose(self, cost_ratio: float | None) -> tuple[np.ndarray, bool] | None:
        """Return a unit point, and whether it is for the cheap level, which needs `cost_ratio`."""
        if (belief := self._believe()) is None:
            return None
        models, goal, best, _ = belief
        self._predicted_best = best if self._noisy else None
        fitted: list[Any] = [*models.outputs, *models.constraints]
        tables = self._cheap, self._full
        for model in fitted:
            model.add_pending(*(models.embed(t.pending_points[-MAX_PENDING:]) for t in tables))
        ordinary = [table.ordinary for table in tables]

        def log_success(U: np.ndarray) -> np.ndarray:
            chances = map(success_chance, tables, (U, U), ordinary)
            return np.log(math.prod(chances) + TINY)

        wanted = goal if best.rank[0] == 0 else None
        starts = self._starts(belief)
        u = most_promising(self._full, models, wanted, log_success, starts, self._rng, EFFORT)
        if u is None:
            return None
        # A cheap evaluation goes first where it removes more variance for its cost.
        for model in fitted if cost_ratio else ():
            share, shift = model.cheap_evidence(models.embed(u[None])[0])
            if share > cost_ratio:
                moved = u.copy()
                moved[self._real] += shift[self._movable]
                moved = self._space.repair(moved[None])[0]
                if self._noisy or self._cheap.find(moved) is None:
                    return moved, True
        return u, False

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the full trial with the best prediction, and that value, changing nothing."""
        scratch = copy(self)
        scratch._value_model = deepcopy(self._value_model)
        scratch._residual_model = deepcopy(self._residual_model)
        scratch._constraint_models = {}
        belief = scratch._believe(with_constraints=False)
        return None if belief is None else (belief.best, belief.estimate)

    def _believe(self, with_constraints: bool = True) -> _Belief | None:
        """Fit the models, or return None if the results cannot support them."""
        cheap = self._cheap
        full = self._full
        centre = self._predicted_best or full.best
        only_full_has_constraints = full.violations.shape[1] > cheap.violations.shape[1]
        if centre is None or cheap.best is None or only_full_has_constraints:
            return None
        on_residuals = full.residuals(centre) is not None and bool(cheap.has_residuals.any())
        at_cheap, at_full = self._choose_points(centre, on_residuals)
        if len(np.unique(cheap.values[at_cheap])) < MIN_DISTINCT or not len(at_full):
            return None
        fit_objective = self._fit_residuals if on_residuals else self._fit_values
        model, goal, scale = fit_objective(at_cheap, at_full)
        constraints = self._fit_constraints(at_cheap, at_full) if with_constraints else []
        models = Models([model], constraints, self._space.embed)
        if not self._noisy:
            best_goal = goal._replace(best=float(scale.apply(centre.value)))
            return _Belief(models, best_goal, centre, centre.value)
        predicted = goal.value([model.predict(self._space.embed(full.points[at_full]))])
        # The deviation is added, so that one lucky value cannot be the best.
        first = best_first(full.max_violations[at_full], predicted.quantile(1))[0]
        estimate = float(predicted.mean[first])
        best = full.finished[at_full[first]]
        return _Belief(models, goal._replace(best=estimate), best, float(scale.undo(estimate)))

    def _choose_points(self, centre: Trial, on_residuals: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the cheap and of the full trials to model, the nearest first."""
        x = self._space.embed(centre.u[None])

        def choose(table: Observations, size: int, **options: Any) -> np.ndarray:
            usable = table.ordinary & table.has_residuals if on_residuals else table.ordinary
            offsets = self._space.embed(table.points[usable]) - x
            return np.flatnonzero(usable)[choose_points(offsets, size, **options)]

        if self._noisy:
            return (
                choose(self._cheap, MAX_CHEAP, far_share=NOISY_FAR_SHARE),
                choose(self._full, MAX_FULL, far_share=NOISY_FAR_SHARE),
            )
        size = min(RESIDUALS_PER_FEATURE * (x.size + 1), MAX_CHEAP) if on_residuals else MAX_CHEAP
        return choose(self._cheap, size, spacing=SPACING), choose(self._full, MAX_FULL)

    def _fit_values(
        self, at_cheap: np.ndarray, at_full: np.ndarray
    ) -> tuple[Any, LeastValue, Warp]:
        """Return the model of the value, its goal, and the map to its units."""
        cheap = self._cheap.values[self._cheap.ordinary]
        full = self._full.values[self._full.ordinary]
        assert self._full.best is not None
        scale = _scale(full, self._full.best.value)
        self._value_model.fit(
            self._space.embed(self._cheap.points[at_cheap]),
            _scaled(self._cheap.values[at_cheap], _scale(cheap, cheap.min())),
            self._space.embed(self._full.points[at_full]),
            _scaled(self._full.values[at_full], scale),
        )
        return self._value_model, LeastValue(0.0), scale

    def _fit_residuals(
        self, at_cheap: np.ndarray, at_full: np.ndarray
    ) -> tuple[Any, LeastValue, Warp]:
        """Return the model of the residuals, its goal, and the map to its units."""
        # A robust loss would bend a constant error, so the raw residuals are weighted instead,
        # as in iteratively reweighted least squares.
        at_centre = self._full.outcome(self._full.finished[at_full[0]]).residuals
        assert at_centre is not None
        roots = np.sqrt(np.maximum(self._full.problem.loss.terms(at_centre)[1], 0))
        data: list[Any] = []
        for table, indices in (self._cheap, at_cheap), (self._full, at_full):
            data.append(self._space.embed(table.points[indices]))
            data.append([roots * table.outcome(table.finished[at]).residuals for at in indices])
        self._residual_model.fit(*data)
        unit = self._full.values[at_full[0]] or 1.0
        return self._residual_model, LeastSquares(1.0), Warp(0.0, unit / 2)

    def _fit_constraints(self, at_cheap: np.ndarray, at_full: np.ndarray) -> list[TwoLevelModel]:
        cheap = self._cheap
        full = self._full
        at_cheap = at_cheap[np.isfinite(cheap.violations[at_cheap]).all(axis=1)]
        at_full = at_full[np.isfinite(full.violations[at_full]).all(axis=1)]
        if not full.violations[at_full].size:
            return []
        seen = np.vstack([cheap.violations[at_cheap], full.violations[at_full]])
        models = []
        for key, group in choose_constraints(seen, MAX_CONSTRAINTS).items():
            cheap_y = cheap.scaled_violations[at_cheap][:, group].max(axis=1)
            full_y = full.scaled_violations[at_full][:, group].max(axis=1)
            if len(np.unique(cheap_y)) < MIN_DISTINCT:
                continue
            if key not in self._constraint_models:
                self._constraint_models[key] = TwoLevelModel(self._movable, self._noisy)
            models.append(self._constraint_models[key])
            models[-1].fit(
                self._space.embed(cheap.points[at_cheap]),
                _scaled(cheap_y, _scale(cheap_y, cheap_y.min())),
                self._space.embed(full.points[at_full]),
                _scaled(full_y, _scale(full_y, 0.0)),
            )
        return models

    def _starts(self, belief: _Belief) -> np.ndarray:
        """Return the best points of both fidelities, and on residuals Newton's steps too."""
        assert self._cheap.best is not None
        centre = belief.best.u
        starts = [centre, self._cheap.best.u]
        if isinstance(belief.goal, LeastSquares):
            x = self._space.embed(centre[None])[0]
            columns = np.flatnonzero(self._movable)
            for radius in NEWTON_RADII:
                end = centre.copy()
                end[self._real] = minimize_in_ball(self._residual_model, x, columns, radius)[
                    columns
                ]
                starts.append(end)
        return np.array(starts)


def _scale(y: np.ndarray, origin: float) -> Warp:
    """Return the map of `origin` to 0, and of a typical value to 1."""
    heights = np.abs(y[y != origin] / 2 - origin / 2)
    unit = float(np.quantile(heights, TYPICAL, method="lower")) if len(heights) else 0.0
    return Warp(origin, unit or 1.0)


def _scaled(y: np.ndarray, scale: Warp) -> np.ndarray:
    return scale.apply(y).clip(-MAX_SCALED, MAX_SCALED)
