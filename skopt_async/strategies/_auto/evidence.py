"""What results tell besides their values, and whether that can be trusted."""

import math
from typing import Any

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async._search.trials import Trial
from skopt_async._utils.warn import warn
from skopt_async.strategies._auto import settings

RESOLUTION = 1e-6  # relative; a smaller change of the value may be rounding, in single precision


class Evidence:
    """Gives the gradients of trials in the search's terms, and says whether to trust residuals.

    `idle` marks the coordinates that screening has found to have next to no effect.
    """

    def __init__(self, trials: Observations) -> None:
        self._trials = trials
        self._advantage = settings.FIRST_ADVANTAGE
        self._disagreements = 0
        self._last_ratio = math.nan  # of the mean slope along a step to the change of value
        encoding = trials.encoding
        self.idle = np.zeros(encoding.dim, bool)
        self._real = encoding.free[encoding.levels == 0]

    def gradient(self, trial: Trial) -> np.ndarray | None:
        """Return the gradient of a trial's value by the real coordinates, if it can be trusted."""
        trials = self._trials
        outcome = trials.outcome(trial)
        given_up = self._disagreements >= settings.MAX_DISAGREEMENTS
        if outcome.jac is None or given_up or not len(self._real):
            return None
        gradient = outcome.jac
        if (residuals := outcome.residuals) is not None:
            gradient = 2 * (trials.problem.loss.terms(residuals)[1] * residuals) @ gradient
        gradient = trials.sign * gradient[self._real] * self._slopes(trial)
        return gradient if np.isfinite(gradient).all() else None

    def gauss_newton(self, trial: Trial) -> np.ndarray | None:
        """Return ``2 J^T W J`` for a trial that has a gradient, if that came from a Jacobian."""
        outcome: Any = self._trials.outcome(trial)
        if self._trials.residuals(trial) is None:
            return None
        J = outcome.jac[:, self._real] * self._slopes(trial)
        return 2 * (J.T * self._trials.problem.loss.terms(outcome.residuals)[1]) @ J

    def _slopes(self, trial: Trial) -> np.ndarray:
        """Return the derivative of each real variable by its coordinate."""
        return self._trials.encoding.slopes(self._trials.encoded(trial)[None])[0][self._real]

    @property
    def trusts_residuals(self) -> bool:
        return self._advantage > settings.MIN_ADVANTAGE

    def compare(self, value: float, by_residuals: float, by_value: float) -> None:
        """Weigh the two models by how well each predicted a value."""
        floor = RESOLUTION * abs(value)
        value_error = abs(value - by_value) + floor
        residual_error = abs(value - by_residuals) + floor
        beyond_rounding = max(value_error, residual_error) > 2 * floor
        if beyond_rounding and min(value_error, residual_error) > 0:
            cap = settings.MAX_ADVANTAGE_TERM
            term = np.clip(math.log(value_error) - math.log(residual_error), -cap, cap)
            self._advantage += (term - self._advantage) / settings.ADVANTAGE_MEMORY

    @property
    def needs_short_step(self) -> bool:
        """Whether the next step should be short, to settle whether gradients are given up."""
        return self._disagreements == settings.MAX_DISAGREEMENTS - 1

    def agree(
        self, old: float, new: float, g_old: np.ndarray, g_new: np.ndarray, step: np.ndarray
    ) -> bool:
        """Check a step's change of value against the slopes along it, at its two ends.

        Over a short step the change lies between them, even across a kink. Over any step, a wrong
        factor shows as a steady ratio to their mean. An exponential or a narrow well can give these
        signs too, so the last disagreement must be over a step whose two slopes are alike, or that
        fell where they rise.
        """
        slopes = (float(g_old @ step), float(g_new @ step))
        length = np.linalg.norm(step)
        change = new - old
        size = max(abs(change), *map(abs, slopes))
        # The values may be rounded, and the gradients finite differences.
        if not change or size <= RESOLUTION * abs(old) or length < RESOLUTION:
            if self.needs_short_step:
                self._disagreements -= 1
            return True
        mismatch = settings.GRADIENT_MISMATCH
        ratio = sum(slopes) / 2 / change
        close = abs(ratio - 1) < mismatch
        wrong_factor = abs(ratio - self._last_ratio) < settings.STEADY_RATIO_MISMATCH * abs(ratio)
        self._last_ratio = ratio
        outside = max(min(slopes) - change, change - max(slopes)) > mismatch * size
        wrong_slope = outside and length < settings.STEADY_SLOPE_LENGTH
        if close or not (wrong_slope or wrong_factor):
            if self.needs_short_step or (close and self._disagreements > 0):
                self._disagreements -= 1
            return True
        slopes_alike = math.isclose(*slopes, rel_tol=mismatch)
        fell_uphill = change < 0 < sum(slopes)
        conclusive = wrong_slope and (slopes_alike or fell_uphill)
        if self.needs_short_step and not conclusive:
            self._disagreements -= 1
        else:
            self._disagreements += 1
        if self._disagreements == settings.MAX_DISAGREEMENTS:
            warn(
                f"The gradient disagrees with the values: over one step the value changed by "
                f"{self._trials.sign * change:.3g}, but the gradient gives "
                f"{self._trials.sign * sum(slopes) / 2:.3g}. The search goes on without it. "
                "Check it with scipy.optimize.check_grad."
            )
        return False
