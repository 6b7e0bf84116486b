"""A method of `scipy.optimize.minimize` as a strategy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.search import SearchExhausted
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async._utils.checks import check_number
from skopt_async.strategies._local.adapter import AskTellAdapter
from skopt_async.strategies._local.scipy_run import SCIPY_METHODS, ScipyRun

PATIENCE = 5  # times (d + 1) results before a descent gives way to another's better point
MARGIN = 1e-7  # inside each expensive constraint, since scipy stops a hair outside


class LocalSearch(Strategy):
    """Descend from the best point that anyone has found, by a method of scipy's.

    It ends when the method does. If another strategy then finds a better point, or does so while
    the descent lags behind, it starts again from there. With no result yet it starts at the centre.

    It has one point out at a time, so with several workers put it in a `Portfolio`; otherwise
    the other workers get random points. It moves the real variables, and keeps integers and
    choices as they are in its starting point. The method sees a failure as a value worse than
    any so far, and a point outside the bounds or cheap constraints as a nearby one inside,
    made worse by the distance.

    The method runs in a thread, which ends with the run or at `close`. A pickled or closed
    search carries on by replaying its results, so the method must be deterministic.

    Parameters
    ----------
    method : str or callable, default="COBYQA"
        As for `scipy.optimize.minimize`. Derivatives are taken by differences. COBYQA, COBYLA,
        SLSQP and trust-constr are given the expensive constraints; others get a penalty.
    tol : float, optional
        As for `scipy.optimize.minimize`. By default 1e-6 for the methods without derivatives,
        and 1e-10 for the others.
    options : dict, optional
        The method's own. It works on the unit cube, so a length is a share of a variable's range,
        and on values less the starting one, in units of their spread.
    random_state : int, numpy.random.Generator or None, default=None
        The seed for the random points.

    Attributes
    ----------
    n_starts_ : int
        How many descents have begun.

    Examples
    --------
    >>> from skopt_async import minimize
    >>> result = minimize(lambda x: (x[0] - 0.3) ** 2, [(0, 1)], method=LocalSearch("Powell"))
    >>> result.x.round(4)
    array([0.3])
    """

    def __init__(
        self,
        method: Any = "COBYQA",
        *,
        tol: float | None = None,
        options: Mapping[str, Any] | None = None,
        random_state: Any = None,
    ) -> None:
        self.method = method
        self.tol = tol
        self.options = options
        self.random_state = random_state

    def setup(self) -> None:
        """Check the method and its options, by letting it ask for a first point."""
        if not callable(self.method) and str(self.method).lower() not in SCIPY_METHODS:
            raise ValueError(
                f"method must be a callable or one of {sorted(SCIPY_METHODS)}; got {self.method!r}."
            )
        if not isinstance(self.options, Mapping | None):
            raise TypeError(f"options must be a dict; got {self.options!r}.")
        if self.tol is not None:
            check_number("tol", self.tol)
        self._real = np.flatnonzero(self.space_.levels == 0)
        self._descent: AskTellAdapter | None = None
        self._own_best: Trial | None = None
        self.n_starts_ = 0
        if len(self._real):
            probe = self._new_descent(np.full(self.space_.dim, 0.5))
            probe.question()
            probe.close()

    def propose(self) -> np.ndarray | None:
        """Return the next unit point that the method wants, or None while its last one is out."""
        trials = self.trials_
        if trials.best is None:
            return None if trials.pending else self._first_point()
        while len(self._real):
            u = self._advance()
            patience = PATIENCE * (len(self._real) + 1)
            patient = self._descent and len(self._descent.answers) < patience
            if u is not None and trials.find(u):
                return None
            overtaken = self._own_best is None or trials.best.rank < self._own_best.rank
            if overtaken and not patient:
                self._begin(trials.best)
            elif u is None:
                break
            else:
                return u
        why = "has converged" if len(self._real) else "has no real variable to move"
        raise SearchExhausted(f"The local search {why}.")

    def close(self) -> None:
        """End the thread."""
        if descent := getattr(self, "_descent", None):
            descent.close()
        super().close()

    def _first_point(self) -> np.ndarray:
        centre = self.space_.repair(np.full((1, self.space_.dim), 0.5))[0]
        return self.space_.sample(1, self.rng_)[0] if self.trials_.find(centre) else centre

    def _advance(self) -> np.ndarray | None:
        """Return the first point that the method wants and that has no result; None at its end."""
        while self._descent is not None:
            wanted = self._descent.question()
            if wanted is None or not np.isfinite(wanted).all():
                self.close()
                self._descent = None
                break
            u = self._to_unit_point(wanted)
            trial = self._origin if np.array_equal(u, self._origin.u) else self.trials_.find(u)
            if trial is None or trial.status == Status.PENDING:
                return u
            self._descent.answers.append(self._answer(trial, wanted - u[self._real]))
        return None

    def _begin(self, best: Trial) -> None:
        self.close()
        self._origin = self._own_best = best
        self._descent = self._new_descent(best.u)
        self.n_starts_ += 1
        # scipy's first steps and tolerances suit numbers of about 1.
        table = np.column_stack([self.trials_.values, self.trials_.violations])
        self._scale = np.array([_spread(column) for column in table.T])
        self._worst = np.zeros(len(self._scale))

    def _new_descent(self, u: np.ndarray) -> AskTellAdapter:
        count, options = self.trials_.violations.shape[1], dict(self.options or {})
        return AskTellAdapter(ScipyRun(self.method, u[self._real], count, self.tol, options))

    def _to_unit_point(self, wanted: np.ndarray) -> np.ndarray:
        u = self._origin.u.copy()
        u[self._real] = wanted
        return self.space_.repair(u[None], self._origin.u)[0]

    def _answer(self, trial: Trial, overshoot: np.ndarray) -> np.ndarray:
        """Return the value and the violations that the method is to see."""
        if trial.status != Status.COMPLETED:
            return self._worst + 1
        if self._own_best is None or trial.rank < self._own_best.rank:
            self._own_best = trial
        answer = np.zeros(len(self._scale))
        if trial.violation is not None and len(answer) > 1:
            answer[1:] = trial.violation / self._scale[1:] + MARGIN
        answer[0] = (trial.value - self._origin.value) / self._scale[0] + overshoot @ overshoot
        self._worst = np.maximum(self._worst, answer)
        return answer


def _spread(values: np.ndarray) -> float:
    """Return a typical difference between values, or failing that a typical size."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 1.0
    return float(np.median(values - values.min()) or np.abs(values).max() or 1.0)
