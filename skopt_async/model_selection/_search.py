"""The hyperparameter search."""

import functools
import math
import pickle
import time
from collections.abc import Callable
from numbers import Integral, Real
from os import PathLike
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from scipy.optimize import OptimizeResult
from sklearn.base import clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import RandomizedSearchCV, check_cv
from sklearn.utils import Tags, check_random_state, get_tags, indexable

from skopt_async._api.run import run
from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._state.history import History
from skopt_async._utils.checks import check_count
from skopt_async._utils.digest import digest
from skopt_async._utils.warn import warn
from skopt_async.model_selection._callbacks import FitTask, fit_with_callbacks
from skopt_async.model_selection._candidates import Candidates
from skopt_async.model_selection._results import format_results, read_folds, report_failures
from skopt_async.model_selection._scoring import read_scorers, route
from skopt_async.model_selection._validation import (
    SINGLE,
    CrossValidation,
    describe,
    steering_metric,
)


class SurrogateSearchCV(RandomizedSearchCV):
    """Tune an estimator by cross-validation, choosing each candidate from the scores so far.

    It replaces `sklearn.model_selection.RandomizedSearchCV` by a change of name. A worker gets a
    new candidate as soon as it is free, and the data goes to each worker once.

    Parameters
    ----------
    estimator : estimator
    param_distributions : dict or list of dict
        For each parameter a `scipy.stats` distribution or anything else with ``rvs``, a list of
        choices, or a `Real`, `Integer` or `Categorical`. A list of numbers is searched as
        ordered, with None above them all. Several dicts are alternatives.
    n_iter : int or None, default=50
        The most candidates. None, with `maxtime`, sets no limit.
    scoring : str, callable, list, tuple or dict, optional
        As in scikit-learn. Of several metrics the search maximizes the one that `refit` names,
        or else the first.
    n_jobs : int, optional
        How many candidates run at once, as in scikit-learn.
    refit : bool, str or callable, default=True
        As in scikit-learn.
    cv : int, splitter or iterable, optional
        As in scikit-learn. It is split once, so every candidate sees the same folds.
    verbose : int, default=0
        1 prints the size of the search, and 2 or more a line per candidate.
    pre_dispatch : int or str, default="2*n_jobs"
        Has no effect: a candidate is chosen only when a worker is free.
    random_state : int, RandomState or Generator, optional
        The seed. With one worker the search repeats exactly.
    error_score : float or "raise", default=nan
        The score of a fit that fails. The search avoids such candidates whatever the number.
    return_train_score : bool, default=False
        As in scikit-learn.
    method : str or Strategy, default="auto"
        As for `minimize`.
    workers : int, "mpi", executor, dask client or Workers, optional
        As for `minimize`; it overrides `n_jobs`. Clones share it, and a pickle of the search
        leaves out one that cannot be pickled.
    maxtime : float, optional
        Stop after so many seconds, drop the running candidates, and refit.
    timeout : float, optional
        The most seconds for all the folds of one candidate. The unfinished ones count as
        failed fits, but never raise.
    pruner : callable, optional
        Asked between folds, as for `minimize`. The step is the number of folds done, and the
        value is minus their mean score. A pruned candidate has the mean score NaN.
    checkpoint : path-like, optional
        A file that gets every candidate's scores at once. The same `fit` again resumes, and a
        larger `n_iter` extends the search. Other data, folds, scoring, estimator or space is
        refused.

    Attributes
    ----------
    cv_results_ : dict of ndarray
        With scikit-learn's keys, and the candidates in the order that they were chosen.
    best_estimator_, best_score_, best_params_, best_index_
        As in scikit-learn.
    scorer_, n_splits_, refit_time_, multimetric_, classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from skopt_async import SurrogateSearchCV
    >>> space = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-4, 10)}
    >>> search = SurrogateSearchCV(SVC(), space, n_iter=15, random_state=0)
    >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.95)
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int | None = 50,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        method: Any = "auto",
        workers: Any = None,
        maxtime: float | None = None,
        timeout: float | None = None,
        pruner: Callable[[Evaluation, History], bool] | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.method = method
        self.workers = workers
        self.maxtime = maxtime
        self.timeout = timeout
        self.pruner = pruner
        self.checkpoint = checkpoint

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, and then refit the best candidate on all the data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_samples, n_samples)
        y : array-like, optional
        **params
            For the estimator's ``fit``, the scorer and the splitter, as in scikit-learn: `groups`
            and `sample_weight`, for instance.

        Returns
        -------
        self
        """
        self._check_settings()
        scorers = self._read_scoring()
        validation = self._prepare(X, y, params, scorers)
        fit_with_callbacks(self, functools.partial(self._fit, validation, scorers, params))
        return self

    def _fit(
        self, validation: CrossValidation, scorers: Any, params: dict[str, Any], root: FitTask
    ) -> None:
        n_iter, n_splits = self._count_candidates(validation.candidates), len(validation.splits)
        with root.running((validation.X, validation.y), params):
            n_fits = n_iter and n_iter * n_splits
            validation.task = root.subtask("search", max_subtasks=n_fits, sequential_subtasks=False)
            with validation.task.running():
                history = self._search(validation, n_iter).history
            ended = sorted((e for e in history if e.status != Status.CANCELLED), key=lambda e: e.id)
            if not ended:
                raise ValueError(
                    f"No candidate finished within maxtime={self.maxtime}; allow more."
                )
            self._store_results(ended, validation, scorers)
            if self.refit:
                self._refit(validation, params, root.subtask("refit-with-best-params"))

    def _check_settings(self) -> None:
        def require(name: str, met: bool, what: str) -> None:
            if not met:
                raise ValueError(f"{name} must be {what}; got {getattr(self, name)!r}.")

        flag, whole = bool | np.bool_, Integral
        estimator, error_score, n_jobs = self.estimator, self.error_score, self.n_jobs
        require("estimator", hasattr(estimator, "fit"), "an object with a fit method")
        if self.n_iter is not None or self.maxtime in (None, math.inf):
            check_count("n_iter", self.n_iter)
        counted = n_jobs is None or (isinstance(n_jobs, whole) and n_jobs != 0)
        require("n_jobs", counted, "None or a whole number other than 0")
        named = isinstance(self.refit, flag | str) or callable(self.refit)
        require("refit", named, "True, False, the name of a metric or a callable")
        scored = isinstance(error_score, Real) or error_score == "raise"
        require("error_score", scored, 'a number or "raise"')
        require("verbose", isinstance(self.verbose, whole | flag), "a whole number")
        require("return_train_score", isinstance(self.return_train_score, flag), "True or False")
        seed, generator = self.random_state, np.random.RandomState | np.random.Generator
        seeded = (
            seed is None
            or isinstance(seed, generator)
            or (isinstance(seed, whole) and int(seed) >= 0)
        )
        require("random_state", seeded, "None, a whole number of at least 0 or a RandomState")

    def _read_scoring(self) -> Any:
        check_scoring(self.estimator, self.scoring)
        scorers = read_scorers(self.estimator, self.scoring)
        if isinstance(scorers, dict):
            steering_metric(list(scorers), self._wanted_metric())
        return scorers

    def _wanted_metric(self) -> Any:
        """Return `refit` where it has to name one of several metrics; True then names none."""
        return self.refit if self.refit and not callable(self.refit) else None

    def _prepare(self, X: Any, y: Any, params: dict[str, Any], scorers: Any) -> CrossValidation:
        if y is None and get_tags(self.estimator).target_tags.required:
            raise ValueError(f"{self.estimator} requires y to be passed, but the target y is None.")
        candidates = Candidates(self.param_distributions)
        for some in candidates.examples():  # a wrong name should not wait its turn
            clone(self.estimator).set_params(**clone(some, safe=False))
        X, y = indexable(X, y)
        fit_params, split_params, score_params = route(self, scorers, params)
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = [(np.asarray(a), np.asarray(b)) for a, b in cv.split(X, y, **split_params)]
        if not splits:
            raise ValueError(f"No fits were performed: cv={self.cv!r} is empty, or was used up.")
        strict = self.error_score == "raise"
        return CrossValidation(
            estimator=clone(self.estimator),
            candidates=candidates,
            X=X,
            y=y,
            splits=splits,
            scorer=check_scoring(self.estimator, scorers, raise_exc=strict),
            fit_params=fit_params,
            score_params=score_params,
            metric=self._wanted_metric(),
            train_scores=bool(self.return_train_score),
            strict=strict,
        )

    def _count_candidates(self, candidates: Candidates) -> int | None:
        if self.n_iter is None or self.n_iter <= (size := candidates.space.size):
            return self.n_iter
        warn(
            f"The total space of parameters {size} is smaller than "
            f"n_iter={self.n_iter}, so each candidate is tried once."
        )
        return int(size)

    def _search(self, validation: CrossValidation, n_iter: int | None) -> OptimizeResult:
        candidates, n_splits = validation.candidates, len(validation.splits)
        if self.verbose > 0:
            size = f"{n_iter} candidates, totalling {n_splits * (n_iter or 0)} fits"
            print(f"Fitting {n_splits} folds for each of {size if n_iter else 'the candidates'}")
        n_jobs = effective_n_jobs(None) if self.n_jobs is None else self.n_jobs
        scored = ("NaN", "infinity", "timeout", "lost")
        return run(
            validation,
            candidates.space,
            method=self.method,
            maxfev=n_iter,
            maxtime=self.maxtime,
            workers=n_jobs if self.workers is None else self.workers,
            timeout=self.timeout,
            on_error="raise",  # a failed fit is caught in the worker, so this is a wrong call
            expected=scored if validation.strict else (*scored, "crash"),
            pruner=self.pruner,
            callback=functools.partial(_print_line, candidates) if self.verbose > 1 else None,
            checkpoint=self.checkpoint,
            fingerprint=None if self.checkpoint is None else self._fingerprint(validation),
            rng=check_random_state(None) if self.random_state is None else self.random_state,
        )

    def _fingerprint(self, validation: CrossValidation) -> dict[str, str]:
        several = not (self.scoring is None or isinstance(self.scoring, str))
        first = next(iter(self.scoring)) if isinstance(self.scoring, dict) else None
        steering = (validation.metric or first) if several else None
        weights = validation.fit_params, validation.score_params
        return {
            "data": digest((validation.X, validation.y, weights)),
            "folds": digest(validation.splits),
            "scoring": digest((self.scoring, steering)),
            "return_train_score": digest(validation.train_scores),
            "estimator": digest(validation.estimator),
            "param_distributions": validation.candidates.digest(),
        }

    def _store_results(
        self, evaluations: list[Evaluation], validation: CrossValidation, scorers: Any
    ) -> None:
        n_splits = len(validation.splits)
        table = [read_folds(each, n_splits) for each in evaluations]
        error_score = math.nan if validation.strict else self.error_score
        report_failures(table, error_score)
        # A callable may return several metrics, which only its results can tell.
        named = (fold["test"] for folds in table for fold in folds if fold.get("named"))
        several = scorers if isinstance(scorers, dict) else next(filter(None, named), None)
        metrics = [SINGLE] if several is None else list(several)
        metric = steering_metric(metrics, None if several is None else validation.metric)
        params = [validation.candidates.params(each.x) for each in evaluations]
        results = format_results(
            params, table, metrics, metric, error_score, validation.train_scores
        )
        self.cv_results_, self.scorer_ = results, scorers
        self.n_splits_, self.multimetric_ = n_splits, several is not None
        if callable(self.refit):
            self.best_index_ = _check_index(self.refit(results), len(params))
        elif self.refit or not self.multimetric_:
            self.best_index_ = results[f"rank_test_{metric}"].argmin()
            self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
        else:
            return
        self.best_params_ = params[self.best_index_]

    def _refit(self, validation: CrossValidation, params: dict[str, Any], task: FitTask) -> None:
        best = clone(validation.estimator).set_params(**clone(self.best_params_, safe=False))
        data = (validation.X,) if validation.y is None else (validation.X, validation.y)
        with task.running(data, params, fits=best):
            started = time.perf_counter()
            best.fit(*data, **validation.fit_params)
            self.best_estimator_, self.refit_time_ = best, time.perf_counter() - started
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = get_tags(self.estimator).target_tags.multi_output
        return tags

    def __sklearn_clone__(self) -> Self:
        # A cluster or a pool cannot be copied, under whatever name a subclass takes it.
        workers, twin = getattr(self, "workers", None), object.__new__(type(self))
        for name, value in vars(self).items():
            shared = value is workers and workers is not None
            twin.__dict__[name] = _Shared(value) if shared else value
        return super(SurrogateSearchCV, twin).__sklearn_clone__()

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        try:
            pickle.dumps(workers := state.get("workers"))
        except Exception:
            return {name: None if value is workers else value for name, value in state.items()}
        return state


class _Shared:
    """A parameter that `clone` hands on as it is."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sklearn_clone__(self) -> Any:
        return self.value


def _check_index(index: Any, count: int) -> Any:
    if not isinstance(index, Integral):
        raise TypeError(f"best_index_ returned is not an integer: refit gave {index!r}.")
    if not 0 <= int(index) < count:
        raise IndexError(f"best_index_ index out of range: refit gave {index} of {count}.")
    return index


def _print_line(candidates: Candidates, intermediate_result: OptimizeResult) -> None:
    result, evaluation = intermediate_result, intermediate_result.evaluation
    done = evaluation.status == Status.COMPLETED
    outcome = f"score={-evaluation.fun:.4g}" if done else evaluation.status
    params = describe(candidates.params(evaluation.x))
    print(f"[CV {result.nfev}] END {params}; {outcome}, best={-result.fun:.4g}", flush=True)
