"""Models of a finished run, to look at."""

from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._state.history import (
    History,
    conditions_of,
    objectives_of,
    select,
    sign_of,
    variables_of,
)
from skopt_async.space import Categorical, Integer, Real
from skopt_async.space._encoding import Encoding
from skopt_async.space._transforms import transform_of
from skopt_async.space._variables import Variable, is_number

MAX_FITTED = 1000  # points; the fit's time grows with the cube of this
LARGEST = 1e240  # value that matplotlib's contours take
SKEWED = 20  # positive values whose largest is this many medians are taken to be on a log scale


class Surface:
    """The objective and its expensive constraints, fitted to the completed evaluations.

    Attributes
    ----------
    history : History
        The evaluations that lie within the bounds and choices.
    names : list or None
    encoding : Encoding
    points : ndarray of shape (n, variables)
        The encoded point of each evaluation of the history.
    """

    def __init__(self, history: History) -> None:
        if objectives_of(history).several:
            raise ValueError("plot_objective shows one objective. For several, use plot_pareto.")
        self.names, known = variables_of(history)
        self.history = history = select(history, lambda each: _within(each.x, self.names, known))
        completed = np.flatnonzero([each.status == Status.COMPLETED for each in history])
        if len(completed) < 2:
            raise ValueError(
                f"plot_objective needs at least 2 completed evaluations; got {len(completed)}."
            )
        y, conditions = np.clip(history.y, -LARGEST, LARGEST), conditions_of(history)
        keys = self.names or range(len(known))
        rows = [each.x if self.names else dict(enumerate(each.x)) for each in history]
        variables = [
            each or _guess([x[key] for x in rows if key in x] or [0])
            for each, key in zip(known, keys, strict=True)
        ]
        self.encoding = Encoding(self.names, variables, conditions)
        if not self.encoding.dim:
            raise ValueError("plot_objective needs a variable that is not fixed.")
        self.points = np.array([self.encoding.read_point(each.x) for each in history])
        ranked = completed[np.argsort(sign_of(history) * y[completed])]
        fitted = ranked[np.unique(np.linspace(0, len(ranked) - 1, MAX_FITTED).astype(int))]
        self._values = _Model(self._features(self.points[fitted]), y[fitted], y[fitted[0]], 0.5)
        given = [(index, history[index].violation) for index in fitted]
        measured = [index for index, each in given if each is not None and np.isfinite(each).all()]
        features = self._features(self.points[measured])
        violations = np.array([history[index].violation for index in measured])
        self._violations = [_Model(features, column, 0, 0.95) for column in violations.T]

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the fitted objective."""
        return self._values(self._features(points))

    def violation(self, points: np.ndarray) -> np.ndarray:
        """Return the largest fitted violation; negative where there is none."""
        features = self._features(points)
        return np.max([np.full(len(points), -np.inf), *(m(features) for m in self._violations)], 0)

    def _features(self, points: np.ndarray) -> np.ndarray:
        return self.encoding.embed(self.encoding.to_unit(points))


class _Model:
    """A smoothing spline. Values beyond the `share` nearest `origin` are drawn in first."""

    def __init__(
        self, features: np.ndarray, values: np.ndarray, origin: float, share: float
    ) -> None:
        from skopt_async.surrogates import RBFRegressor

        gaps = np.abs(values - origin)
        self.origin, self.scale = origin, 3 * np.quantile(gaps, share) or gaps.max() or 1
        warped = np.arcsinh((values - origin) / self.scale)
        self.range = warped.min(), warped.max()
        self.spline = RBFRegressor(eta="auto", bounds=(0, 1)).fit(features, warped)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        warped = np.clip(self.spline.predict(features), *self.range)
        return self.origin + self.scale * np.sinh(warped)


def _within(x: Any, names: list[Any] | None, variables: list[Variable | None]) -> bool:
    """Say whether a point is in the space, which an earlier run's need not be."""
    values = dict(enumerate(x)) if names is None else x
    try:
        pairs = zip(names or range(len(variables)), variables, strict=True)
        known = [(each, values[key]) for key, each in pairs if each and key in values]
        return all(v.low <= transform_of(v).number(value) <= v.high for v, value in known)
    except ValueError:
        return False


def _guess(values: list[Any]) -> Variable:
    """Make a variable from its values, where a checkpoint holds only its description."""
    if not all(map(is_number, values)):
        return Categorical({(type(each), repr(each)): each for each in values}.values())
    log = min(values) > 0 and max(values) > SKEWED * np.median(values)
    kind: Any = Integer if all(value == int(value) for value in values) else Real
    return kind(min(values), max(values), log=log)
