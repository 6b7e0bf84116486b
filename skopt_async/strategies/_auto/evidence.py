"""What results tell besides their values, and whether that can be trusted."""

import math
from typing import Any

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async._search.trials import Trial
from skopt_async._utils.warn import warn

# The advantage is a running mean of log(error of the value's model / error of the residuals').
# The latter is judged at its own minimum, where it errs most, so it may fall a little behind.
FIRST_ADVANTAGE, MIN_ADVANTAGE = 1.0, -0.7
MAX_LOG_RATIO, MEMORY = 2.0, 15  # so that no one trial decides: quick against steady
RESOLUTION = 1e-6  # relative; a smaller change of the value may be rounding, in single precision
SHORT_STEP = 0.02  # over which the slope should change steadily
MISMATCH = 0.2  # relative, between a change of the value and what the gradients make of it
MAX_DISAGREEMENTS = 4  # net of agreements, before the gradients are given up


class Evidence:
    """Gives the residuals and gradients of trials, in the search's terms.

    `idle` marks the coordinates that screening has found to have next to no effect.
    """

    def __init__(self, trials: Observations) -> None:
        self._trials = trials
        self._advantage = FIRST_ADVANTAGE
        self._disagreements, self._last_ratio = 0, math.nan
        encoding = trials.encoding
        self.idle = np.zeros(encoding.dim, bool)
        self._real = encoding.free[encoding.levels == 0]

    def residuals(self, trial: Trial) -> np.ndarray | None:
        """Return residuals whose plain sum of squares is the trial's value, if it has any."""
        residuals, loss = self._trials.outcome(trial).residuals, self._trials.problem.loss
        if residuals is None or self._trials.sign < 0:
            return None
        if loss.is_linear:
            return residuals
        return np.sign(residuals) * np.sqrt(np.maximum(loss.terms(residuals)[0], 0))

    def gradient(self, trial: Trial) -> np.ndarray | None:
        """Return the gradient of a trial's value by the real coordinates, if it can be trusted."""
        trials, outcome = self._trials, self._trials.outcome(trial)
        if outcome.jac is None or self._disagreements >= MAX_DISAGREEMENTS or not len(self._real):
            return None
        gradient = outcome.jac
        if (residuals := outcome.residuals) is not None:
            gradient = 2 * (trials.problem.loss.terms(residuals)[1] * residuals) @ gradient
        gradient = trials.sign * gradient[self._real] * self._slopes(trial)
        return gradient if np.isfinite(gradient).all() else None

    def gauss_newton(self, trial: Trial) -> np.ndarray | None:
        """Return ``2 J^T W J`` for a trial that has a gradient, if that came from a Jacobian."""
        outcome: Any = self._trials.outcome(trial)
        if self.residuals(trial) is None:
            return None
        J = outcome.jac[:, self._real] * self._slopes(trial)
        return 2 * (J.T * self._trials.problem.loss.terms(outcome.residuals)[1]) @ J

    def _slopes(self, trial: Trial) -> np.ndarray:
        """Return the derivative of each real variable by its coordinate."""
        return self._trials.encoding.slopes(self._trials.encoded(trial)[None])[0][self._real]

    @property
    def trusts_residuals(self) -> bool:
        return self._advantage > MIN_ADVANTAGE

    def compare(self, value: float, by_residuals: float, by_value: float) -> None:
        """Weigh the two models by how well each predicted a value."""
        floor = RESOLUTION * abs(value)
        errors = abs(value - by_value) + floor, abs(value - by_residuals) + floor
        if max(errors) > 2 * floor and min(errors) > 0:
            ratio = np.clip(
                math.log(errors[0]) - math.log(errors[1]), -MAX_LOG_RATIO, MAX_LOG_RATIO
            )
            self._advantage += (ratio - self._advantage) / MEMORY

    @property
    def needs_short_step(self) -> bool:
        """Whether the next step should be short, to settle whether gradients are given up."""
        return self._disagreements == MAX_DISAGREEMENTS - 1

    def agree(
        self, old: float, new: float, g_old: np.ndarray, g_new: np.ndarray, step: np.ndarray
    ) -> bool:
        """Check a step's change of value against the slopes along it, at its two ends.

        Over a short step the change lies between them, even across a kink. Over any step, a wrong
        factor shows as a steady ratio to their mean. An exponential or a narrow well can give these
        signs too, so the last disagreement must be over a step whose two slopes are alike, or that
        fell where they rise.
        """
        slopes, length = (float(g_old @ step), float(g_new @ step)), np.linalg.norm(step)
        change, size = new - old, max(abs(new - old), *map(abs, slopes))
        # The values may be rounded, and the gradients finite differences.
        if not change or size <= RESOLUTION * abs(old) or length < RESOLUTION:
            self._disagreements -= self.needs_short_step
            return True
        ratio = sum(slopes) / 2 / change
        close = abs(ratio - 1) < MISMATCH
        steady = abs(ratio - self._last_ratio) < MISMATCH / 4 * abs(ratio)
        self._last_ratio = ratio
        outside = max(min(slopes) - change, change - max(slopes)) > MISMATCH * size
        wrong = outside and length < SHORT_STEP
        if close or not (wrong or steady):
            self._disagreements -= self.needs_short_step or (close and self._disagreements > 0)
            return True
        plainly = wrong and (math.isclose(*slopes, rel_tol=MISMATCH) or change < 0 < sum(slopes))
        self._disagreements += 1 if plainly or not self.needs_short_step else -1
        if self._disagreements == MAX_DISAGREEMENTS:
            warn(
                f"The gradient disagrees with the values: over one step the value changed by "
                f"{self._trials.sign * change:.3g}, but the gradient gives "
                f"{self._trials.sign * sum(slopes) / 2:.3g}. The search goes on without it. "
                "Check it with scipy.optimize.check_grad."
            )
        return False
