"""The trust-region search, which follows a local model into one basin."""

import math
from collections import deque
from copy import copy

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async._utils.distances import nearest_distance
from skopt_async.designs._design import default_size
from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.candidates import local_candidates
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._common.candidates import perturb
from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._local_model import LocalModel

MAX_MODELLED, MODELLED_PER_FEATURE = 280, 2.5  # the larger is the cap: accuracy against cost
MAX_EVER_MODELLED = 1100  # in any number of variables, for a proposal within two seconds
MIN_MODELLED, SPARE_MODELLED = 20, 10  # points in a model: the fewest, and the extra in `_size`
NOISY_MODELLED, DISCRETE_MODELLED = 200, 60  # at least so many, to average or to span the levels
POOL = 4  # times as many near points as are modelled are ranked by both distance and value
MAX_DISTANCE = 30.0  # trust radii; farther points inform the metric, but blur the local detail
POINTS_PER_STEP, MAX_STEPS = 4, 20  # likelihood steps of a first fit; more would overfit
MAX_WORK = 3e8  # those steps times the cube of the features, which keeps the fit near a second
MAX_PENDING = 32  # the nearest pending points; the others hardly change the acquisition
MAX_CONSTRAINTS = 20  # the nearest to binding, since each costs a model
MAX_RADIUS = 0.25  # per root of the dimension: long steps against a model that is only local
MIN_RADIUS, MIN_GAIN = 1e-9, 1e-13  # below this radius or relative gain, it has converged
ROUNDING = 1e-15  # keeps the radius positive when the points coincide
INSIDE_PER_VARIABLE = 3  # the nearest points, which set the radius: long steps against safe ones
SPARE_WINDOW = 4  # trials in a window beyond one per variable: patience against wasted evaluations
WINDOWS = 4  # over which MIN_GAIN is measured: stopping early against wasted evaluations
CATCH_UP = 5.0  # windows for which its recent gain is expected to go on
FALLING = 0.9  # a violation that shrinks to this share within a window is still falling
MOVE = 1e-3  # per root of the dimension: a smaller shift of the centre is only polish
EXPLORATION, MAX_EXPLORATION = 1.2, 2.7  # typical factors in few variables and in many
FEW, MANY = 10, 20  # variables, between which the typical factor rises
EXPLORATION_RANGE = 0.45  # how far the factor's logarithm is drawn from the typical one
CLOSE = 0.03  # per root of the dimension: points this near the centre show the basin's curvature
DESIGN_SPREAD, DESIGN_DRAWS = 0.15, 5  # of a subspace's first points, and the draws for each
WIDE_BASIN = 25.0  # the most that a wide basin's curvature exceeds that of the function at large


