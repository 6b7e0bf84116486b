"""The trust-region search, which follows a local model into one basin."""

import math
from collections import deque
from copy import copy

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.selection import choose_constraints, choose_points
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async._utils.distances import nearest_distance
from skopt_async.designs._design import default_size
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.candidates import local_candidates
from skopt_async.strategies._auto.proposer import Proposer
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._common.candidates import perturb
from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._local_model import LocalModel

TINY_RADIUS = 1e-15  # keeps the radius positive when the points coincide


class TrustRegionSearch(Proposer):
    """Improves on `centre`, with a model of the finished trials at `indices`, or of all.

    Given a `subspace`, it keeps to that and learns its scales.

    Attributes
    ----------
    stall_count : float
        Its trials since the centre last moved.
    window : int
        How many trials it takes to judge its progress.
    converged : bool
        Whether it has nothing more to gain at this centre.
    last_step : str
        What the history calls the point that it last proposed.
    """

    def __init__(
        self,
        search: Strategy,
        centre: Trial,
        indices: list[int] | None = None,
        subspace: Subspace | None = None,
    ) -> None:
        super().__init__(search)
        self.centre = centre
        self.indices = indices
        self.subspace = subspace or Subspace(self.space)
        self.n_features = self.subspace.n_features
        self.stall_count = 0.0
        self.converged = not self.subspace.dim
        self.last_step = "trust region"
        lag = self.workers // settings.WORKERS_PER_WINDOW_TRIAL
        self.window = self.subspace.dim + settings.WINDOW_EXTRA + lag
        self.model = self._new_model()
        # A learned scale would bend the constraints, which are often straight.
        self._warps = subspace is not None and len(subspace.real) > 0 and not self.space.constrained
        self._constraints: dict[int, LocalModel] = {}
        self._last_move = centre.u  # where the centre was after its last move that counted
        # The centre's rank after each of the latest trials.
        remembered = settings.CONVERGED_WINDOWS * self.window
        self._recent: deque[tuple[float, float]] = deque(maxlen=remembered)
        self._never_fitted = True
        self._radius: float | None = None  # if it does not follow from the points near the centre
        self._n_failed = 0  # steps since the last gain or the last change of that radius

    # What it has to go by

    @property
    def informed(self) -> bool:
        """Whether it has more than values to go by."""
        return False

    @property
    def fits_residuals(self) -> bool:
        """Whether it is informed by residuals."""
        return False

    def model_all_trials(self) -> None:
        """Stop keeping to its own trials, as a restart does when it takes the lead."""
        self.indices = None

    def start_with_radius(self, radius: float) -> None:
        """Take a hint of how long its first steps should be.

        This search needs it only from a guess, since no design has then surrounded the centre.
        """
        if self.trials.problem.first_radius is not None:
            self._radius = radius

    # Progress

    def move_to(self, trial: Trial, stall_count: float = 0.0) -> None:
        """Take a new centre. After a real move, the stall count is at most `stall_count`."""
        self.centre = trial
        shift = np.linalg.norm((trial.u - self._last_move)[self.subspace.free])
        if shift > settings.MIN_MOVE * math.sqrt(self.subspace.dim):
            self._last_move = trial.u
            self.converged = False
            self.stall_count = min(self.stall_count, stall_count)

    def observe(self, trial: Trial) -> None:
        """Learn from a trial of its own, which is the last of ``trials.finished``."""
        self.stall_count += 1
        if self.indices is not None:
            self.indices.append(len(self.trials.finished) - 1)
        if self.noisy:  # the model picks the centre, and there is always more to learn
            return
        self._adapt_radius_to_gain(trial)
        if trial.rank < self.centre.rank:
            self.move_to(trial)
        self._recent.append(self.centre.rank)
        if len(self._recent) == self._recent.maxlen:
            old_violation, old = self._recent[0]
            violation, new = self._recent[-1]
            if old_violation == violation and old - new <= settings.CONVERGED_GAIN * abs(new):
                self.converged = True
                self._recent.clear()

    def _adapt_radius_to_gain(self, trial: Trial) -> None:
        """Lengthen the steps after a gain, and shorten them after several without one."""
        if self._radius is None:
            return
        ends = self.subspace.embed(np.array([trial.u, self.centre.u]))
        length = float(np.linalg.norm((ends[0] - ends[1]) @ self.model.metric))
        self._n_failed += 1
        if trial.rank < self.centre.rank:
            self._radius = max(self._radius, settings.RADIUS_GROWTH * length)
            self._n_failed = 0
        elif self._n_failed >= max(settings.FAILURES_PER_VARIABLE * self.subspace.dim, 2):
            self._radius = max(min(self._radius / settings.RADIUS_SHRINK, length), TINY_RADIUS)
            self._n_failed = 0

    def stop(self) -> None:
        """Count as converged, until the centre moves."""
        self.converged = True

    def count_missed_turn(self) -> None:
        """Count a turn for which it had no point as one idle trial per variable."""
        self.stall_count += self.subspace.dim

    def recent_gain(self) -> float | None:
        """Return the last window's gain; None until one has passed, or while violations fall."""
        if len(self._recent) <= self.window:
            return None
        old_violation, old = self._recent[-self.window - 1]
        violation, new = self._recent[-1]
        if violation < settings.FALLING_VIOLATION * old_violation:
            return None
        return old - new

    @property
    def stalled(self) -> bool:
        return self.converged or self.stall_count >= self.window

    @property
    def busy(self) -> bool:
        """Whether another worker would be of more use to some other step."""
        return False

    def slowed(self, gain: float) -> bool:
        """Say whether it has stalled, or no longer gains so much in a window."""
        recent = self.recent_gain()
        if recent is None:
            recent = math.inf
        return self.stalled or recent <= gain

    def prospect(self) -> float:
        """Return the most that it can be expected to gain before long."""
        gain = self.recent_gain()
        return math.inf if gain is None else settings.CATCH_UP_WINDOWS * gain

    def in_wide_basin(self) -> bool:
        """Say whether it has closed in on a bowl nearly as gentle as the function at large."""
        d = self.subspace.dim
        embed = self.subspace.embed
        offsets = embed(self.trials.points) - embed(self.centre.u[None])
        squares = squared_lengths(offsets @ self.model.metric)
        inside = self.subspace.contains(self.trials.points)
        rises = self.trials.values / 2 - self.centre.value / 2  # halved against overflow
        order = [i for i in np.argsort(squares) if squares[i] > 0 and rises[i] > 0 and inside[i]]
        n_near = settings.BASIN_NEAR_PER_VARIABLE * d
        n_far = d + 2
        if len(order) < n_near + n_far:
            return False
        if squares[order[n_near]] > settings.BASIN_NEAR_DISTANCE**2 * d:
            return False
        curvatures = rises[order] / rises[order].max() / squares[order]
        near = np.median(curvatures[:n_near])
        far = np.median(curvatures[-n_far:])
        return bool(near < settings.WIDE_BASIN_CURVATURE * far)

    def estimate(self) -> tuple[Trial, float]:
        """Return the trial that the model rates best, and its value, changing nothing."""
        scratch = copy(self)
        scratch.model = copy(self.model)
        indices, X, _ = scratch._neighbourhood()
        scratch._fit(indices, X)
        mean = scratch.model.mean(self.subspace.embed(scratch.centre.u[None]))
        return scratch.centre, float(scratch.model.warp.undo(mean[0]))

    # Steps

    def propose(self) -> np.ndarray | None:
        subspace = self.subspace
        if not subspace.dim:
            return None
        indices, X, radius = self._neighbourhood()
        if subspace.dim < self.space.dim and len(indices) <= subspace.dim:
            return self._sample(X)
        collapsed = radius < settings.CONVERGED_RADIUS
        if collapsed and len(indices) > default_size(subspace.dim, 1) and not self.noisy:
            self.converged = True
        steps = self._fit(indices, X)
        constraints = self._fit_constraints(indices, X, steps)
        if not constraints and not self.model.smoothed.any():  # a plateau
            return None
        acquisition = self._acquisition(indices, constraints)
        likely = self.likely if np.isnan(self.trials.values).any() else None
        if self._radius is not None:
            self._radius = min(self._radius, settings.LOCAL_MAX_RADIUS * math.sqrt(subspace.dim))
            radius = self._radius
        U = local_candidates(subspace, acquisition, self.centre.u, radius, self.rng, likely)
        enough = len(indices) > settings.BEND_POINTS_PER_VARIABLE * subspace.dim
        if self._warps and self.model.informative and not constraints and enough:
            subspace.learn(self.model, self.trials.points[indices], self.centre.u)
        return self.untried(U)

    def _acquisition(self, indices: np.ndarray, constraints: list[LocalModel]) -> Acquisition:
        """Return expected improvement on the modelled trials, given the nearest pending ones."""
        feasible = self.trials.max_violations[indices] == 0
        best = self.model.smoothed[feasible].min() if feasible.any() else None
        pending = self.trials.pending_points
        pending = self.subspace.embed(pending[self.subspace.contains(pending)])
        nearest_first = np.argsort(squared_lengths(self.model.frame(pending)))
        pending = pending[nearest_first[: settings.MAX_PENDING_POINTS]]
        exploration = self._exploration_factor()
        margin = self.rng.random()
        return Acquisition(self.model, best, constraints, pending, exploration, margin)

    def _sample(self, X: np.ndarray) -> np.ndarray | None:
        """Return a point of a small design round the centre, for a subspace that has had none."""
        spread = settings.SUBSPACE_DESIGN_SPREAD
        U = perturb(
            self.space, self.centre.u, spread, 1.0, settings.SUBSPACE_DESIGN_DRAWS, self.rng
        )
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
        beyond_few = max(d - settings.FEW_VARIABLES, 0)
        towards_many = min(beyond_few / (settings.MANY_VARIABLES - settings.FEW_VARIABLES), 1)
        rise = settings.EXPLORATION_IN_MANY - settings.EXPLORATION_IN_FEW
        typical = settings.EXPLORATION_IN_FEW + ready * towards_many * rise
        width = settings.EXPLORATION_RANGE
        return typical * math.exp(self.rng.uniform(-width, width))

    # Models

    def _new_model(self, curved: bool = False) -> LocalModel:
        discrete_share = 1 - len(self.subspace.real) / max(self.subspace.dim, 1)
        return LocalModel(np.ones(self.n_features), self.noisy, curved, stiffer=discrete_share)

    def _size(self) -> int:
        """Return how many points to model: twice the terms of a quadratic, within limits."""
        d = self.n_features
        size = max(settings.LOCAL_EXTRA_POINTS + (d + 1) * (d + 2), settings.LOCAL_MIN_POINTS)
        cap = max(settings.LOCAL_MAX_POINTS, int(settings.LOCAL_MAX_POINTS_PER_FEATURE * d))
        size = min(size, cap, settings.LOCAL_MAX_POINTS_EVER)
        if self.noisy:
            return max(size, settings.LOCAL_MIN_POINTS_NOISY)
        if len(self.subspace.real) < self.subspace.dim:
            return max(size, settings.LOCAL_MIN_POINTS_DISCRETE)
        return size

    def _neighbourhood(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the indices of the trials to model, their features, and the trust radius."""
        trials = self.trials
        embed = self.subspace.embed
        d = self.subspace.dim
        size = self._size()
        own = self.indices
        indices = np.arange(len(trials.finished)) if own is None else np.array(own)
        usable = np.isfinite(trials.values) & self.subspace.contains(trials.points)
        indices = indices[usable[indices]]
        X = embed(trials.points[indices])
        if d < self.space.dim:  # points that differ only in idle variables would shrink the radius
            first = np.sort(np.unique(X, axis=0, return_index=True)[1])
            indices = indices[first]
            X = X[first]
        offsets = (X - embed(self.centre.u[None])) @ self.model.metric
        squares = squared_lengths(offsets)
        if self.noisy:
            n_inside = int(settings.RADIUS_SHARE_NOISY * size)
        else:
            n_inside = settings.RADIUS_POINTS_PER_VARIABLE * d + settings.RADIUS_EXTRA_POINTS
        radius = math.sqrt(np.sort(squares)[:n_inside][-1])
        near = np.arange(len(indices))
        if len(self.subspace.real) == d:  # far points would pass the local detail off as noise
            near = near[squares <= (settings.LOCAL_MAX_DISTANCE * radius) ** 2]
        values_rank = not (self.noisy or trials.violations.shape[1])
        values = trials.values[indices[near]] if values_rank else None
        near = near[choose_points(offsets[near], size, values=values)]
        radius = min(radius + TINY_RADIUS, settings.LOCAL_MAX_RADIUS * math.sqrt(d))
        return indices[near], X[near], radius

    def _fit(self, indices: np.ndarray, X: np.ndarray) -> int:
        """Update the model; return the extra steps that it took to catch up with old points."""
        steps = 0
        if self._never_fitted:
            wanted = len(indices) // settings.FIRST_FIT_POINTS_PER_STEP
            affordable = int(settings.FIRST_FIT_MAX_WORK / self.n_features**3)
            steps = min(wanted, affordable, settings.FIRST_FIT_MAX_STEPS)
            self._never_fitted = False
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
        violations = self.trials.scaled_violations[indices]
        groups = choose_constraints(
            violations, settings.MAX_MODELLED_CONSTRAINTS, settings.CONSTRAINT_REACH
        )
        given = np.isfinite(violations).all(axis=1)
        models = []
        for key, group in groups.items():
            y = violations[given][:, group].max(axis=1) / 2  # halved against overflow
            if np.ptp(y) > 0:  # a constant shows no way towards feasibility
                if key not in self._constraints:
                    self._constraints[key] = self._new_model(curved=True)
                self._constraints[key].fit(X[given], y, self.model.centre, steps)
                models.append(self._constraints[key])
        return models
