"""Quasi-Newton steps from gradients, and Gauss-Newton steps from Jacobians."""

import math

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.acquisition import PredictedGain
from skopt_async.strategies._auto.evidence import SHORT_STEP, Evidence
from skopt_async.strategies._auto.newton import POOR, NewtonSearch, Note
from skopt_async.surrogates._secant_model import SecantModel

FAST = 0.2  # while a sum of squares falls by this share, Gauss-Newton is best (Fletcher, Xu 1987)
CHECK_STEP = 1e-3  # from a stationary point, to see whether the values agree
CHECK_SHARE = 0.1  # of a Newton step, over which the slope hardly changes
WINDOW = 5  # trials by which to judge progress: each tells as much as a whole simplex of values
MAX_GAIN_AHEAD = 30  # times the gain of a full quasi-Newton step may still be to come


class GradientSearch(NewtonSearch):
    """Follows a `SecantModel` in the real variables, while the gradients agree with the values."""

    def __init__(
        self, search: Strategy, evidence: Evidence, centre: Trial, indices: list[int] | None = None
    ) -> None:
        super().__init__(search, evidence, centre, indices)
        self.window = WINDOW + self.workers // 2
        self._last_gain = math.inf
        self._recheck: np.ndarray | None = None  # the step downhill after a check that disagreed
        self._model = SecantModel(self.subspace.columns(self.real))

    @property
    def informed(self) -> bool:
        return self.evidence.gradient(self.centre) is not None

    def update_model(self) -> SecantModel:
        centre, model, gradient = self.centre, self._model, self.evidence.gradient(self.centre)
        assert gradient is not None
        model.move_to(self.space.embed(centre.u[None])[0], centre.value, gradient)
        if not model.hessian.any() and (hessian := self.evidence.gauss_newton(centre)) is not None:
            model.hessian = hessian
        return model

    def minimize(
        self, acquisition: PredictedGain, start: np.ndarray, axes: np.ndarray, radius: float
    ) -> np.ndarray:
        if not self.evidence.needs_short_step:
            return super().minimize(acquisition, start, axes, radius)
        end = super().minimize(acquisition, start, axes, min(radius, SHORT_STEP / CHECK_SHARE / 2))
        return start + CHECK_SHARE * (end - start)

    def probes(self) -> np.ndarray | None:
        wanted = self._recheck is not None and self.untried(self._recheck) is not None
        return self._recheck if wanted else None

    def checks(self) -> np.ndarray:
        """Prefer level directions: the slope away from a bound would hide a disagreement."""
        U = self.space.repair(self.sphere(self.centre.u, CHECK_STEP), self.centre.u)
        return U[np.argsort(np.abs((U - self.centre.u)[:, self.real] @ self._model.gradient))]

    def prospect(self) -> float:
        return min(super().prospect(), MAX_GAIN_AHEAD * self._last_gain)

    def learn(self, note: Note, trial: Trial) -> None:
        base, step = note.base, trial.u - note.base.u
        gain, full = base.value - trial.value, np.linalg.norm(step) < self.radius / 2
        went_well = note.gain and full and gain > POOR * note.gain
        self._last_gain = max(gain, note.gain or 0) if went_well else math.inf
        old, new = self.evidence.gradient(base), self.evidence.gradient(trial)
        if old is None or new is None or step[self.space.levels > 0].any() or not step.any():
            return
        s = step[self.real]
        again = self._recheck is not None and np.allclose(self._recheck, trial.u, rtol=0)
        if not (agreed := self.evidence.agree(base.value, trial.value, old, new, s)):
            self.converged, self.stall_count = False, 0  # until it is known which to believe
        if note.gain == 0 or again:
            # A rise on both sides shows a narrow well, and not a false stationary point.
            self.converged = agreed or (again and gain < 0)
            downhill = (trial.u + step if gain > 0 else base.u - step)[None]
            self._recheck = None if self.converged else self.space.repair(downhill, base.u)
        if self.evidence.residuals(trial) is not None and trial.value < (1 - FAST) * base.value:
            self._model.hessian[:] = 0  # so the next step takes the Gauss-Newton one
        elif note.gain != 0:
            self._model.update(s, new - old)
