"""Newton steps on a model of the residuals."""

from copy import copy

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.selection import choose_points
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.acquisition import PredictedGain
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.newton import Expectation, NewtonSearch
from skopt_async.strategies._common.candidates import perturb
from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._residual_model import ResidualModel, reduce_dimension


class ResidualSearch(NewtonSearch):
    """Follows a `ResidualModel`, for as long as it predicts no worse than the value's own model."""

    def __init__(
        self, search: Strategy, evidence: Evidence, centre: Trial, indices: list[int] | None = None
    ) -> None:
        super().__init__(search, evidence, centre, indices)
        self._model = ResidualModel(self.n_features, self.noisy)
        self._fitted: tuple[int, Trial] | None = None  # the number of results, and the centre
        self._near: list[Trial] = []  # the trials in the model

    @property
    def informed(self) -> bool:
        return self.evidence.trusts_residuals and self.trials.residuals(self.centre) is not None

    def update_model(self) -> ResidualModel:
        if self.noisy:
            self.move_to(self._predicted_best()[0])
        self._fit_residuals()
        return self._model

    def probes(self) -> np.ndarray | None:
        centre = self.centre.u
        d = self.space.dim
        if len(self._near) <= d:  # too few for a Jacobian
            axes = np.eye(d)[self.rng.permutation(d)]
            return centre + settings.FIRST_PROBE_LENGTH * np.vstack([axes, -axes])
        wanted = self.n_poor >= settings.POOR_STEPS_PER_PROBE
        if self.noisy and not wanted:  # no step is judged poor under noise, so lots are drawn
            period = settings.STEPS_PER_PROBE_NOISY
            wanted = bool(self.rng.integers(period) == period - 1)
        if not wanted:
            return None
        self.n_poor = 0
        return self.sphere(centre, self.radius)

    def checks(self) -> np.ndarray:
        self.radius /= settings.RADIUS_SHRINK
        if self.radius < settings.CONVERGED_RADIUS and not self.noisy:
            self.converged = True
        return self.sphere(self.centre.u, self.radius)

    def choose_probe(self, U: np.ndarray) -> np.ndarray | None:
        """Take the point that the model knows least of, counting the pending ones as seen."""
        embed = self.space.embed
        pending = self.trials.pending_points
        pending = pending[
            np.argsort(squared_lengths(pending - U[0]))[: settings.MAX_PENDING_POINTS]
        ]
        unknown = self._model.uncertainty(embed(U), embed(pending))
        return self.untried(U[np.argsort(-unknown, kind="stable")])

    def starts(self, acquisition: PredictedGain, radius: float) -> np.ndarray:
        """Try a few changes of the discrete variables too, since the model covers them."""
        space = self.space
        centre = self.centre.u
        if len(self.real) == space.dim:
            return centre[None]
        # Integers are first solved for as if they were real, for a long stride.
        stride = self.minimize(acquisition, centre, np.flatnonzero(~space.categorical), radius)
        jumps = perturb(space, centre, settings.JUMP_SIZE, 0, settings.JUMP_CANDIDATES, self.rng)
        U = np.vstack([space.repair(stride[None], centre), jumps])
        U[:, self.real] = centre[self.real]
        U = U[(centre != U).any(axis=1)]
        best = np.argsort(self._model.values(space.embed(U)))[: settings.SOLVED_JUMPS]
        return np.vstack([centre, U[:1], U[best]])

    def predictions(self, u: np.ndarray) -> tuple[float, float] | None:
        if self.trials.residuals(self.centre) is None:
            return None
        self._fit_residuals()
        if len(self._near) <= self.space.dim:
            return None
        x = self.space.embed(u[None])
        by_residuals = float(self._model.values(x)[0])
        by_value = float(self.model.warp.undo(self.model.mean(x)[0]))
        return by_residuals, by_value

    def learn(self, expected: Expectation, trial: Trial) -> None:
        if expected.predictions is not None and np.isfinite(trial.value):
            self.evidence.compare(trial.value, *expected.predictions)

    def estimate(self) -> tuple[Trial, float]:
        if not self.informed:
            return super().estimate()
        scratch = copy(self)
        scratch._model = copy(self._model)
        return scratch._predicted_best()

    def _fit_residuals(self) -> None:
        """Fit the model to the nearest trials that have residuals, whichever step made them."""
        trials = self.trials
        state = (len(trials.finished), self.centre)
        if self._fitted == state:
            return
        X = self.space.embed(trials.points)
        centre = self.space.embed(self.centre.u[None])[0]
        indices = np.flatnonzero(trials.has_residuals)
        offsets = (X[indices] - centre) * self._model.stretch
        near = indices[choose_points(offsets, self._residual_size())]
        self._near = [trials.finished[index] for index in near]
        self._model.fit(X[near], reduce_dimension([*map(trials.residuals, self._near)]), centre)
        self._fitted = state

    def _residual_size(self) -> int:
        """Return how many trials to fit the residuals to."""
        d = self.n_features
        if self.noisy:
            size = settings.RESIDUAL_POINTS_NOISY
        else:
            size = min(settings.RESIDUAL_POINTS_PER_FEATURE * d, settings.RESIDUAL_MAX_POINTS)
        size = max(size, settings.RESIDUAL_MIN_POINTS_PER_FEATURE * d)
        return size + settings.RESIDUAL_EXTRA_POINTS

    def _predicted_best(self) -> tuple[Trial, float]:
        """Under noise, return the trial with the least prediction, and its expected value."""
        self._fit_residuals()
        near = self._near
        predicted = self._model.values(self.space.embed(np.array([trial.u for trial in near])))
        order = best_first(np.array([trial.rank[0] for trial in near]), predicted)
        # The squares of the noise add to the sum, and the best few trials show by how much.
        noise = np.median([near[i].value - predicted[i] for i in order[: self.window]])
        return near[order[0]], max(float(predicted[order[0]] + noise), 0)
