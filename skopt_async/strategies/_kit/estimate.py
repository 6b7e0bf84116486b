"""The front under noise: that of the predicted values at the evaluated points."""

import numpy as np

from skopt_async._core.objectives import Objectives
from skopt_async._core.ranking import Front
from skopt_async._search.observations import Observations
from skopt_async.strategies._kit.main_effects import MIN_RESULTS, MainEffectsModel, lift
from skopt_async.strategies._kit.models import Models

MAX_POINTS = 500  # in the models of an estimate; larger averages more of a long run, and is slower


def predicted_front(trials: Observations, models: Models, indices: np.ndarray) -> Front[int]:
    """Return the front of the medians at these finished trials, whose violations are as seen."""
    indices = indices.astype(int)
    outputs = models.predict(trials.points[indices])[0]
    medians = np.column_stack([each.quantile(0) for each in outputs])
    front = Front[int](Objectives(trials.problem.objectives.maximize))
    for index, values in zip(indices.tolist(), medians, strict=True):
        front.add(index, (trials.max_violations[index], values), index)
    return front


def estimate_front(trials: Observations) -> Front[int] | None:
    """Model the results afresh, whichever method chose them; None if they are too few.

    The front's members are indices of finished trials, and less is better in its values.
    """
    usable = np.flatnonzero(trials.ordinary)
    if len(usable) < MIN_RESULTS or not trials.space.dim:
        return None
    # Of a long run it takes the observed front, and the latest results, which lie nearest to it.
    observed = np.intersect1d(trials.front.members, usable)[-MAX_POINTS // 2 :]
    indices = np.union1d(observed, usable[len(observed) - MAX_POINTS :]).astype(int)
    X = trials.space.embed(trials.points[indices])
    outputs = [MainEffectsModel.fitted_to_noisy(X, y) for y in trials.objective_values[indices].T]
    models = Models(outputs, [], lambda U: lift(trials.space.embed(U)))
    front = predicted_front(trials, models, indices)
    # What is too large to model may still be best in another objective.
    for index in np.setdiff1d(trials.front.members, usable).tolist():
        front.add(index, (0.0, trials.objective_values[index]), index)
    return front
