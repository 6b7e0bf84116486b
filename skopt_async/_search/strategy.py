"""The base of every strategy and design: encoding, pending points and the no-repeat rule."""

import reprlib
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome, check_violations, list_results, read_outcome
from skopt_async._search.trials import Trial, Trials
from skopt_async._utils.checks import MAX_WORKERS, check_count, max_points
from skopt_async.space import Space
from skopt_async.space._rounding import rounding_error

PROPOSALS = 3  # tries that a strategy gets at an untried point, before one is drawn for it
DRAWS = (1, 30, 3000)  # random points looked through for an untried one, in rounds


class SearchExhausted(Exception):
    """There is no untried point left, or the strategy has ended."""


def snap(space: Space, row: np.ndarray) -> np.ndarray:
    """Give each variable its nearest value, without the rounding of a trip through the cube."""
    nearest = np.clip(row, space._low, space._high)
    discrete = space._free[space.levels > 0]
    nearest[discrete] = space._from_unit(space._to_unit(row))[discrete]
    return nearest


class Strategy(BaseEstimator):
    """Base class of strategies: ask for points, tell their values.

    A subclass works on the unit cube. It overrides `propose`, and if it keeps state of its
    own also `setup` and `observe`. As in scikit-learn, its ``__init__`` only stores its
    parameters, among them `random_state`.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Attributes
    ----------
    space_ : Space
        The variables and cheap constraints.
    trials_ : Trials
        Every point so far.
    rng_ : numpy.random.Generator
        The only source of randomness that a strategy may use.
    maxfev_ : int or None
        The budget, to pace by. Asking past it must work.
    n_workers_ : int
        How many trials are expected to be out at once: the batch size, if there is one.
    batch_size_ : int or None
        None when the search is asynchronous.
    noisy_ : bool
        Whether values are noisy, in which case a point may be proposed again.
    """

    def __init__(self, random_state: Any = None) -> None:
        self.random_state = random_state

    # What a subclass overrides

    def setup(self) -> None:
        """Check the parameters and start afresh. `fit` calls it last."""

    def propose(self) -> np.ndarray | None:
        """Return the next place to evaluate.

        It is rounded and moved inside the cheap constraints afterwards. If it was tried before,
        this is called again, and after a few such calls an untried point is drawn at random.

        Returns
        -------
        ndarray of shape (dim,) or None
            None if the strategy must wait for results; the free worker then gets another point.

        Raises
        ------
        SearchExhausted
            If the strategy has no more to propose. The pending trials still finish.
        """
        raise NotImplementedError(f"{type(self).__name__} must define propose().")

    def observe(self, trial: Trial) -> None:
        """Learn from a trial that has just ended, whoever proposed it and however it ended.

        Parameters
        ----------
        trial : Trial
            Already in `trials_`. Its value is NaN unless it completed.
        """

    def observe_report(self, trial: Trial) -> None:
        """See a partial result, the last of ``trial.reports``.

        Parameters
        ----------
        trial : Trial
            Still pending.
        """

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the answer so far, without changing the search.

        Returns
        -------
        (Trial, float) or None
            The best trial and its value, which under noise is an estimate. None while no trial
            has completed.
        """
        best = self.trials_.best
        return None if best is None else (best, best.value)

    def close(self) -> None:
        """Release what the search holds, such as a thread, here and in nested strategies.

        It is called when a run ends, however it ends, and may be called again. Asking
        afterwards must still work. An override calls ``super().close()``.
        """
        for part in getattr(self, "_nested", ()):
            part.close()

    # What a subclass may call

    def kill(self, trial: Trial) -> None:
        """Ask for a pending trial to be killed. It then ends as ``"pruned"``.

        Parameters
        ----------
        trial : Trial
        """
        self.trials_._to_kill.append(trial)

    def stop(self, reason: str) -> None:
        """End the run now; running evaluations are cancelled.

        Parameters
        ----------
        reason : str
            For the result's message.
        """
        self.trials_._stop_reason = reason

    def nest(self, part: Any) -> Any:
        """Return a clone of a strategy, design or surrogate, ready for use inside this one.

        Each `random_state` in it that is None is seeded from `rng_`. A strategy is also set up
        to share this one's space and trials: call its `propose` and `observe` from yours.

        Parameters
        ----------
        part : estimator

        Returns
        -------
        estimator
        """
        part = clone(part)
        for name, value in part.get_params().items():
            if value is None and name.rpartition("__")[2] == "random_state":
                part.set_params(**{name: int(self.rng_.integers(2**31))})
        if isinstance(part, Strategy):
            part._start(self.trials_, self.maxfev_, self.n_workers_, self.batch_size_, self.noisy_)
            self._nested.append(part)
        return part

    # What a user calls

    def fit(
        self,
        bounds: Any,
        *,
        maxfev: int | None = None,
        n_workers: int = 1,
        batch_size: int | None = None,
        integrality: Any = None,
        constraints: Any = (),
        noisy: bool = False,
    ) -> Self:
        """Start a new search.

        Parameters
        ----------
        bounds, maxfev, n_workers, batch_size, integrality, constraints, noisy
            As for `skopt_async.Optimizer`.

        Returns
        -------
        self
        """
        maxfev = None if maxfev is None else check_count("maxfev", maxfev)
        if not isinstance(noisy, bool | np.bool_):
            raise TypeError(f"noisy must be True or False; got {noisy!r}.")
        space = bounds if isinstance(bounds, Space) else Space(bounds, integrality, constraints)
        most = min(MAX_WORKERS, max_points(space.dim))
        n_workers = check_count("n_workers", n_workers, most=most)
        if batch_size is not None:
            batch_size = check_count("batch_size", batch_size, most=most)
        self._start(Trials(space), maxfev, batch_size or n_workers, batch_size, bool(noisy))
        return self

    def ask(self, n: int | None = None) -> Any:
        """Return one point, or `n`, away from those pending. Never waits.

        Parameters
        ----------
        n : int, optional

        Returns
        -------
        ndarray, dict or list of dict
            With `n`, an array with a row per point, or a list for a dict space; it is shorter
            than `n` if the search ends on the way.

        Raises
        ------
        SearchExhausted
            If there is no point to give.
        """
        self._check_fitted()
        trials = self._ask_trials(1 if n is None else check_count("n", n, least=0))
        points = self.space_._points([trial._row for trial in trials])
        return points[0] if n is None else points

    def tell(self, x: Any, y: Any) -> None:
        """Record results, in any order, whether or not their points were asked for.

        Parameters
        ----------
        x : point or sequence of points
        y : result or sequence of results
            Each as the objective would return it. None or NaN is a failure.
        """
        self._check_fitted()
        for trial, row, outcome in self._read_results(x, y):
            self._finish(trial or self.trials_._open(row, asked=False), outcome, row=row)

    # What the optimizer calls

    def _start(
        self,
        trials: Trials,
        maxfev: int | None,
        n_workers: int,
        batch_size: int | None,
        noisy: bool,
    ) -> None:
        self.space_, self.trials_ = trials._space, trials
        self.maxfev_, self.n_workers_ = maxfev, n_workers
        self.batch_size_, self.noisy_ = batch_size, noisy
        self.rng_ = np.random.default_rng(getattr(self, "random_state", None))
        self._held: list[Trial] = []
        self._nested: list[Strategy] = []
        self.setup()

    def _check_fitted(self) -> None:
        if not hasattr(self, "trials_"):
            raise NotFittedError(f"Call {type(self).__name__}.fit(bounds) before ask or tell.")

    def _ask_trials(self, n: int) -> list[Trial]:
        """Start up to `n` trials; raise `SearchExhausted` only if there is not even one."""
        most = max_points(self.space_.dim)
        if self.noisy_ or self.space_.size > most:  # a smaller space runs out first
            check_count("n", n, least=0, most=most)
        self._catch_up()
        trials: list[Trial] = []
        try:
            while len(trials) < n:
                trials.append(self.trials_._open(self._next_row()))
        except SearchExhausted:
            if not trials:
                raise
        return trials

    def _next_row(self) -> np.ndarray:
        space, trials = self.space_, self.trials_
        if trials._stop_reason is not None:
            raise SearchExhausted(trials._stop_reason)
        for _ in range(PROPOSALS if space.dim else 0):
            if (proposal := self.propose()) is None:
                break
            u = np.asarray(proposal, dtype=float)
            if u.shape != (space.dim,) or not np.isfinite(u).all():
                raise ValueError(
                    f"{type(self).__name__}.propose must return {space.dim} finite numbers; "
                    f"got {reprlib.repr(proposal)}."
                )
            row = space._from_unit(space.repair(u[None])[0] if space.constrained else u)
            if self.noisy_ or trials._at(row) is None:
                return row
        return self._untried_row()

    def _untried_row(self) -> np.ndarray:
        space, trials = self.space_, self.trials_
        for size in DRAWS:
            for row in space._from_unit(space.sample(size, self.rng_)):
                if self.noisy_ or trials._at(row) is None:
                    return row
        listed = space._all_rows()
        if listed is None:
            raise SearchExhausted(
                "The search space seems exhausted: no untried point was found, but one may exist."
            )
        for row in self.rng_.permutation(listed):
            if trials._at(row) is None:
                return row
        raise SearchExhausted("The search space is exhausted: every point has been tried.")

    def _read_results(self, x: Any, y: Any) -> list[tuple[Trial | None, np.ndarray, Outcome]]:
        """Check what is told, changing nothing, and pair it with the pending trials it settles."""
        rows, single = self.space_._rows(x)
        results = [y] if single else list_results(y)
        if len(results) != len(rows):
            raise ValueError(f"Got {len(rows)} points but {len(results)} results; give one each.")
        taken: set[int] = set()
        matches = []
        for row in rows:
            if trial := self.trials_._match(row, taken):
                taken.add(trial.number)
            else:
                self._check_inside(row)
            matches.append(trial)
        return list(zip(matches, rows, self._read_outcomes(results), strict=True))

    def _read_outcomes(self, results: list[Any]) -> list[Outcome]:
        outcomes = [read_outcome(result) for result in results]
        for outcome in outcomes:
            if outcome.cause == "text":
                raise TypeError(f"{outcome.error} Convert it, or tell None for a failure.")
        check_violations(outcomes, self.trials_.violations.shape[1])
        return outcomes

    def _check_inside(self, row: np.ndarray) -> None:
        space = self.space_
        nearest = snap(space, row)
        for index in np.flatnonzero(nearest != row).tolist():
            if abs(nearest[index] - row[index]) > rounding_error(row[[index]])[0]:
                raise ValueError(
                    f"Variable {space._label(index)}: {row[index]} is not a value of "
                    f"{space.variables[index]}."
                )

    def _report(self, trial: Trial, step: float, value: float) -> None:
        trial.reports.append((step, value))
        self.observe_report(trial)

    def _finish(
        self,
        trial: Trial,
        outcome: Outcome,
        status: Status | None = None,
        row: np.ndarray | None = None,
    ) -> None:
        """End a trial, at `row` if that is not quite where it was asked."""
        if row is not None:
            self.trials_._move(trial, row)
        trial.status = status or (Status.FAILED if outcome.cause else Status.COMPLETED)
        if trial.status == Status.COMPLETED:
            trial.value, trial.violation = outcome.fun, outcome.violation
        self._held.append(trial)
        # A batch is seen whole and in the order asked, so the order of completion cannot matter.
        if self.batch_size_ is None or len(self._held) == len(self.trials_.pending):
            self._catch_up()

    def _catch_up(self) -> None:
        held, self._held = sorted(self._held, key=lambda trial: trial.number), []
        for trial in held:
            self.trials_._close(trial)
            self.observe(trial)
