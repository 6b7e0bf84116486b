"""SurrogateSearchCV against RandomizedSearchCV and Optuna's TPE, on scikit-learn's bundled data.

    python examples/benchmarks/tuning.py                      # all three; needs optuna
    python examples/benchmarks/tuning.py --solvers ours --fresh --seeds 5 6 7 8 9

A seed fixes the folds and the search, and every solver sees the same folds. Each finished run is
kept in a cache, so the script can be stopped and started again. It prints a Markdown table.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.kernel_approximation import RBFSampler
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import KFold, RandomizedSearchCV, StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_limits

import skopt_async

BUDGETS = {"random": (100,), "tpe": (50,), "ours": (30, 50)}
COLUMNS = [("random", 30), ("random", 100), ("ours", 30), ("tpe", 50), ("ours", 50)]
TITLES = {"random": "Randomized", "tpe": "TPE", "ours": "Surrogate"}


class Task(NamedTuple):
    """A pipeline with its space, data and metric."""

    estimator: Any
    space: Any
    data: tuple[np.ndarray, np.ndarray]
    scoring: str


def make_tasks() -> dict[str, Task]:
    X, y = datasets.load_digits(return_X_y=True)
    digits = X[::4] / 16, y[::4]  # a quarter: quicker, and accuracy stays clear of 1
    diabetes = datasets.load_diabetes(return_X_y=True)
    cancer = datasets.load_breast_cancer(return_X_y=True)
    wine = datasets.load_wine(return_X_y=True)
    scalers = [StandardScaler(), MinMaxScaler(), MaxAbsScaler()]
    features = RBFSampler(random_state=0)
    return {
        "digits, PCA + SVC": Task(
            make_pipeline(PCA(random_state=0), SVC()),
            {
                "pca__n_components": randint(4, 51),
                "pca__whiten": [False, True],
                "svc__C": loguniform(1e-2, 1e3),
                "svc__gamma": loguniform(1e-4, 10),
                "svc__kernel": ["rbf", "poly", "sigmoid"],
            },
            digits,
            "accuracy",
        ),
        "digits, tree": Task(
            DecisionTreeClassifier(random_state=0),
            {
                "ccp_alpha": loguniform(1e-4, 0.1),
                "criterion": ["gini", "entropy"],
                "max_depth": randint(2, 21),
                "max_features": uniform(0.05, 0.95),
                "min_samples_leaf": randint(1, 21),
                "min_samples_split": randint(2, 41),
            },
            digits,
            "accuracy",
        ),
        "diabetes, selection + SVR": Task(
            make_pipeline(StandardScaler(), SelectKBest(f_regression), SVR(max_iter=5000)),
            {
                "selectkbest__k": randint(1, 11),
                "svr__C": loguniform(0.1, 1e4),
                "svr__epsilon": loguniform(0.1, 100),
                "svr__gamma": loguniform(1e-4, 10),
            },
            diabetes,
            "r2",
        ),
        "diabetes, boosting": Task(
            GradientBoostingRegressor(n_estimators=20, random_state=0),
            {
                "learning_rate": loguniform(0.01, 1),
                "max_depth": randint(1, 7),
                "max_features": uniform(0.1, 0.9),
                "min_samples_leaf": randint(1, 61),
                "subsample": uniform(0.2, 0.8),
            },
            diabetes,
            "r2",
        ),
        "cancer, kernel features + logistic": Task(
            Pipeline([("scale", scalers[0]), ("rbf", features), ("fit", LogisticRegression())]),
            {
                "scale": scalers,
                "rbf__gamma": loguniform(1e-4, 10),
                "rbf__n_components": [10, 20, 40, 80, 160],
                "fit__C": loguniform(1e-2, 1e4),
                "fit__class_weight": [None, "balanced"],
            },
            cancer,
            "neg_log_loss",
        ),
        "wine, neural network": Task(
            Pipeline([("scale", scalers[0]), ("net", MLPClassifier(max_iter=15, random_state=0))]),
            {
                "scale": scalers,
                "net__activation": ["relu", "tanh", "logistic"],
                "net__alpha": loguniform(1e-5, 10),
                "net__batch_size": [32, 48, 64, 96],
                "net__beta_1": uniform(0.5, 0.49),
                "net__hidden_layer_sizes": [4, 8, 16, 32, 64],
                "net__learning_rate_init": loguniform(1e-4, 1),
            },
            wine,
            "neg_log_loss",
        ),
        "digits, three models": Task(
            Pipeline([("model", SVC())]),
            [
                {
                    "model": [SVC()],
                    "model__C": loguniform(1e-2, 1e3),
                    "model__gamma": loguniform(1e-4, 10),
                },
                {
                    "model": [KNeighborsClassifier()],
                    "model__n_neighbors": randint(1, 31),
                    "model__weights": ["uniform", "distance"],
                },
                {"model": [RidgeClassifier()], "model__alpha": loguniform(1e-3, 1e3)},
            ],
            digits,
            "accuracy",
        ),
    }


def suggest(trial: Any, space: Any) -> dict[str, Any]:
    """Give Optuna the same knowledge: scales, order in lists of numbers, and conditions."""
    prefix = ""
    if isinstance(space, list):
        branch = trial.suggest_categorical("branch", range(len(space)))
        prefix, space = f"{branch}:", space[branch]
    params = {}
    for name, values in space.items():
        label = prefix + name
        if not isinstance(values, list):
            low, high = values.support()
            if values.dist.name == "randint":
                params[name] = trial.suggest_int(label, int(low), int(high))
            else:
                log = values.dist.name == "loguniform"
                params[name] = trial.suggest_float(label, low, high, log=log)
        elif all(type(value) is int for value in values):
            params[name] = values[trial.suggest_int(label, 0, len(values) - 1)]
        else:
            params[name] = values[trial.suggest_categorical(label, range(len(values)))]
    return params


def search(solver: str, task: Task, budget: int, seed: int, method: str) -> list[float]:
    """Return the mean score of each candidate, in order."""
    folds = StratifiedKFold if is_classifier(task.estimator) else KFold
    shared = {"cv": folds(3, shuffle=True, random_state=seed), "scoring": task.scoring}
    if solver == "tpe":
        import optuna

        def score(trial: Any) -> float:
            params = clone(suggest(trial, task.space), safe=False)
            estimator = clone(task.estimator).set_params(**params)
            return cross_val_score(estimator, *task.data, **shared).mean()

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(seed=seed)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        study.optimize(score, n_trials=budget, catch=ValueError)
        return [np.nan if trial.value is None else trial.value for trial in study.trials]
    shared |= {"n_iter": budget, "random_state": seed, "refit": False}
    if solver == "random":
        searcher = RandomizedSearchCV(task.estimator, task.space, **shared)
    else:
        searcher = skopt_async.SurrogateSearchCV(
            task.estimator, task.space, method=method, **shared
        )
    return searcher.fit(*task.data).cv_results_["mean_test_score"].tolist()


def cache_file(options: argparse.Namespace, solver: str, name: str, budget: int, seed: int) -> Path:
    folder = f"ours-{options.method}" if solver == "ours" else solver
    words = "-".join(word for word in name.replace(",", "").split() if word != "+")
    return options.cache / folder / f"{words}-{budget}-{seed}.json"


def mean_best(options: argparse.Namespace, solver: str, name: str, count: int) -> float:
    """Average over the seeds the best score of `count` candidates; NaN if a run is missing."""
    budget = min(each for each in BUDGETS[solver] if each >= count)
    files = [cache_file(options, solver, name, budget, seed) for seed in options.seeds]
    if not all(file.exists() for file in files):
        return np.nan
    return np.mean([np.nanmax(json.loads(file.read_text())[:count]) for file in files])


def print_table(options: argparse.Namespace, tasks: dict[str, Task]) -> None:
    table = np.array([[mean_best(options, s, name, n) for s, n in COLUMNS] for name in tasks])
    print("| Task | Score |", " | ".join(f"{TITLES[s]} {n}" for s, n in COLUMNS), "|")
    print("| --- | --- |" + " ---: |" * len(COLUMNS))
    for (name, task), row in zip(tasks.items(), table, strict=True):
        print(f"| {name} | {task.scoring} |", " | ".join(f"{each:.4f}" for each in row), "|")
    print("| Mean | |", " | ".join(f"{each:.4f}" for each in table.mean(axis=0)), "|")
    _, random, ours_30, tpe, ours_50 = table.T
    print(f"\nWith 30, at least Randomized 100 on {sum(ours_30 >= random)} of {len(tasks)} tasks.")
    print(f"With 50, ahead of TPE 50 on {sum(ours_50 > tpe)} of {len(tasks)} tasks.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solvers", nargs="*", choices=list(BUDGETS), default=list(BUDGETS))
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(5)))
    parser.add_argument("--tasks", default="", help="only those whose name holds this text")
    parser.add_argument("--method", default="auto", help="the method of SurrogateSearchCV")
    parser.add_argument("--fresh", action="store_true", help="run the solvers again, if cached")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache/skopt_async/tuning")
    options = parser.parse_args()
    tasks = {name: task for name, task in make_tasks().items() if options.tasks in name}
    warnings.simplefilter("ignore")  # poor candidates do not converge
    for solver in options.solvers:
        for name, task in tasks.items():
            started = time.process_time()
            for budget in BUDGETS[solver]:
                for seed in options.seeds:
                    file = cache_file(options, solver, name, budget, seed)
                    if options.fresh or not file.exists():
                        scores = search(solver, task, budget, seed, options.method)
                        file.parent.mkdir(parents=True, exist_ok=True)
                        file.with_suffix(".part").write_text(json.dumps(scores))
                        file.with_suffix(".part").replace(file)
            print(f"{solver}: {name}: {time.process_time() - started:.0f} s of CPU", flush=True)
    print_table(options, tasks)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
