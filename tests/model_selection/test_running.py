"""What RandomizedSearchCV lacks: asynchrony, limits, crashes, pruning and checkpoints."""

import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import KFold, cross_val_score
from sklearn.svm import SVC

from skopt_async import Real, SurrogateSearchCV, load
from skopt_async._utils.digest import digest
from skopt_async.pruners import MedianPruner, ThresholdPruner

X, y = load_iris(return_X_y=True)
SPACE = {"C": Real(1e-3, 10, log=True)}
pytestmark = pytest.mark.filterwarnings("ignore:One or more")


class Actor(BaseEstimator):
    """Does what `act` says. Each fit that ends leaves a line in `log`."""

    def __init__(self, act=0, log=None):
        self.act, self.log = act, log

    def fit(self, X, y=None):
        if self.act == "crash":
            os._exit(3)
        if self.act == "hang":
            time.sleep(600)
        if self.act == "warn":
            warnings.warn("mind this", UserWarning, stacklevel=1)
        while self.act == "wait" and Path(self.log).read_text().count("fit") < 14:
            time.sleep(0.01)
        if self.log:
            with open(self.log, "a") as file:
                file.write("fit\n")
        return self

    def score(self, X, y=None):
        return sklearn.get_config()["working_memory"]


class Parcel(list):
    """Data that leaves a line in a file each time that it is unpickled."""

    def __setstate__(self, state):
        with open(state["log"], "a") as file:
            file.write("arrived\n")


def scores_by_act(search):
    results = search.cv_results_
    return dict(zip(results["param_act"], results["mean_test_score"], strict=True))


def test_a_slow_candidate_holds_up_nobody_and_data_travels_once(tmp_path):
    # "wait" ends only when all others have, so a search in batches could not finish.
    data = Parcel([[0.0]] * 4)
    data.log = tmp_path / "log"
    data.log.touch()
    space = [{"act": ["wait"]}, {"act": list(range(7))}]
    search = SurrogateSearchCV(Actor(log=data.log), space, n_iter=8, cv=2, n_jobs=2, timeout=100)
    search.set_params(method="random", random_state=2)
    with sklearn.config_context(working_memory=77):
        search.fit(data)
    assert search.cv_results_["params"][0] == {"act": "wait"}
    assert set(search.cv_results_["mean_test_score"]) == {77}
    assert data.log.read_text().count("arrived") == 2


def test_hangs_crashes_and_warning_filters():
    space = {"act": ["hang", "crash", "warn", "fine"]}
    search = SurrogateSearchCV(Actor(), space, n_iter=4, cv=2, timeout=2, error_score=-1, n_jobs=2)
    with pytest.warns(FitFailedWarning, match="6 fits failed") as caught:
        warnings.filterwarnings("error", "mind this")
        search.fit(X)
    assert scores_by_act(search) == {"hang": -1, "crash": -1, "warn": -1, "fine": 1024}
    (message,) = (str(each.message) for each in caught)
    assert all(cause in message for cause in ("Timed out", "exit code 3", "mind this"))


def test_maxtime_drops_what_is_running():
    class Slow(Actor):
        fits = 0

        def fit(self, X, y=None):
            Slow.fits += 1
            time.sleep(1.5 * (Slow.fits == 5))
            return self

    settings = {"n_iter": None, "maxtime": 1.5, "cv": 2, "method": "random"}
    search = SurrogateSearchCV(Slow(), {"act": Real(0, 1)}, **settings).fit(X)
    assert search.cv_results_["mean_test_score"].tolist() == [1024, 1024]
    with pytest.raises(ValueError, match="No candidate finished"):
        search.set_params(maxtime=1e-9).fit(X)


@pytest.mark.filterwarnings("error")
def test_pruning_keeps_the_folds_done_and_never_wins():
    search = SurrogateSearchCV(
        SVC(), SPACE, n_iter=15, pruner=MedianPruner(3), method="random", random_state=0
    )
    results = search.fit(X, y).cv_results_
    pruned = np.isnan(results["mean_test_score"])
    assert 0 < pruned.sum() < 13
    assert (results["rank_test_score"][pruned] == 16 - pruned.sum()).all()
    for index in np.flatnonzero(pruned):
        folds = np.array([results[f"split{k}_test_score"][index] for k in range(5)])
        expected = cross_val_score(SVC(**results["params"][index]), X, y)
        done = np.isfinite(folds).sum()
        assert 0 < done < 5
        assert folds[:done] == pytest.approx(expected[:done])
    assert search.best_score_ == np.nanmax(results["mean_test_score"])


def test_pruning_everything_warns():
    with pytest.warns(UserWarning, match="Every candidate was pruned"):
        SurrogateSearchCV(SVC(), SPACE, n_iter=2, pruner=ThresholdPruner(lower=0.8)).fit(X, y)


@pytest.mark.parametrize("space", [SPACE, [SPACE, {"kernel": ["linear", "poly"], **SPACE}]])
def test_an_interrupted_search_resumes_exactly(tmp_path, space):
    class Fragile(SVC):
        left = np.inf

        def fit(self, X, y):
            Fragile.left -= 1
            if Fragile.left < 0:
                raise KeyboardInterrupt
            return super().fit(X, y)

    search = SurrogateSearchCV(Fragile(), space, n_iter=12, cv=2, random_state=0, refit=False)
    expected = search.fit(X, y).cv_results_
    search.set_params(checkpoint=tmp_path / "search.jsonl")
    Fragile.left = 17
    with pytest.raises(KeyboardInterrupt):
        search.fit(X, y)
    Fragile.left = 8
    results = search.fit(X, y).cv_results_
    assert results["params"] == expected["params"]
    assert np.array_equal(results["split1_test_score"], expected["split1_test_score"])
    Fragile.left = 6
    assert len(search.set_params(n_iter=15).fit(X, y).cv_results_["params"]) == 15
    assert load(search.checkpoint).fun == -search.best_score_


