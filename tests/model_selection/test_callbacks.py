"""`set_callbacks` and subclasses, with scikit-learn's own search as the oracle."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import RandomizedSearchCV

from skopt_async import SurrogateSearchCV

X, y = load_iris(return_X_y=True)
GRID = {"max_iter": [1, 2, 3]}
pytestmark = pytest.mark.filterwarnings("ignore")
needs_callbacks = pytest.mark.skipif(
    not hasattr(RandomizedSearchCV, "set_callbacks"), reason="came with scikit-learn 1.9"
)


def recorder(path, depth):
    """Return a callback that writes a line for each hook, from any process."""

    class Recorder:
        max_propagation_depth = depth

        def write(self, hook, context, *more):
            with path.open("a") as file:
                print(hook, context.task_name, context.max_subtasks, *more, file=file)

        def setup(self, estimator, context):
            self.write("setup", context)

        def teardown(self, estimator, context):
            self.write("teardown", context)

        def on_fit_task_begin(self, estimator, context, *, X=None, metadata=None):
            weights = np.shape((metadata or {}).get("sample_weight"))
            self.write("begin", context, context.task_id, np.shape(X), weights)

        def on_fit_task_end(self, estimator, context, *, y=None):
            self.write("end", context, context.task_id, np.shape(y), hasattr(estimator, "cv"))

    return Recorder()


@needs_callbacks
@pytest.mark.parametrize(
    ("depth", "grid", "settings", "n_jobs"),
    [
        (0, GRID, {"refit": False}, 1),
        (0, {"C": [-1, 1, 2]}, {}, 1),
        (None, {"max_iter": [2], "C": [1, 2, 3]}, {}, 1),
        (None, {"max_iter": [2], "C": [1, 2, 3]}, {}, 2),
    ],
)
def test_hooks_are_called_as_by_scikit_learn(tmp_path, depth, grid, settings, n_jobs):
    logs = []
    for kind, jobs in ((RandomizedSearchCV, 1), (SurrogateSearchCV, n_jobs)):
        search = kind(LogisticRegression(), grid, n_iter=5, cv=2, n_jobs=jobs, **settings)
        search.set_callbacks(recorder(path := tmp_path / kind.__name__, depth))
        clone(search).fit(X, y, sample_weight=np.ones(len(y)))
        logs.append(path.read_text().splitlines())
    assert sorted(logs[1]) == sorted(logs[0])
    assert logs[1][:3] + logs[1][-2:] == logs[0][:3] + logs[0][-2:]


@needs_callbacks
def test_callbacks_are_torn_down_after_an_error(tmp_path):
    search = SurrogateSearchCV(Ridge(), {"alpha": [-1]}, n_iter=1, cv=2, error_score="raise")
    with pytest.raises(ValueError, match="alpha"):
        search.set_callbacks(recorder(tmp_path / "log", 0)).fit(X, y)
    assert (tmp_path / "log").read_text().splitlines()[-1].startswith("teardown")


@needs_callbacks
def test_a_monitor_on_the_estimator_sees_the_whole_search_as_one_run():
    from sklearn.callback import ScoringMonitor

    counts = []
    for kind in (RandomizedSearchCV, SurrogateSearchCV):
        monitor = ScoringMonitor(scoring="accuracy")
        estimator = LogisticRegression(max_iter=2).set_callbacks(monitor)
        kind(estimator, {"C": [1, 2, 3]}, n_iter=3, cv=2).fit(X, y)
        counts.append([len(run.data) for run in monitor.get_logs(select="all")])
    assert counts[1] == counts[0]


class Quick(SurrogateSearchCV):
    def __init__(self, estimator, grid):
        super().__init__(estimator, grid, n_iter=2, cv=2, workers=1)
        self.grid = grid


class Pooled(SurrogateSearchCV):
    def __init__(self, estimator, pool):
        super().__init__(estimator, GRID, n_iter=2, cv=2, workers=pool)
        self.pool = pool


def test_subclasses_with_their_own_parameters_are_cloned_and_pickled():
    assert len(clone(Quick(Ridge(), GRID)).fit(X, y).cv_results_["params"]) == 2
    with ThreadPoolExecutor(2) as pool:
        search = clone(Pooled(Ridge(), pool)).fit(X, y)
    assert search.pool is search.workers is pool
    assert pickle.loads(pickle.dumps(search)).best_score_ == search.best_score_
