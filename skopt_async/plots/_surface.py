"""Models of a finished run, to look at."""

from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._state.history import History
from skopt_async.space import Categorical, Integer, Real, Space
from skopt_async.space._variables import Variable, is_number

MAX_FITTED = 1000  # points; the fit's time grows with the cube of this
LARGEST = 1e240  # value that matplotlib's contours take
SKEWED = 20  # positive values whose largest is this many medians are taken to be on a log scale


class Surface:
    """The objective and its expensive constraints, fitted to the completed evaluations.

    Attributes
    ----------
    space : Space
    rows : ndarray of shape (n, variables)
        One for each evaluation of the history.
    """

    def __init__(self, history: History) -> None:
        completed = np.flatnonzero([each.status == Status.COMPLETED for each in history])
        if len(completed) < 2:
            raise ValueError(
                f"plot_objective needs at least 2 completed evaluations; got {len(completed)}."
            )
        table, y = history.X, np.clip(history.y, -LARGEST, LARGEST)
        known = history._variables
        self.space = Space(
            [each or _guess(column) for each, column in zip(known, table.T, strict=True)]
        )
        if not self.space.dim:
            raise ValueError("plot_objective needs a variable that is not fixed.")
        self.rows = np.array([self.space._row(x) for x in table])
        ranked = completed[np.argsort(y[completed])]
        fitted = ranked[np.unique(np.linspace(0, len(ranked) - 1, MAX_FITTED).astype(int))]
        self._values = _Model(self._features(self.rows[fitted]), y[fitted], y[fitted].min(), 0.5)
        measured = [index for index in fitted if history[index].violation is not None]
        features = self._features(self.rows[measured])
        violations = np.array([history[index].violation for index in measured])
        self._violations = [_Model(features, column, 0, 0.95) for column in violations.T]

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Return the fitted objective."""
        return self._values(self._features(rows))

    def violation(self, rows: np.ndarray) -> np.ndarray:
        """Return the largest fitted violation; negative where there is none."""
        features = self._features(rows)
        return np.max([np.full(len(rows), -np.inf), *(m(features) for m in self._violations)], 0)

    def _features(self, rows: np.ndarray) -> np.ndarray:
        return self.space.embed(self.space._to_unit(rows))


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


def _guess(column: np.ndarray) -> Variable:
    """Make a variable from its values, where a checkpoint holds only its description."""
    values: list[Any] = column.tolist()
    if not all(map(is_number, values)):
        return Categorical({(type(each), repr(each)): each for each in values}.values())
    log = min(values) > 0 and max(values) > SKEWED * np.median(values)
    kind: Any = Integer if all(value == int(value) for value in values) else Real
    return kind(min(values), max(values), log=log)
