"""The objective of a search: cross-validate one candidate."""

import contextlib
import math
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import clone, config_context, get_config
from sklearn.utils import _safe_indexing, get_tags, indexable  # public, despite the underscore

from skopt_async.model_selection._callbacks import FitTask
from skopt_async.model_selection._candidates import Candidates
from skopt_async.workers import current_evaluation, report

SINGLE = "score"  # the name of the metric where there is only one


@dataclass
class CrossValidation:
    """Everything that a worker needs, so that it is sent once.

    A call returns the negated mean score, or NaN if a fold failed, and under ``"folds"`` a dict
    of plain data for each: ``fit_time``, ``score_time``, ``test`` and ``train`` (scores by name,
    None where the scorer failed), ``named``, ``fit_error`` and ``score_errors``.
    """

    estimator: Any
    candidates: Candidates
    X: Any
    y: Any
    splits: list[tuple[np.ndarray, np.ndarray]]
    scorer: Callable[..., Any]
    fit_params: Mapping[str, Any]
    score_params: Mapping[str, Any]
    metric: str | None  # that steers the search, if there are several; None for the first
    train_scores: bool
    strict: bool
    task: FitTask = field(default_factory=FitTask)  # of the whole search
    # It belongs to the caller's thread, so it has to travel.
    config: dict[str, Any] = field(default_factory=get_config)

    def __call__(self, x: Mapping[str, Any]) -> dict[str, Any]:
        params = self.candidates.params(x)
        folds: list[dict[str, Any]] = []
        losses: list[float] = []
        first_id = getattr(current_evaluation(), "id", 0) * len(self.splits)
        with config_context(**self.config):
            for task_id, (train, test) in enumerate(self.splits, first_id):
                if losses and math.isfinite(sum(losses)):  # only if there is work left to save
                    report(sum(losses) / len(losses), step=len(losses))
                estimator = clone(self.estimator).set_params(**clone(params, safe=False))
                task = self.task.subtask("candidate-split-evaluation", task_id=task_id)
                folds.append(self._fold(estimator, train, test, task))
                losses.append(self._loss(folds[-1]))
        return {"fun": sum(losses) / len(losses), "params": describe(params), "folds": folds}

    def _fold(
        self, estimator: Any, train: np.ndarray, test: np.ndarray, task: FitTask
    ) -> dict[str, Any]:
        fold: dict[str, Any] = {"score_time": 0.0}
        started = time.perf_counter()
        training, testing = (self._take(estimator, rows, train) for rows in (train, test))
        fit_params = self._take_params(self.fit_params, train)
        with task.running(training, fit_params, fits=estimator):
            try:
                estimator.fit(*training, **fit_params)
            except Exception:
                if self.strict:
                    raise
                fold["fit_error"] = traceback.format_exc()
            fold["fit_time"] = time.perf_counter() - started
            if "fit_error" not in fold:
                fold["test"] = self._score(estimator, testing, test, fold)
                fold["score_time"] = time.perf_counter() - started - fold["fit_time"]
                if self.train_scores:
                    fold["train"] = self._score(estimator, training, train, fold)
        return fold

    def _take(self, estimator: Any, rows: np.ndarray, train: np.ndarray) -> tuple[Any, ...]:
        """Return the arguments of `fit` or of a scorer for some rows."""
        if get_tags(estimator).input_tags.pairwise:
            shape: Any = getattr(self.X, "shape", ())
            if len(shape) != 2 or shape[0] != shape[1]:
                raise ValueError(
                    "For a precomputed kernel, X should be a square kernel matrix, as an array "
                    f"or a sparse matrix; got a {type(self.X).__name__} of shape {shape}."
                )
            X = _safe_indexing(_safe_indexing(self.X, rows), train, axis=1)
        else:
            X = _safe_indexing(self.X, rows)
        return (X,) if self.y is None else (X, _safe_indexing(self.y, rows))

    def _take_params(self, params: Mapping[str, Any], rows: np.ndarray) -> dict[str, Any]:
        """Cut the parameters that have one entry per sample."""
        return {
            name: _safe_indexing(indexable(value)[0], rows)
            if _length(value) == _length(self.X)
            else value
            for name, value in params.items()
        }

    def _score(
        self, estimator: Any, data: tuple[Any, ...], rows: np.ndarray, fold: dict[str, Any]
    ) -> dict[str, float | None]:
        try:
            returned = self.scorer(estimator, *data, **self._take_params(self.score_params, rows))
        except Exception:
            if self.strict:
                raise
            fold.setdefault("score_errors", []).append(traceback.format_exc())
            return {}
        fold["named"] = isinstance(returned, dict)
        scores: dict[str, float | None] = {}
        for name, score in (returned if fold["named"] else {SINGLE: returned}).items():
            if fold["named"] and isinstance(score, str) and score.startswith("Traceback"):
                fold.setdefault("score_errors", []).append(score)  # how one of several fails
                scores[name] = None
            else:
                scores[name] = _read_score(score, name)
        return scores

    def _loss(self, fold: dict[str, Any]) -> float:
        if not (scores := fold.get("test")):
            return math.nan
        score = scores[steering_metric(list(scores), self.metric if fold["named"] else None)]
        return math.nan if score is None else -score


def steering_metric(names: list[str], metric: str | None) -> str:
    """Return the metric that the search maximizes."""
    if metric is not None and metric not in names:
        raise ValueError(
            "For multi-metric scoring, the parameter refit must be set to a scorer key, one of "
            f"{names}, or to a callable or False; got {metric!r}."
        )
    return names[0] if metric is None else metric


def describe(params: Mapping[str, Any]) -> str:
    """Write parameters on one line."""
    return ", ".join(f"{name}={' '.join(str(value).split())}" for name, value in params.items())


def _read_score(score: Any, name: str) -> float:
    with contextlib.suppress(AttributeError, ValueError):
        score = score.item()
    if not isinstance(score, Real):
        raise ValueError(f"scoring must return a number, got {score!r} instead for {name!r}.")
    return float(score)


def _length(value: Any) -> int | None:
    if sparse.issparse(value) or getattr(value, "shape", ()):
        return int(value.shape[0])
    if hasattr(value, "shape") or isinstance(value, str | bytes | Mapping):
        return None
    if hasattr(value, "__len__"):
        return len(value)
    return len(np.asarray(value)) if hasattr(value, "__array__") else None
