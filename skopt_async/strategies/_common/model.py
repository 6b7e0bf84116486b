"""A surrogate kept in step with the trials."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from skopt_async._search.observations import Observations
from skopt_async.space import Space
from skopt_async.surrogates._rbf import RBFRegressor, predict_with_distances

ORDINARY = 2.0**100  # values beyond it, or all below its inverse, are scaled before a fit
PROBE_POINTS = 30


class Model:
    """One surrogate, of the objective or of one expensive constraint.

    Attributes
    ----------
    estimator : regressor
        Always the same object, so that it can warm-start.
    indices : ndarray of int
        The finished trials that it knows.
    scale : float
        It is fitted to the values divided by this: 1 unless their squares could overflow or vanish.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator, self.indices, self.scale = estimator, np.empty(0, dtype=int), 1.0

    def update(self, trials: Observations, indices: np.ndarray, values: np.ndarray) -> None:
        """Make it know exactly these `indices`, of the trials' points and of `values`."""
        indices = indices[np.isfinite(values[indices])]
        known = len(self.indices)
        extends = np.array_equal(indices[:known], self.indices)
        if not len(indices) or (extends and known == len(indices)):
            return
        largest = np.abs(values[indices]).max()
        ordinary = largest == 0 or 1 / ORDINARY < largest < ORDINARY
        scale = 1.0 if ordinary else float(np.ldexp(0.5, np.frexp(largest)[1]))
        exact = getattr(self.estimator, "exact_partial_fit", False)
        in_place = exact and extends and known and scale == self.scale
        news = indices[known:] if in_place else indices
        learn = self.estimator.partial_fit if in_place else self.estimator.fit
        self.indices = indices[:0]  # if learning raises, the next call starts afresh
        learn(trials.space.embed(trials.points[news]), values[news] / scale)
        self.indices, self.scale = indices, scale

    def predict(self, features: np.ndarray) -> np.ndarray:
        """Predict, in units of `scale`."""
        return np.ravel(self.estimator.predict(features))

    def survey(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Predict, with the distances to the nearest known point if the surrogate has them."""
        if type(self.estimator) is RBFRegressor:
            return predict_with_distances(self.estimator, features)
        return self.predict(features), None


def parts_of(surrogate: Any, kind: type) -> list[Any]:
    """List the regressors of one kind in a surrogate, which may be a wrapper or a pipeline."""
    parts = [surrogate, *surrogate.get_params().values()]
    return [part for part in parts if isinstance(part, kind)]


def try_out(surrogate: Any, space: Space, check: Callable[[Any, np.ndarray], None]) -> None:
    """Fit a copy to made-up data, so that a bad surrogate fails before any evaluation is spent."""
    rng = np.random.default_rng(0)
    features = space.embed(space.snap(rng.random((PROBE_POINTS, space.dim))))
    copy = clone(surrogate)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy.fit(features, 1 + np.square(features - 0.3).sum(axis=1))
        copy.predict(features[:2])
        check(copy, features[:2])
