"""``workers=n`` under ``joblib.parallel_config``."""

import os
import threading
from multiprocessing.pool import ThreadPool

import joblib
import pytest
from joblib.externals.loky import get_reusable_executor

from skopt_async import current_evaluation, minimize
from skopt_async.workers import JoblibWorkers
from skopt_async.workers._resolve import resolve_workers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation . failed")


def where(x):
    place = os.getpid(), threading.get_ident()
    return {"fun": 0.0, "place": place, "threads": os.environ.get("OMP_NUM_THREADS")}


def run(fun=where, workers=2, maxfev=4):
    return minimize(fun, [(-1, 1)], workers=workers, method="random", maxfev=maxfev, rng=0)


def places(result):
    return {each.info["place"] for each in result.history if each.status == "completed"}


@pytest.mark.parametrize("config", [{"backend": "threading"}, {"prefer": "threads"}])
def test_threading_runs_that_many_threads_at_once(config):
    barrier = threading.Barrier(3, timeout=60)

    def fun(x):
        barrier.wait()
        return where(x)

    with joblib.parallel_config(**config):
        found = places(run(fun, workers=3, maxfev=6))
    assert [pid for pid, _ in found] == [os.getpid()] * 3


def test_sequential_runs_here():
    with joblib.parallel_config("sequential"):
        assert places(run()) == {(os.getpid(), threading.get_ident())}


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_a_crash_in_a_process_backend_costs_one_evaluation(backend):
    with joblib.parallel_config(backend):
        result = run(lambda x: os._exit(1) if current_evaluation().id == 0 else where(x))
    assert sorted(each.status for each in result.history) == [*["completed"] * 3, "failed"]


def test_inner_max_num_threads():
    with joblib.parallel_config("loky", inner_max_num_threads=3):
        assert run(maxfev=1).history[0].info["threads"] == "3"


def test_a_third_party_backend_gets_every_evaluation(third_party_backend):
    with joblib.parallel_config(third_party_backend):
        assert run(workers=-1).nfev == third_party_backend.submitted == 4


@pytest.mark.filterwarnings("ignore:`apply_async` is deprecated")
def test_a_backend_of_the_older_interface_is_started_and_stopped():
    calls = []

    class Older(joblib.ParallelBackendBase):
        def effective_n_jobs(self, n_jobs):
            return n_jobs

        def start_call(self):
            self.pool = ThreadPool(2)

        def apply_async(self, func, callback=None):
            calls.append("job")
            return self.pool.apply_async(func, callback=callback)

        def terminate(self):
            calls.append("terminate")
            self.pool.terminate()

    assert run(workers=JoblibWorkers(2, Older())).success
    assert calls == [*["job"] * 4, "terminate"]


@pytest.mark.parametrize("outer", ["loky", "threading"])
def test_inside_a_joblib_job_the_cores_are_not_oversubscribed(outer):
    def job():
        def fun(x):
            return {"fun": 0.0, "place": (os.getpid(), threading.get_ident())}

        return minimize(fun, [(-1, 1)], workers=-1, method="random", maxfev=8)

    options = {"inner_max_num_threads": 1} if outer == "loky" else {}
    with joblib.parallel_config(outer, **options):
        (result,) = joblib.Parallel(2)([joblib.delayed(job)()])
    get_reusable_executor(reuse=True).shutdown()
    assert (result.nfev, len(places(result))) == (8, 1)


def test_a_job_with_several_cores_shares_them_out(monkeypatch):
    monkeypatch.setattr("skopt_async.workers._pool.joblib._cores_of_this_job", lambda: 8)
    with joblib.parallel_config("threading", nesting_level=1):
        assert resolve_workers(100, None, None).slots == 8
        assert run(workers=2, maxfev=1).history[0].info["threads"] == "4"


@pytest.mark.parametrize(("n", "kind"), [(0, ValueError), ("2", TypeError), (True, TypeError)])
def test_a_bad_count_is_refused(n, kind):
    with pytest.raises(kind, match="n must be"):
        JoblibWorkers(n)
