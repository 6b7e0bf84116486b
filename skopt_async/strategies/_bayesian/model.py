"""A model that knows its uncertainty, kept in step with the trials at a bounded cost."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from skopt_async._search.observations import Observations
from skopt_async._search.penalties import find_penalties
from skopt_async.strategies._common.model import Model
from skopt_async.surrogates._gaussian_process import GPRegressor, with_pending
from skopt_async.surrogates._gp.warping import compress

RETUNE = 0.1  # share of new points at which hyperparameters are learned again: fit against time


class ProbabilisticSurrogate(Model):
    """A `Model` whose estimator gives a standard deviation.

    High values of the `objective`, and values of a constraint far from 0, count by their
    logarithm. A few huge ones then neither set the length scales nor drown the differences that
    matter.
    """

    def __init__(self, estimator: Any, objective: bool) -> None:
        super().__init__(estimator)
        self._objective = objective
        # An estimator that is only ever updated cannot follow a median that moves.
        self._compress = not getattr(estimator, "exact_partial_fit", False)
        self._tuned_on = self.indices
        if process := _process_in(estimator):
            self._max_iter, process.warm_start = process.max_iter, True

    def update(self, trials: Observations, indices: np.ndarray, values: np.ndarray) -> None:
        """Fit it to exactly the trials of these indices, with their entries of `values`."""
        indices = indices[np.isfinite(values[indices])]
        if not len(indices) or np.array_equal(indices, self.indices):
            return
        if self._compress and trials.best:
            known = values[indices]
            # A penalty counts as the worst of the other values, so that it still repels.
            is_penalty = find_penalties(trials.points[indices], known)
            known = np.minimum(known, known[~is_penalty].max())
            values = values.copy()
            if self._objective:  # the best feasible value may be a high one
                values[indices] = compress(known, keep=trials.best.value)
            else:
                values[indices] = np.sign(known) * compress(np.abs(known))
        if process := _process_in(self.estimator):
            stale = np.isin(indices, self._tuned_on, invert=True).mean() >= RETUNE
            process.max_iter = self._max_iter if stale else 0
            self._tuned_on = indices if stale else self._tuned_on
        super().update(trials, indices, values)
        self._features = trials.space.embed(trials.points[indices])
        self._values = values[indices] / self.scale

    def with_pending(self, unknown: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the kriging believer of `unknown`, as a predictor of mean and deviation."""
        estimator = self.estimator
        if type(estimator) is GPRegressor:
            estimator = with_pending(estimator, unknown)
        elif len(unknown):  # any other must be refitted to its own predictions
            estimator = deepcopy(estimator)
            if process := _process_in(estimator):
                process.max_iter = 0
            values = np.concatenate([self._values, self.predict(unknown)])
            estimator.fit(np.concatenate([self._features, unknown]), values)

        def predict(features: np.ndarray) -> np.ndarray:
            return np.reshape(estimator.predict(features, return_std=True), (2, -1)) * self.scale

        return predict


def _process_in(estimator: Any) -> GPRegressor | None:
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    return estimator if isinstance(estimator, GPRegressor) else None
