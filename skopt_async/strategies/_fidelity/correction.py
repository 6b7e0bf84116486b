"""Steps on the cheap function, corrected by the full results."""

import math

import numpy as np
from scipy.special import log_ndtr

from skopt_async._search.observations import Observations
from skopt_async._search.selection import choose_constraints, choose_points
from skopt_async.acquisition import log_expected_improvement
from skopt_async.strategies._common.success import success_chance
from skopt_async.strategies._fidelity.model import TwoLevelModel
from skopt_async.strategies._kit.maximize import Effort, maximize

MAX_CHEAP, MAX_FULL, MAX_PENDING = 120, 40, 32  # points in the models: accuracy against time
SPACING = 0.15  # between the cheap ones, per distance from the centre
MAX_CONSTRAINTS = 8  # the most often violated, since each costs a model
MAX_SCALED = 1e3  # in typical values; a penalty says no more by being larger
EFFORT = Effort(uniform=0, nearby=96, rounds=8, per_round=96)
EXPLORATION = 0.7  # the factor of the standard deviation


class Correction:
    """Proposes the point of most expected improvement at full fidelity, and a level for it."""

    def __init__(self, cheap: Observations, full: Observations, rng: np.random.Generator) -> None:
        self._cheap, self._full, self._rng, self._space = cheap, full, rng, full.space
        # A shift moves the real variables. Their features are the unit coordinates themselves.
        self._real = full.space.levels == 0
        self._movable = self._real[full.encoding.feature_axes]
        self._models: dict[int, TwoLevelModel] = {}  # by constraint; -1 is the objective

    def propose(self, cost_ratio: float | None) -> tuple[np.ndarray, bool] | None:
        """Return a unit point, and whether it is for the cheap level, which needs `cost_ratio`."""
        cheap, full, space = self._cheap, self._full, self._space
        assert full.best is not None and cheap.best is not None
        if full.violations.shape[1] > cheap.violations.shape[1]:  # only the truth has constraints
            return None
        levels, centre = (cheap, full), space.embed(full.best.u[None])[0]
        gave = [each.ordinary for each in levels]
        values = [np.where(ok, each.values, np.nan) for each, ok in zip(levels, gave, strict=True)]
        chosen = (
            _nearest(cheap, gave[0], centre, MAX_CHEAP, SPACING),
            _nearest(full, gave[1], centre, MAX_FULL),
        )
        objective = self._fitted(
            -1, _scaled(values[0]), _scaled(values[1], full.best.value), chosen
        )
        if objective is None:
            return None
        constraints = [
            model
            for key, group in self._binding(chosen).items()
            if (model := self._constraint(key, group, chosen))
        ]
        feasible = full.best.rank[0] == 0

        def score(U: np.ndarray) -> np.ndarray:
            X = space.embed(U)
            total = np.log(
                success_chance(cheap, U, gave[0]) * success_chance(full, U, gave[1]) + 1e-300
            )
            for model in constraints:
                mean, *deviations = model.predict(X)
                total += log_ndtr(-mean / np.hypot(*deviations))
            if feasible:
                mean, *deviations = objective.predict(X)
                total += log_expected_improvement(mean, EXPLORATION * np.hypot(*deviations), 0.0)
            return total

        candidates = maximize(
            space, score, np.array([full.best.u, cheap.best.u]), self._rng, EFFORT
        )
        if (u := next((u for u in candidates if full.find(u) is None), None)) is None:
            return None
        # A cheap evaluation goes first where it removes more variance for its cost.
        for model in [objective, *constraints] if cost_ratio else ():
            _, by_full, by_cheap = model.predict(space.embed(u[None]))
            if by_cheap[0] ** 2 > cost_ratio * (by_full[0] ** 2 + by_cheap[0] ** 2):
                moved = u.copy()
                moved[self._real] += model.shift[self._movable]
                if cheap.find(moved := space.repair(moved[None])[0]) is None:
                    return moved, True
        return u, False

    def _binding(self, chosen: tuple[np.ndarray, ...]) -> dict[int, list[int]]:
        cheap, full = self._cheap.violations[chosen[0]], self._full.violations[chosen[1]]
        return choose_constraints(np.vstack([cheap, full]), MAX_CONSTRAINTS) if full.size else {}

    def _constraint(
        self, key: int, group: list[int], chosen: tuple[np.ndarray, ...]
    ) -> TwoLevelModel | None:
        cheap, full = (each.violations[:, group].max(axis=1) for each in (self._cheap, self._full))
        return self._fitted(key + 1, _scaled(cheap), _scaled(full, 0.0), chosen)

    def _fitted(
        self, key: int, cheap: np.ndarray, full: np.ndarray, chosen: tuple[np.ndarray, ...]
    ) -> TwoLevelModel | None:
        """Fit the model of one output, or return None if its values tell nothing."""
        embed = self._space.embed
        a, b = (each[np.isfinite(y[each])] for each, y in zip(chosen, (cheap, full), strict=True))
        if len(np.unique(cheap[a])) < 3 or not len(b):
            return None
        model = self._models.setdefault(key, TwoLevelModel(self._movable))
        X = embed(self._full.points[b])
        model.fit_cheap(embed(self._cheap.points[a]), cheap[a], X[0])
        model.fit(X, full[b])
        model.add_pending(
            *(embed(each.pending_points[-MAX_PENDING:]) for each in (self._full, self._cheap))
        )
        return model


def _nearest(
    trials: Observations, among: np.ndarray, centre: np.ndarray, size: int, spacing: float = 0.0
) -> np.ndarray:
    """Return the indices of some of the marked trials, the nearest to the centre first."""
    offsets = trials.space.embed(trials.points[among]) - centre
    return np.flatnonzero(among)[choose_points(offsets, size, spacing=spacing)]


def _scaled(y: np.ndarray, origin: float | None = None) -> np.ndarray:
    """Map `origin`, or the least value, to 0, and a typical value to 1."""
    halves = y[np.isfinite(y)] / 2
    zero = halves.min(initial=math.inf) if origin is None else origin / 2
    heights = np.abs(halves[halves != zero] - zero)
    unit = np.quantile(heights, 0.75, method="lower") if len(heights) else 1.0
    with np.errstate(over="ignore"):
        return ((y / 2 - zero) / unit).clip(-MAX_SCALED, MAX_SCALED)