class TrustRegionSearch(Step):
    """Improves on `centre`, with a model of the finished trials at `indices`, or of all.

    `stall_count` counts its trials since the centre last moved, and `window` is how many it takes
    to judge its progress. Given a `subspace`, it keeps to that and learns its scales.
    """

    def __init__(
        self,
        search: Strategy,
        centre: Trial,
        indices: list[int] | None = None,
        subspace: Subspace | None = None,
    ) -> None:
        super().__init__(search)
        self.subspace = subspace or Subspace(self.space)
        self.n_features = self.subspace.n_features
        # A learned scale would bend the constraints, which are often straight.
        self._warps = subspace is not None and len(subspace.real) > 0 and not self.space.constrained
        self.centre, self.indices = centre, indices
        self.stall_count, self.converged = 0.0, not self.subspace.dim
        self.window = self.subspace.dim + SPARE_WINDOW + self.workers // 2
        self._n_inside = INSIDE_PER_VARIABLE * self.subspace.dim + 2  # points within the radius
        self.model = self._new_model()
        self._constraints: dict[int, LocalModel] = {}
        self._last_move = centre.u  # where the centre was after its last move of more than MOVE
        self._recent: deque[tuple[float, float]] = deque(maxlen=WINDOWS * self.window)
        self._fresh = True

    @property
    def informed(self) -> bool:
        """Whether it has more than values to go by."""
        return False

    @property
    def fits_residuals(self) -> bool:
        """Whether it is informed by residuals."""
        return False

    def move_to(self, trial: Trial, stall_count: float = 0.0) -> None:
        """Take a new centre. After a real move, the stall count is at most `stall_count`."""
        self.centre = trial
        shift = np.linalg.norm((trial.u - self._last_move)[self.subspace.free])
        if shift > MOVE * math.sqrt(self.subspace.dim):
            self._last_move, self.converged = trial.u, False
            self.stall_count = min(self.stall_count, stall_count)

    def observe(self, trial: Trial) -> None:
        self.stall_count += 1
        if self.indices is not None:
            self.indices.append(len(self.trials.finished) - 1)
        if self.noisy:  # the model picks the centre, and there is always more to learn
            return
        if trial.rank < self.centre.rank:
            self.move_to(trial)
        self._recent.append(self.centre.rank)
        if len(self._recent) == self._recent.maxlen:
            (old_violation, old), (violation, new) = self._recent[0], self._recent[-1]
            if old_violation == violation and old - new <= MIN_GAIN * abs(new):
                self.converged = True
                self._recent.clear()

    def recent_gain(self) -> float | None:
        """Return the last window's gain; None until one has passed, or while violations fall."""
        if len(self._recent) <= self.window:
            return None
        (old_violation, old), (violation, new) = self._recent[-self.window - 1], self._recent[-1]
        return None if violation < FALLING * old_violation else old - new

    @property
    def stalled(self) -> bool:
        return self.converged or self.stall_count >= self.window

    def slowed(self, gain: float) -> bool:
        """Say whether it has stalled, or no longer gains so much in a window."""
        recent = self.recent_gain()
        return self.stalled or (math.inf if recent is None else recent) <= gain

    def prospect(self) -> float:
        """Return the most that it can be expected to gain before long."""
        return math.inf if (gain := self.recent_gain()) is None else CATCH_UP * gain

    def in_wide_basin(self) -> bool:
        """Say whether it has closed in on a bowl nearly as gentle as the function at large."""
        d, embed = self.subspace.dim, self.subspace.embed
        offsets = embed(self.trials.points) - embed(self.centre.u[None])
        squares = squared_lengths(offsets @ self.model.metric)
        inside = self.subspace.contains(self.trials.points)
        rises = self.trials.values / 2 - self.centre.value / 2
        order = [i for i in np.argsort(squares) if squares[i] > 0 and rises[i] > 0 and inside[i]]
        n_near, n_far = 2 * d, d + 2  # two points per axis; a simplex and one to spare
        if len(order) < n_near + n_far or squares[order[n_near]] > CLOSE**2 * d:
            return False
        curvatures = rises[order] / rises[order].max() / squares[order]
        return bool(np.median(curvatures[:n_near]) < WIDE_BASIN * np.median(curvatures[-n_far:]))

    def estimate(self) -> tuple[Trial, float]:
        """Return the trial that the model rates best, and its value, changing nothing."""
        scratch = copy(self)
        scratch.model = copy(self.model)
        scratch._fit(*scratch._neighbourhood()[:2])
        mean = scratch.model.mean(self.subspace.embed(scratch.centre.u[None]))
        return scratch.centre, float(scratch.model.warp.undo(mean[0]))

    def propose(self) -> np.ndarray | None:
        space, trials, model = self.subspace, self.trials, self.model
        if not space.dim:
            return None
        indices, X, radius = self._neighbourhood()
        if space.dim < self.space.dim and len(indices) <= space.dim:
            return self._sample(X)
        collapsed = radius < MIN_RADIUS and len(indices) > default_size(space.dim, 1)
        self.converged |= collapsed and not self.noisy
        steps = self._fit(indices, X)
        constraints = self._fit_constraints(indices, X, steps)
        if not (constraints or model.smoothed.any()):  # a plateau
            return None
        feasible = trials.max_violations[indices] == 0
        best = model.smoothed[feasible].min() if feasible.any() else None
        pending = trials.pending_points
        pending = space.embed(pending[space.contains(pending)])
        pending = pending[np.argsort(squared_lengths(model.frame(pending)))[:MAX_PENDING]]
        exploration, margin = self._exploration_factor(), self.rng.random()
        acquisition = Acquisition(model, best, constraints, pending, exploration, margin)
        likely = self.likely if np.isnan(trials.values).any() else None
        U = local_candidates(space, acquisition, self.centre.u, radius, self.rng, likely)
        if self._warps and model.informative and not constraints and len(indices) > 2 * space.dim:
            space.learn(model, trials.points[indices], self.centre.u)
        return self.untried(U)

    def _sample(self, X: np.ndarray) -> np.ndarray | None:
        """Return a point of a small design round the centre, for a subspace that has had none."""
        U = perturb(self.space, self.centre.u, DESIGN_SPREAD, 1.0, DESIGN_DRAWS, self.rng)
        U = self.subspace.repair(U, self.centre.u)
        known = np.vstack([X, self.subspace.embed(self.trials.pending_points)])
        return self.untried(U[np.argsort(-nearest_distance(self.subspace.embed(U), known))])

    def _exploration_factor(self) -> float:
        """Draw a factor for the standard deviation, since no one value suits every function.

        Plain expected improvement creeps, the more so in many variables. Longer steps inform the
        metric, which pays once there are about as many points as it has entries.
        """
        d = self.subspace.dim
        ready = min(len(self.trials.finished) / d**2, 1) ** 2
        rise = ready * min(max(d - FEW, 0) / (MANY - FEW), 1)
        typical = EXPLORATION + rise * (MAX_EXPLORATION - EXPLORATION)
        return typical * math.exp(self.rng.uniform(-EXPLORATION_RANGE, EXPLORATION_RANGE))

    def _new_model(self, curved: bool = False) -> LocalModel:
        discrete_share = 1 - len(self.subspace.real) / max(self.subspace.dim, 1)
        return LocalModel(np.ones(self.n_features), self.noisy, curved, stiffer=discrete_share)

    def _size(self) -> int:
        """Return how many points to model: twice the terms of a quadratic, within limits."""
        d = self.n_features
        size = max(SPARE_MODELLED + (d + 1) * (d + 2), MIN_MODELLED)
        size = min(size, max(MAX_MODELLED, int(MODELLED_PER_FEATURE * d)), MAX_EVER_MODELLED)
        if self.noisy or len(self.subspace.real) < self.subspace.dim:
            return max(size, NOISY_MODELLED if self.noisy else DISCRETE_MODELLED)
        return size

    def _neighbourhood(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the indices of the trials to model, their features, and the trust radius."""
        trials, embed, d = self.trials, self.subspace.embed, self.subspace.dim
        own = self.indices
        indices = np.arange(len(trials.finished)) if own is None else np.array(own)
        usable = np.isfinite(trials.values) & self.subspace.contains(trials.points)
        indices = indices[usable[indices]]
        X, size = embed(trials.points[indices]), self._size()
        if d < self.space.dim:  # points that differ only in idle variables would shrink the radius
            first = np.sort(np.unique(X, axis=0, return_index=True)[1])
            indices, X = indices[first], X[first]
        squares = squared_lengths((X - embed(self.centre.u[None])) @ self.model.metric)
        near = np.argsort(squares, kind="stable")[: POOL * size]
        n_inside = size // 2 if self.noisy else self._n_inside
        radius = math.sqrt(squares[near[:n_inside][-1]])
        if len(self.subspace.real) == d:  # far points would pass the local detail off as noise
            near = near[squares[near] <= (MAX_DISTANCE * radius) ** 2]
        if not (self.noisy or trials.violations.shape[1]):  # good points trace the valley
            by_value = np.argsort(np.argsort(trials.values[indices[near]], kind="stable"))
            near = near[np.argsort(np.arange(len(near)) + by_value, kind="stable")]
        near = near[:size]
        return indices[near], X[near], min(radius + ROUNDING, MAX_RADIUS * math.sqrt(d))

    def _fit(self, indices: np.ndarray, X: np.ndarray) -> int:
        """Update the model; return the extra steps that it took to catch up with old points."""
        most = min(MAX_STEPS, int(MAX_WORK / self.n_features**3))
        steps = min(len(indices) // POINTS_PER_STEP, most) if self._fresh else 0
        self._fresh = False
        centre = self.subspace.embed(self.centre.u[None])[0]
        self.model.fit(X, self.trials.values[indices], centre, steps)
        if self.noisy:
            # The deviation is added, so that one lucky value cannot take the centre.
            mean, std = self.model.posterior.predict(self.model.posterior.Z)
            best = best_first(self.trials.max_violations[indices], mean + std)[0]
            self.move_to(self.trials.finished[indices[best]])
        return steps

    def _fit_constraints(self, indices: np.ndarray, X: np.ndarray, steps: int) -> list[LocalModel]:
        """Update and return the models of the expensive constraints that matter here."""
        violations = self.trials.violations[indices]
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
