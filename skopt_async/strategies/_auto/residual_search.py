"""Newton steps on a model of the residuals."""

from copy import copy

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.acquisition import PredictedGain
from skopt_async.strategies._auto.candidates import JUMP_SIZE, JUMPS
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.newton import NewtonSearch, Note
from skopt_async.strategies._auto.trust_region import MAX_PENDING, MIN_RADIUS, NOISY_MODELLED
from skopt_async.strategies._common.candidates import perturb
from skopt_async.surrogates._gp.kernels import squared_lengths
from skopt_async.surrogates._residual_model import ResidualModel, compress

FIRST_PROBE = 0.1  # the step along each axis that gives the first Jacobian
MODELLED_PER_FEATURE, MAX_MODELLED = 5, 300  # second derivatives against cost
MAX_POOR = 2  # steps in a row, before a point is spent on the model's geometry
SOLVED_JUMPS = 2  # the likeliest changes of a discrete variable, for which the rest is solved


class ResidualSearch(NewtonSearch):
    """Follows a `ResidualModel`, for as long as it predicts no worse than the value's own model."""

    def __init__(
        self, search: Strategy, evidence: Evidence, centre: Trial, indices: list[int] | None = None
    ) -> None:
        super().__init__(search, evidence, centre, indices)
        self._model = ResidualModel(self.n_features, self.noisy)
        self._fitted: tuple[int, Trial] | None = None  # the number of results, and the centre
        self._near: list[Trial] = []

    @property
    def informed(self) -> bool:
        return self.evidence.trusts_residuals and self.evidence.residuals(self.centre) is not None

    def update_model(self) -> ResidualModel:
        if self.noisy:
            self.move_to(self._predicted_best()[0])
        self._fit_residuals()
        return self._model

    def probes(self) -> np.ndarray | None:
        centre, d = self.centre.u, self.space.dim
        if len(self._near) <= d:
            axes = np.diag(self.step_scales)[self.rng.permutation(d)]
            return centre + FIRST_PROBE * np.vstack([axes, -axes])
        if self.n_poor < MAX_POOR and not (self.noisy and self.rng.integers(2)):
            return None
        self.n_poor = 0
        return self.sphere(centre, self.radius)

    def checks(self) -> np.ndarray:
        self.radius /= 2
        self.converged |= self.radius < MIN_RADIUS and not self.noisy
        return self.sphere(self.centre.u, self.radius)

    def choose_probe(self, U: np.ndarray) -> np.ndarray | None:
        """Take the point that the model knows least of, counting the pending ones as seen."""
        embed, pending = self.space.embed, self.trials.pending_points
        pending = pending[np.argsort(squared_lengths(pending - U[0]))[:MAX_PENDING]]
        unknown = self._model.uncertainty(embed(U), embed(pending))
        return self.untried(U[np.argsort(-unknown, kind="stable")])

    def starts(self, acquisition: PredictedGain, radius: float) -> np.ndarray:
        """Try a few changes of the discrete variables too, since the model covers them."""
        space, centre = self.space, self.centre.u
        if len(self.real) == space.dim:
            return centre[None]
        # Integers are first solved for as if they were real, for a long stride.
        stride = self.minimize(acquisition, centre, np.flatnonzero(~space.categorical), radius)
        jumps = perturb(space, centre, JUMP_SIZE, 0, JUMPS, self.rng)
        U = np.vstack([space.repair(stride[None], centre), jumps])
        U[:, self.real] = centre[self.real]
        U = U[(centre != U).any(axis=1)]
        best = np.argsort(self._model.values(space.embed(U)))[:SOLVED_JUMPS]
        return np.vstack([centre, U[:1], U[best]])

    def predictions(self, u: np.ndarray) -> tuple[float, float] | None:
        if self.evidence.residuals(self.centre) is None:
            return None
        self._fit_residuals()
        if len(self._near) <= self.space.dim:
            return None
        x = self.space.embed(u[None])
        return float(self._model.values(x)[0]), float(self.model.warp.undo(self.model.mean(x)[0]))

    def learn(self, note: Note, trial: Trial) -> None:
        if note.predictions is not None and np.isfinite(trial.value):
            self.evidence.compare(trial.value, *note.predictions)

    def estimate(self) -> tuple[Trial, float]:
        if not self.informed:
            return super().estimate()
        scratch = copy(self)
        scratch._model = copy(self._model)
        return scratch._predicted_best()

    def _fit_residuals(self) -> None:
        """Fit the model to the nearest trials that have residuals, whichever step made them."""
        trials, embed, d = self.trials, self.space.embed, self.n_features
        if self._fitted == (state := (len(trials.finished), self.centre)):
            return
        X, centre = embed(trials.points), embed(self.centre.u[None])[0]
        size = NOISY_MODELLED if self.noisy else min(MODELLED_PER_FEATURE * d, MAX_MODELLED)
        near, rows = [], []
        for at in np.argsort(squared_lengths((X - centre) * self._model.stretch), kind="stable"):
            if (residuals := self.evidence.residuals(trials.finished[at])) is not None:
                near.append(at)
                rows.append(residuals)
            if len(near) == max(size, 2 * d) + 2:
                break
        self._model.fit(X[near], compress(rows), centre)
        self._fitted, self._near = state, [trials.finished[index] for index in near]

    def _predicted_best(self) -> tuple[Trial, float]:
        """Under noise, return the trial with the least prediction, and its expected value."""
        self._fit_residuals()
        near = self._near
        predicted = self._model.values(self.space.embed(np.array([trial.u for trial in near])))
        order = best_first(np.array([trial.rank[0] for trial in near]), predicted)
        # The squares of the noise add to the sum, and the best few trials show by how much.
        noise = np.median([near[i].value - predicted[i] for i in order[: self.window]])
        return near[order[0]], max(float(predicted[order[0]] + noise), 0)
