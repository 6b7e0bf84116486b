"""Models of a finished run, to look at."""

from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._state.history import History, select, sign_of, variables_of
from skopt_async.space import Categorical, Integer, Real, Space
from skopt_async.space._space import encoding_of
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
    space : Space
    encoding : Encoding
    points : ndarray of shape (n, variables)
        The encoded point of each evaluation of the history.
    """

    def __init__(self, history: History) -> None:
        self.names, known = variables_of(history)
        self.history = history = select(history, lambda each: _within(each.x, self.names, known))
        completed = np.flatnonzero([each.status == Status.COMPLETED for each in history])
        if len(completed) < 2:
            raise ValueError(
                f"plot_objective needs at least 2 completed evaluations; got {len(completed)}."
            )
        table, y = history.X, np.clip(history.y, -LARGEST, LARGEST)
        self.space = Space(
            [each or _guess(column) for each, column in zip(known, table.T, strict=True)]
        )
        self.encoding = encoding_of(self.space)
        if not self.space.dim:
            raise ValueError("plot_objective needs a variable that is not fixed.")
        self.points = np.array([self.encoding.read_point(x) for x in table])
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
        return self.space.embed(self.encoding.to_unit(points))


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
    values = x if names is None else [x[name] for name in names]
    try:
        known = [(each, value) for each, value in zip(variables, values, strict=True) if each]
        return all(v.low <= transform_of(v).number(value) <= v.high for v, value in known)
    except ValueError:
        return False


def _guess(column: np.ndarray) -> Variable:
    """Make a variable from its values, where a checkpoint holds only its description."""
    values: list[Any] = column.tolist()
    if not all(map(is_number, values)):
        return Categorical({(type(each), repr(each)): each for each in values}.values())
    log = min(values) > 0 and max(values) > SKEWED * np.median(values)
    kind: Any = Integer if all(value == int(value) for value in values) else Real
    return kind(min(values), max(values), log=log)
