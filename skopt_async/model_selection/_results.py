"""Turn the evaluations of a search into `cv_results_`, and report what failed."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._utils.warn import warn

Folds = list[dict[str, Any]]  # of one candidate, as `CrossValidation` returns them


def read_folds(evaluation: Evaluation, n_splits: int) -> Folds:
    """Return a candidate's folds. Of one that was cut short, only the reports are left."""
    if "folds" in evaluation.info:
        return evaluation.info["folds"]
    totals = [0.0, *(-mean * step for step, mean in evaluation.reports)]
    done = [{"reported": score} for score in np.diff(totals)]
    pruned = evaluation.status == Status.PRUNED
    rest = {"pruned": True} if pruned else {"fit_error": f"{evaluation.error}\n"}
    return done + [rest] * (n_splits - len(done))


def report_failures(table: Sequence[Folds], error_score: Any) -> None:
    """Warn of failed fits and scorers, or raise if no fit worked, in scikit-learn's terms."""
    folds = [fold for candidate in table for fold in candidate]
    errors = Counter(fold["fit_error"] for fold in folds if "fit_error" in fold)
    details = "".join(f"\n{'-' * 80}\n{n} fits failed with:\n{text}" for text, n in errors.items())
    advice = f"To stop at the first exception, set error_score='raise'.{details}"
    if errors.total() == len(folds):
        raise ValueError(f"All the {len(folds)} fits failed. {advice}")
    if errors:
        warn(
            f"{errors.total()} fits failed out of a total of {len(folds)}. Each gets the score "
            f"{error_score}. {advice}",
            FitFailedWarning,
        )
    if all("pruned" in candidate[-1] for candidate in table):
        warn("Every candidate was pruned, so none is the best. A pruner sees minus the mean score.")
    for text in dict.fromkeys(text for fold in folds for text in fold.get("score_errors", ())):
        warn(f"Scoring failed, so the fold gets the score {error_score}. Details:\n{text}")


def format_results(
    params: list[dict[str, Any]],
    table: Sequence[Folds],
    metrics: list[str],
    steering: str,
    error_score: float,
    train_scores: bool,
) -> dict[str, Any]:
    """Return the columns of `cv_results_`, in scikit-learn's order."""

    def score(fold: dict[str, Any], part: str, metric: str) -> float:
        if "reported" in fold or "pruned" in fold:
            known = (part, metric) == ("test", steering)
            return fold.get("reported", math.nan) if known else math.nan
        found = fold.get(part, {}).get(metric)
        return error_score if found is None else found

    results: dict[str, Any] = {}
    for name in ("fit_time", "score_time"):
        times = np.array([[fold.get(name, math.nan) for fold in folds] for folds in table])
        results |= {f"mean_{name}": times.mean(axis=1), f"std_{name}": times.std(axis=1)}
    for name in dict.fromkeys(name for each in params for name in each):
        results[f"param_{name}"] = _masked_column(params, name)
    results["params"] = params
    pruned = np.array(["pruned" in folds[-1] for folds in table])
    for metric in metrics:
        for part in ("test", "train") if train_scores else ("test",):
            key = f"{part}_{metric}"
            scores = np.array([[score(f, part, metric) for f in folds] for folds in table], float)
            results |= {f"split{index}_{key}": column for index, column in enumerate(scores.T)}
            with np.errstate(invalid="ignore"):
                means, stds = scores.mean(axis=1), scores.std(axis=1)
            results |= {f"mean_{key}": means, f"std_{key}": stds}
            if not np.isfinite(means[~pruned]).all():
                warn(f"One or more of the {part} scores are non-finite: {means}")
            if part == "test":
                results[f"rank_{key}"] = _rank(means)
    return results


def _rank(means: np.ndarray) -> np.ndarray:
    """Rank from the highest down, with NaN last."""
    known = ~np.isnan(means)
    ranks = np.full(len(means), known.sum() + 1, dtype=np.int32)
    ranks[known] = rankdata(-means[known], method="min")
    return ranks


def _masked_column(params: list[dict[str, Any]], name: str) -> np.ma.MaskedArray:
    values = {index: each[name] for index, each in enumerate(params) if name in each}
    numeric = all(
        isinstance(value, int | float | np.number | np.bool_) for value in values.values()
    )
    dtype = np.array(list(values.values())).dtype if numeric else object
    data = np.zeros(len(params), dtype=dtype)
    for index, value in values.items():
        data[index] = value
    return np.ma.MaskedArray(data, mask=[index not in values for index in range(len(params))])
