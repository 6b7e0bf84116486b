"""TrustRegionSearch: trust-region steps on a local model, into one basin."""

import math
from collections import deque
from copy import copy

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.candidates import local_candidates
from skopt_async.strategies._auto.step import Step
from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._local_model import LocalModel

MAX_MODELLED = 280  # points, if 2.5 per variable is not more: a better metric against cost
NOISY_MODELLED, DISCRETE_MODELLED = 200, 60  # at least so many, to average or to span the levels
FARTHEST = 30.0  # trust radii within which points are modelled: the metric against the detail
MAX_PENDING = 32  # the nearest pending points; the others hardly change the acquisition
MAX_CONSTRAINTS = 20  # the nearest to binding, since each costs a model
WIDEST = 0.25  # trust radius, per root of the dimension
NARROWEST = 1e-9  # trust radius at which there is nothing left to gain
MOVE = 1e-3  # per root of the dimension: a smaller shift of the centre is only polish
BOLDNESS, MAX_BOLDNESS, BOLDNESS_RANGE = 1.2, 2.7, 0.45  # see `TrustRegionSearch._boldness`
WIDE_BASIN = 25.0  # the most that a wide basin's curvature exceeds that of the function at large


class TrustRegionSearch(Step):
    """Improves on `centre`, with a model of the finished trials `rows`, or of all.

    `stall_count` counts its trials since the centre last moved. `window` is how many trials it takes
    to judge its progress.
    """

    def __init__(self, search: Strategy, centre: Trial, rows: list[int] | None = None) -> None:
        super().__init__(search)
        self.centre, self.rows = centre, rows
        self.stall_count, self.converged = 0.0, False
        self.window = self.space.dim + 4 + self.workers // 2
        self.model = self._new_model()
        self._constraints: dict[int, LocalModel] = {}
        self._landmark = centre.u
        self._recent: deque[tuple[float, float]] = deque(maxlen=4 * self.window)
        self._fresh = True

    def move_to(self, trial: Trial, stall_count: float = 0.0) -> None:
        """Take a new centre. If it is a real move, the stall_count falls to at most `stall_count`."""
        self.centre = trial
        if np.linalg.norm(trial.u - self._landmark) > MOVE * math.sqrt(self.space.dim):
            self._landmark, self.converged = trial.u, False
            self.stall_count = min(self.stall_count, stall_count)

    def observe(self, trial: Trial) -> None:
        self.stall_count += 1
        if self.rows is not None:
            self.rows.append(len(self.trials.finished) - 1)
        if self.noisy:  # the model picks the centre, and there is always more to learn
            return
        if trial.rank < self.centre.rank:
            self.move_to(trial)
        self._recent.append(self.centre.rank)
        if len(self._recent) == self._recent.maxlen:
            (was_off, was), (off, now) = self._recent[0], self._recent[-1]
            if was_off == off and was - now <= 1e-13 * abs(now):
                self.converged = True
                self._recent.clear()

    def recent_gain(self) -> float | None:
        """Return the gain over the last window; None if it is too early, or not the point yet."""
        if len(self._recent) <= self.window:
            return None
        (was_off, was), (off, now) = self._recent[-self.window - 1], self._recent[-1]
        return None if off < 0.9 * was_off else was - now

    def in_wide_basin(self) -> bool:
        """Say whether it has closed in on a bowl nearly as gentle as the function at large."""
        d, embed = self.space.dim, self.space.embed
        offsets = embed(self.trials.points) - embed(self.centre.u[None])
        squares = squared_lengths(offsets @ self.model.metric)
        rises = self.trials.values / 2 - self.centre.value / 2
        order = [row for row in np.argsort(squares) if squares[row] > 0 and rises[row] > 0]
        if len(order) < 3 * d + 2 or squares[order[2 * d]] > 0.03**2 * d:
            return False
        curvatures = rises[order] / rises[order].max() / squares[order]
        return bool(np.median(curvatures[: 2 * d]) < WIDE_BASIN * np.median(curvatures[-d - 2 :]))

    def estimate(self) -> tuple[Trial, float]:
        """Return the trial that the model believes best, and its value, changing nothing."""
        twin = copy(self)
        twin.model = copy(self.model)
        twin._fit(*twin._neighbourhood()[:2])
        model = twin.model
        mean = model.mean(self.space.embed(twin.centre.u[None]))
        return twin.centre, float(model.warp.undo(mean[0]))

    def propose(self) -> np.ndarray | None:
        space, trials, model = self.space, self.trials, self.model
        rows, X, radius = self._neighbourhood()
        self.converged |= radius < NARROWEST and len(rows) > 2 * space.dim + 2 and not self.noisy
        steps = self._fit(rows, X)
        constraints = self._fit_constraints(rows, X, steps)
        if not (constraints or model.smoothed.any()):  # a plateau
            return None
        feasible = trials.max_violations[rows] == 0
        best = model.smoothed[feasible].min() if feasible.any() else None
        pending = space.embed(trials.pending_points)
        pending = pending[np.argsort(squared_lengths(model.frame(pending)))[:MAX_PENDING]]
        acquisition = Acquisition(
            model, best, constraints, pending, self._boldness(), self.rng.random()
        )
        likely = self.likely if np.isnan(trials.values).any() else None
        return self.untried(
            local_candidates(space, acquisition, self.centre.u, radius, self.rng, likely)
        )

    def _boldness(self) -> float:
        """Draw a factor for the model's doubt, around which no one value suits every function.

        Plain expected improvement creeps, the more so in many variables. Longer steps teach the
        metric, which pays once there are about as many points as it has entries.
        """
        d = self.space.dim
        ready = min(len(self.trials.finished) / d**2, 1) ** 2
        typical = BOLDNESS + ready * min(max(d - 10, 0) / 10, 1) * (MAX_BOLDNESS - BOLDNESS)
        return typical * math.exp(self.rng.uniform(-BOLDNESS_RANGE, BOLDNESS_RANGE))

    def _new_model(self, curved: bool = False) -> LocalModel:
        discrete_share = (self.space.levels > 0).mean()
        return LocalModel(np.ones(self.n_features), self.noisy, curved, stiffer=discrete_share)

    def _size(self) -> int:
        """Return how many points to model: twice the terms of a quadratic, within limits."""
        d = self.n_features
        size = min(max(10 + (d + 1) * (d + 2), 20), max(MAX_MODELLED, int(2.5 * d)))
        if self.noisy or self.space.levels.any():
            return max(size, NOISY_MODELLED if self.noisy else DISCRETE_MODELLED)
        return size

    def _neighbourhood(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the rows to model, their features, and the trust radius."""
        trials, embed, d = self.trials, self.space.embed, self.space.dim
        rows = np.arange(len(trials.finished)) if self.rows is None else np.array(self.rows)
        rows = rows[np.isfinite(trials.values[rows])]
        X, size = embed(trials.points[rows]), self._size()
        squares = squared_lengths((X - embed(self.centre.u[None])) @ self.model.metric)
        near = np.argsort(squares, kind="stable")[: 4 * size]
        reach = math.sqrt(squares[near[: size // 2 if self.noisy else 3 * d + 2][-1]])
        if not self.space.levels.any():  # far points would pass the local detail off as noise
            near = near[squares[near] <= (FARTHEST * reach) ** 2]
        if not (self.noisy or trials.violations.shape[1]):  # good points trace the valley
            by_value = np.argsort(np.argsort(trials.values[rows[near]], kind="stable"))
            near = near[np.argsort(np.arange(len(near)) + by_value, kind="stable")]
        return rows[near[:size]], X[near[:size]], min(reach + 1e-15, WIDEST * math.sqrt(d))

    def _fit(self, rows: np.ndarray, X: np.ndarray) -> int:
        """Update the model; return the extra steps that it took to catch up with old points."""
        steps = min(len(rows) // 4, 20) if self._fresh else 0
        self._fresh = False
        centre = self.space.embed(self.centre.u[None])[0]
        self.model.fit(X, self.trials.values[rows], centre, steps)
        if self.noisy:
            finished = [self.trials.finished[row] for row in rows]
            offs = [trial.rank[0] for trial in finished]
            mean, std = self.model.posterior.predict(self.model.posterior.Z)
            self.move_to(finished[np.lexsort((mean + std, offs))[0]])  # not a lone lucky value
        return steps

    def _fit_constraints(self, rows: np.ndarray, X: np.ndarray, steps: int) -> list[LocalModel]:
        """Update and return the models of the expensive constraints that matter here."""
        violations = self.trials.violations[rows]
        given = np.isfinite(violations).all(axis=1)
        if not violations[given].size:
            return []
        X, violations = X[given], violations[given] / 2
        widths = np.ptp(violations, axis=0)
        varying = np.flatnonzero(widths > 0)
        nearness = violations.max(axis=0)[varying] / widths[varying]
        chosen = varying[np.argsort(-nearness)[:MAX_CONSTRAINTS]].tolist()
        for index in chosen:
            if index not in self._constraints:
                self._constraints[index] = self._new_model(curved=True)
            self._constraints[index].fit(X, violations[:, index], self.model.centre, steps)
        return [self._constraints[index] for index in chosen]
