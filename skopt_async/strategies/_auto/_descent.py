"""Descent: trust-region steps on a local model, into one basin."""

import math
from collections import deque

import numpy as np

from skopt_async._knobs import K as KN
from skopt_async._strategy import Strategy
from skopt_async._trials import Trial
from skopt_async.acquisition._local import Promise, local_candidates
from skopt_async.strategies._auto._step import Step, ranks
from skopt_async.surrogates._bowl import BowlRegressor
from skopt_async.surrogates._bowl_posterior import squared_lengths

MOST_PENDING = 32
MOST_CONSTRAINTS = 20


class Descent(Step):
    """Improves on `centre`, with a model of the finished trials from `first` on."""

    def __init__(self, search: Strategy, centre: Trial, rows: list[int] | None = None) -> None:
        super().__init__(search)
        self.centre, self.rows = centre, rows
        d = self.n_features
        self.model = self._new_model()
        self._constraints: dict[int, BowlRegressor] = {}
        self.size = int(min(10 + KN.get("size", 1.0) * (d + 1) * (d + 2), max(KN.get("most", 280), 2.5 * d)))
        self.size = max(self.size, KN.get("least", 20))
        if self.noisy:
            self.size = max(self.size, KN.get("nsize", 200))
        if self.space.levels.any():
            self.size = max(self.size, KN.get("dsize", 60))
        self.drought, self._landmark = 0, centre.u
        self._window = self.space.dim + 4 + self.workers // 2
        self._recent: deque[tuple[float, float]] = deque(maxlen=KN.get("win", 4) * self._window)
        self.converged, self._fitted = False, -1

    def _new_model(self, curved: bool = False) -> BowlRegressor:
        rigid = KN.get("nrig", 1) * self.noisy + KN.get("drig", 1) * np.mean(self.space.levels > 0)
        return BowlRegressor(noisy=self.noisy)._reset(np.ones(self.n_features), rigid, curved)

    def move_to(self, trial: Trial) -> None:
        self.centre = trial
        if np.linalg.norm(trial.u - self._landmark) > KN.get("move", 1e-3) * math.sqrt(self.space.dim):
            self.drought, self._landmark, self.converged = 0, trial.u, False

    def observe(self, trial: Trial) -> None:
        self.drought += 1
        if self.rows is not None:
            self.rows.append(len(self.trials.finished) - 1)
        if trial.rank < self.centre.rank and not self.noisy:
            self.move_to(trial)
        self._recent.append(self.centre.rank)
        if len(self._recent) == self._recent.maxlen and not self.noisy:
            (was_off, was), (off, now) = self._recent[0], self._recent[-1]
            if was_off == off and was - now <= 1e-13 * abs(now):
                self.converged = True
                self._recent.clear()

    def pace(self, windows: float = 1) -> float:
        """Return the recent gain per evaluation; inf until there is enough to go by."""
        span = int(windows * self._window)
        if len(self._recent) <= span:
            return math.inf
        (was_off, was), (off, now) = self._recent[-span - 1], self._recent[-1]
        return math.inf if off < 0.9 * was_off else (was - now) / span

    def propose(self) -> np.ndarray | None:
        if self._fitted != len(self.trials.finished) or KN.get("refit", 1):
            self._fit()
        if self._flat:
            return None
        space, model = self.space, self.model
        pending = space.embed(self.trials.pending_points)
        if len(pending) > MOST_PENDING:
            pending = pending[np.argsort(squared_lengths(model._frame(pending)))[:MOST_PENDING]]
        boldness = math.exp(self.rng.uniform(*np.log(KN.get("bold", (0.8, 1.8)))))
        margin = self.rng.uniform(*KN.get("margin", (0, 1)))
        promise = Promise(model, self._best, self._active, pending, boldness, margin)
        failures = np.isnan(self.trials.values).any()
        U = local_candidates(space, promise, self.centre.u, self.radius, self.rng, self.likely if failures else None)
        return self.untried(U)

    def _fit(self) -> None:
        trials, model, embed = self.trials, self.model, self.space.embed
        rows = np.arange(len(trials.finished)) if self.rows is None else np.array(self.rows)
        rows = rows[np.isfinite(trials.values[rows])]
        X, centre = embed(trials.points[rows]), embed(self.centre.u[None])[0]
        distances = np.sqrt(squared_lengths((X - centre) @ model.metric_))
        near = np.argsort(distances, kind="stable")[: 4 * self.size]
        reach = distances[near[: int(KN.get("nreach", 100) if self.noisy else KN.get("reach", 3) * self.space.dim + 2)][-1]]
        self.radius = min(reach + 1e-15, KN.get("rmax", 0.25) * math.sqrt(self.space.dim))
        self.converged |= self.radius < KN.get("rmin", 1e-9) and len(near) > 2 * self.space.dim + 2
        constrained = trials.violations.shape[1] > 0
        size = min(self.size, self.size if self.noisy or self.space.levels.any() else int(KN.get("fr0", 2) * self.space.dim + 4 + KN.get("frac", 0.4) * len(rows)))
        if len(near) > size:
            by_value = 0 if constrained or self.noisy else KN.get("byval", 1) * ranks(trials.values[rows[near]])
            near = near[np.argsort(np.arange(len(near)) + by_value, kind="stable")[:size]]
        rows, X = rows[near], X[near]
        y = trials.values[rows]
        steps = KN.get("steps", 0) + KN.get("esteps", 0) * (len(rows) < self.size)
        if self._fitted < 0:
            steps += min(len(rows) // 4, 20)
        self._fitted = len(trials.finished)
        model._learn(X, y, centre, steps)
        self._fit_constraints(X, trials.violations[rows], centre, steps)
        self._flat = y.min() == y.max() and not self._active
        feasible = np.nan_to_num(trials.violations[rows]).max(axis=1, initial=0) <= 0
        self._best = model._smoothed[feasible].min() if feasible.any() else None
        if self.noisy:
            order = np.lexsort((model._smoothed, [trials.finished[row].rank[0] for row in rows]))
            self.move_to(trials.finished[rows[order[0]]])

    def _fit_constraints(self, X: np.ndarray, violations: np.ndarray, centre: np.ndarray, steps: int) -> None:
        """Model the constraints that are nearest to binding here."""
        self._active = []
        given = np.isfinite(violations).all(axis=1)
        if not (violations.shape[1] and given.any()):
            return
        X, violations = X[given], violations[given]
        widths = np.ptp(violations, axis=0)
        nearness = violations.max(axis=0) / np.where(widths > 0, widths, 1)
        for index in np.argsort(-nearness)[:MOST_CONSTRAINTS].tolist():
            if widths[index] > 0:
                if index not in self._constraints:
                    self._constraints[index] = self._new_model(KN.get("curved", True))
                self._constraints[index]._learn(X, violations[:, index], centre, steps + KN.get("csteps", 0))
                self._active.append(self._constraints[index])
