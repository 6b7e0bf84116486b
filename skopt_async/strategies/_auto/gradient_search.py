"""Quasi-Newton steps from gradients, and Gauss-Newton steps from Jacobians."""

import math

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.acquisition import PredictedGain
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.newton import Expectation, NewtonSearch
from skopt_async.surrogates._secant_model import SecantModel


class GradientSearch(NewtonSearch):
    """Follows a `SecantModel` in the real variables, while the gradients agree with the values."""

    def __init__(
        self, search: Strategy, evidence: Evidence, centre: Trial, indices: list[int] | None = None
    ) -> None:
        super().__init__(search, evidence, centre, indices)
        # Each trial tells as much as a whole simplex of values, so a few show its progress.
        self.window = settings.GRADIENT_WINDOW + self.workers // settings.WORKERS_PER_WINDOW_TRIAL
        self._last_gain = math.inf  # of the last step, if that was a full one and went well
        self._recheck: np.ndarray | None = None  # the step downhill after a check that disagreed
        self._model = SecantModel(self.subspace.columns(self.real))

    @property
    def informed(self) -> bool:
        return self.evidence.gradient(self.centre) is not None

    def update_model(self) -> SecantModel:
        centre = self.centre
        model = self._model
        gradient = self.evidence.gradient(centre)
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
        # Go a small share of the way, and stay well within the length where slopes are steady.
        share = settings.DOUBT_CHECK_SHARE
        radius = min(radius, settings.STEADY_SLOPE_LENGTH / share / 2)
        end = super().minimize(acquisition, start, axes, radius)
        return start + share * (end - start)

    def probes(self) -> np.ndarray | None:
        wanted = self._recheck is not None and self.untried(self._recheck) is not None
        return self._recheck if wanted else None

    def checks(self) -> np.ndarray:
        """Prefer flat directions: the slope away from a bound would hide a disagreement."""
        centre = self.centre.u
        U = self.space.repair(self.sphere(centre, settings.STATIONARY_CHECK_LENGTH), centre)
        slopes = (U - centre)[:, self.real] @ self._model.gradient
        return U[np.argsort(np.abs(slopes))]

    def prospect(self) -> float:
        return min(super().prospect(), settings.MAX_GAIN_AHEAD * self._last_gain)

    def learn(self, expected: Expectation, trial: Trial) -> None:
        base = expected.base
        step = trial.u - base.u
        gain = base.value - trial.value
        full_step = np.linalg.norm(step) < settings.FULL_STEP_SHARE * self.radius
        if expected.gain and full_step and gain > settings.POOR_RATIO * expected.gain:
            self._last_gain = max(gain, expected.gain)
        else:
            self._last_gain = math.inf

        old = self.evidence.gradient(base)
        new = self.evidence.gradient(trial)
        only_reals_moved = step.any() and not step[self.space.levels > 0].any()
        if old is None or new is None or not only_reals_moved:
            return
        agreed = self.evidence.agree(base.value, trial.value, old, new, step[self.real])
        if not agreed:  # it goes on until it is known which to believe
            self.converged = False
            self.stall_count = 0

        was_check = expected.gain == 0
        was_recheck = self._recheck is not None and np.allclose(self._recheck, trial.u, rtol=0)
        if was_check or was_recheck:
            # A rise on both sides shows a narrow well, and not a false stationary point.
            self.converged = agreed or (was_recheck and gain < 0)
            downhill = trial.u + step if gain > 0 else base.u - step
            self._recheck = None if self.converged else self.space.repair(downhill[None], base.u)

        fell_fast = trial.value < (1 - settings.GAUSS_NEWTON_FALL) * base.value
        if fell_fast and self.trials.residuals(trial) is not None:
            self._model.hessian[:] = 0  # so the next step takes the Gauss-Newton one
        elif not was_check:
            self._model.update(step[self.real], new - old)
