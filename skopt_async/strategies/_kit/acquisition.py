"""Join models and a goal, and find the point that is most worth evaluating."""

from collections.abc import Callable

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async.strategies._kit.goals import Goal
from skopt_async.strategies._kit.maximize import Effort, maximize
from skopt_async.strategies._kit.models import Models


def most_promising(
    trials: Observations,
    models: Models,
    goal: Goal | None,
    log_success: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    rng: np.random.Generator,
    effort: Effort,
) -> np.ndarray | None:
    """Return the unit point of most expected gain that may be evaluated, if there is one.

    The gain counts only if the evaluation gives a value and is feasible. Without a `goal`, as while
    nothing is feasible, that is all that counts.
    """

    def score(U: np.ndarray) -> np.ndarray:
        outputs, log_feasibility = models.predict(U)
        log_gain = 0.0 if goal is None else goal.log_gain(outputs)
        return log_feasibility + log_gain + log_success(U)

    candidates = maximize(trials.space, score, starts, rng, effort)
    return next((u for u in candidates if trials.problem.noisy or trials.find(u) is None), None)
