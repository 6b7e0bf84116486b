"""The model of a whole run."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from skopt_async._core.evaluation import Status
from skopt_async._search.penalties import find_penalties
from skopt_async._search.selection import choose_constraints
from skopt_async._state.history import column_names, objectives_of, rank_in
from skopt_async._utils.blas import one_blas_thread
from skopt_async.analysis._fit import Fit
from skopt_async.analysis._run import best_of, read_run, within_space
from skopt_async.analysis._sample import Sample

MAX_VALUE = 1e240  # larger values are clipped, since matplotlib's contours take no more
PROBES = 256  # random points that stand for the space
MAX_CONSTRAINTS = 10  # that have a model each; more share one
MIN_SCORE = 0.8  # the R^2 of a model that is not poor
MAX_UNCERTAINTY = 0.2  # and its mean variance over the space, as a share of that of its values


def surrogate(result: Any, *, objective: int | None = None) -> "RunModel":
    """Fit a model of the objective over the whole space to a run's completed evaluations.

    It is a Gaussian process with a quadratic trend, on the values or on their logarithm. It is
    chosen and scored by cross-validation that holds out whole clusters of points, since a search
    leaves many near its best ones, and those predict each other too easily.

    Where a bound is open, the model covers a range round the start and the good results. It leaves
    out the evaluations beyond that range, and does not predict there.

    Parameters
    ----------
    result : result or path-like
        From `minimize`, `Optimizer.result` or `load`, or the path of a checkpoint.
    objective : int, optional
        Which of several objectives, counted from 0.

    Returns
    -------
    regressor
        `importance` and the plots take it in place of the result, and then fit no other.

        ``predict(X, return_std=False)``
            The values, in the user's sign, at points as the objective receives them: an array for
            several points, and a number for one. The standard deviation leaves out the noise.
        ``cv_score_``
            The cross-validated R^2, in which every cluster counts the same.
        ``warning_``
            None, or text that says why the model is poor, or that it leaves out a penalty: one
            value that is worse than all others by a hundred times their range.
    """
    if not isinstance(result, RunModel):
        with one_blas_thread:
            return RunModel(result, objective)
    if objective not in (None, result.objective):
        raise ValueError(f"This is a model of objective {result.objective}, not of {objective!r}.")
    return result


class RunModel(RegressorMixin):
    """The objective and its expensive constraints, fitted to the completed evaluations.

    Only what `surrogate` lists is public. The rest is for the plots and the report.

    Attributes
    ----------
    history : History
        The evaluations at full fidelity within the bounds and choices.
    encoding : Encoding
    names : list
        Of the variables: ``x0``, ``x1`` and so on if they have none.
    points, y : ndarray
        The encoded point and the value of each evaluation of the history. A penalty is NaN.
    sign : int
        -1 if the objective is maximized, else 1.
    is_poor : bool
    """

    def __init__(self, result: Any, objective: int | None) -> None:
        history, self._answer = read_run(result)
        objectives = objectives_of(history)
        self.objective = _read_objective(objective, objectives.count)
        self.sign = -1 if objectives.maximize[self.objective] else 1
        self.history, self.encoding = history, encoding = within_space(history)
        self.names = encoding.names or column_names(None, len(encoding.variables))
        values = history.y.reshape(-1, objectives.count)[:, self.objective]
        self.y = values.clip(-MAX_VALUE, MAX_VALUE)
        points = [encoding.read_point(each.x) for each in history]
        self.points = np.reshape(points, (len(history), len(encoding.variables)))
        completed = np.flatnonzero([each.status == Status.COMPLETED for each in history])
        penalties = self._penalties(completed)
        self._completed = np.setdiff1d(completed, penalties)
        if not encoding.dim:
            raise ValueError("A model of a run needs a variable that is not fixed.")
        if (count := self._count_points(self._completed)) < 2:
            raise ValueError(
                "A model of a run needs at least 2 completed evaluations, at different points; "
                f"got {count}{' at full fidelity' * bool(objectives.fidelities)}."
            )
        probes = np.random.default_rng(0).random((PROBES, encoding.dim))
        self._probes = self.unit(encoding.from_unit(probes))
        self.fitted = Fit(self._sample(self._completed), self.y[self._completed])
        self.cv_score_ = self.fitted.validation.score
        sentences = [f"The model is poor: {why}." for why in [self._why_poor(count)] if why]
        self.is_poor = bool(sentences)
        if len(penalties):
            value = values[penalties[0]]
            sentences.append(f"The value {value:g} looks like a penalty, and is left out.")
        self.y[penalties] = np.nan
        self.warning_ = " ".join(sentences) or None

    def __repr__(self) -> str:
        return f"<Model of {len(self._completed)} evaluations: cv_score_={self.cv_score_:.3f}>"

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict values at points as the objective receives them; see `surrogate`."""
        points, single = self.encoding.read_points(X)
        for point in points:
            self.encoding.check_inside(point)
        U, which = self.unit(points), 0 if single else slice(None)
        values = self.fitted.values(U)[which]
        return (values, self.fitted.std(U)[which]) if return_std else values

    def unit(self, points: np.ndarray) -> np.ndarray:
        """Map encoded points to unit points, with NaN for a variable that does not exist."""
        U = self.encoding.to_unit(points)
        return np.where(self.encoding.active_axes(U), U, np.nan)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the fitted objective at encoded points."""
        return self.fitted.values(self.unit(points))

    def violation(self, points: np.ndarray) -> np.ndarray:
        """Return the largest fitted violation at encoded points; negative where there is none."""
        U = self.unit(points)
        each = [fit.values(U) for fit in self._constraints]
        return np.max([np.full(len(points), -np.inf), *each], axis=0)

    def best(self, among: np.ndarray) -> int:
        """Return the position of the run's answer, or else of the best of these evaluations."""
        if not objectives_of(self.history).several:
            return best_of(self.history, among, self.encoding, self._answer)
        ranks = {i: rank_in(self.history, self.history[i])[0] for i in among.tolist()}
        return min(ranks, key=lambda index: (ranks[index], self.sign * self.y[index]))

    @cached_property
    def _constraints(self) -> list[Fit]:
        """Model the expensive constraints that were ever violated."""
        given = {index: self.history[index].violation for index in self._completed.tolist()}
        given = {
            i: each for i, each in given.items() if each is not None and np.isfinite(each).all()
        }
        if self._count_points([*given]) < 2:
            return []
        violations = np.array([*given.values()])
        groups = choose_constraints(violations, MAX_CONSTRAINTS).values()
        columns = [violations[:, group].max(axis=1) for group in groups]
        with one_blas_thread:
            sample = self._sample([*given])
            return [Fit(sample, each.clip(-MAX_VALUE, MAX_VALUE)) for each in columns]

    def _penalties(self, completed: np.ndarray) -> np.ndarray:
        """Return the positions of a constant penalty. One that varies may be a real effect."""
        values = self.sign * self.y[completed]
        is_penalty = find_penalties(self.encoding.to_unit(self.points[completed]), values)
        return completed[is_penalty] if len(np.unique(values[is_penalty])) == 1 else completed[:0]

    def _count_points(self, positions: Any) -> int:
        return len({self.points[index].tobytes() for index in positions})

    def _sample(self, positions: Any) -> Sample:
        U, first = self.unit(self.points[positions]), np.argmin(self.sign * self.y[positions])
        return Sample(U, int(first), self.encoding.categorical, self._probes)

    def _why_poor(self, count: int) -> str | None:
        """Test the uncertainty too, since cross-validation cannot see where there are no points."""
        values, std = self.fitted.values(self._probes), self.fitted.std(self._probes)
        width = self.fitted.standard.width
        uncertain = np.mean((std / width) ** 2) > MAX_UNCERTAINTY * np.var(values / width) > 0
        if count < min(self.encoding.dim + 3, self.encoding.size):
            return f"{count} points are too few to test it"
        if not self.cv_score_ >= MIN_SCORE:
            percent = int(100 * max(0, self.cv_score_))
            return f"it explains {percent}% of the variance of held-out evaluations"
        return "the evaluations leave much of the space unknown" if uncertain else None


def _read_objective(objective: Any, count: int) -> int:
    if objective is None and count > 1:
        raise ValueError(
            f"This run has {count} objectives. Choose one with objective=, counted from 0, or see "
            "them together with plot_pareto."
        )
    if objective is not None and not (
        isinstance(objective, Integral) and objective in range(count)
    ):
        raise ValueError(f"objective must be one of {[*range(count)]}; got {objective!r}.")
    return int(objective or 0)