@pytest.mark.parametrize(
    ("change", "call", "named"),
    [
        ({}, {"X": X + np.eye(*X.shape)}, "data"),
        ({}, {"y": y[::-1]}, "data"),
        ({}, {"sample_weight": np.arange(150)}, "data"),
        ({"cv": KFold(2, shuffle=True, random_state=1)}, {}, "folds"),
        ({"scoring": "accuracy"}, {}, "scoring"),
        ({"scoring": lambda e, X, y: e.score(X, y) * 3}, {}, "scoring"),
        ({"estimator__kernel": "linear"}, {}, "estimator"),
        ({"param_distributions": {"C": [1, 2, 4]}}, {}, "param_distributions"),
    ],
)
@pytest.mark.filterwarnings("ignore:The scoring")
def test_a_checkpoint_of_another_search_is_refused(tmp_path, change, call, named):
    path, folds = tmp_path / "search.jsonl", KFold(2, shuffle=True, random_state=0)
    settings = {"cv": folds, "scoring": lambda e, X, y: e.score(X, y) * 2, "checkpoint": path}
    search = SurrogateSearchCV(SVC(), {"C": [1, 2, 3]}, n_iter=2, **settings).fit(X, y)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"different {named},"):
        search.set_params(**change).fit(**{"X": X, "y": y} | call)
    assert path.read_bytes() == before


def test_digests_go_by_contents():
    frame = load_iris(as_frame=True).frame.assign(text=[f"row {i}" for i in range(150)])
    assert digest(frame) == digest(frame.iloc[::-1].copy().iloc[::-1]) != digest(frame.iloc[::-1])
    assert digest(X) == digest(np.asfortranarray(X)) != digest(X.reshape(4, 150))
    assert digest(sparse.csr_matrix(X)) == digest(sparse.csc_array(X)) != digest(sparse.eye(3))
    assert digest(SVC()) == digest(SVC(verbose=True)) != digest(SVC(C=2))


SCRIPT = """
import sys
from sklearn.datasets import load_iris
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import KFold
from sklearn.svm import SVC
from skopt_async import Real, SurrogateSearchCV

search = SurrogateSearchCV(
    SVC(), {"C": Real(0.1, 9), "kernel": ["rbf", "poly"]}, n_iter=int(sys.argv[1]), refit="a",
    scoring={"a": make_scorer(f1_score, average="macro"), "b": lambda e, X, y: e.C in {1, "x"}},
    cv=KFold(2, shuffle=True, random_state=0), checkpoint=sys.argv[2],
    workers="mpi" if sys.argv[1] == "3" else 1,
).fit(*load_iris(return_X_y=True, as_frame=True))
sys.stdout.write(f"{len(search.cv_results_['params'])} {search.best_estimator_.C}\\n")
"""


def test_mpi_and_resuming_in_another_process(tmp_path):
    def lines(launcher, n_iter):
        command = [*launcher, sys.executable, "-c", SCRIPT, n_iter, str(tmp_path / "search.jsonl")]
        done = subprocess.run(command, capture_output=True, text=True, timeout=150)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    mpiexec = Path(sys.executable).with_name("mpiexec")
    first, second = lines([str(mpiexec) if mpiexec.exists() else "mpiexec", "-n", "2"], "3")
    assert first == second
    assert first.startswith("3 ")
    assert lines([], "5")[0].startswith("5 ")
    workers = [each.worker for each in load(tmp_path / "search.jsonl").history]
    assert workers.count("rank 1") == 3


def check_scores(search):
    assert len(search.fit(X, y).cv_results_["params"]) == 6
    assert search.best_score_ == cross_val_score(search.best_estimator_, X, y, cv=2).mean()


def test_an_executor_is_shared_by_clones_and_left_out_of_pickles():
    with ThreadPoolExecutor(2) as pool:
        search = clone(SurrogateSearchCV(SVC(), SPACE, n_iter=6, cv=2, workers=pool))
        check_scores(search)
    assert pickle.loads(pickle.dumps(search)).workers is None
    assert search.workers is pool


def test_the_active_joblib_backend_and_its_n_jobs():
    def where(estimator, X):
        return (threading.current_thread() is not threading.main_thread()) * estimator.score(X)

    search = SurrogateSearchCV(Actor(), {"act": range(4)}, n_iter=4, cv=2, scoring=where)
    with joblib.parallel_config("threading", n_jobs=2), sklearn.config_context(working_memory=7):
        assert set(search.fit(X).cv_results_["mean_test_score"]) == {7}


def test_dask():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local["protocol"] = "tcp"  # in-process addresses would have dask look up the machine's own
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as c:
        search = clone(SurrogateSearchCV(SVC(), SPACE, n_iter=6, cv=2, workers=c))
        check_scores(search)
        assert pickle.loads(pickle.dumps(search)).best_score_ == search.best_score_
