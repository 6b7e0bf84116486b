"""Executors and maps, beyond the contract."""

import contextlib
import multiprocessing
import os
import pickle
import shutil
import tempfile
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import joblib
import pytest

from skopt_async import current_evaluation, minimize, report
from skopt_async._loop import controller
from skopt_async.pruners import ThresholdPruner
from skopt_async.workers import ExecutorWorkers, Objective, Progress, Started, Task
from skopt_async.workers._pool.jobs import Channel, Job
from skopt_async.workers._resolve import resolve_workers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation . failed")


def run(fun, workers, **options):
    return minimize(fun, [(-1, 1)], workers=workers, method="random", rng=0, **options)


def statuses(result):
    return [each.status for each in sorted(result.history, key=lambda each: each.id)]


class Sizeless(Executor):
    pass


@pytest.fixture
def release():
    yield (event := threading.Event())
    event.set()


def test_sizes(pool):
    def slots(workers, batch_size=None):
        return resolve_workers(workers, None, batch_size).slots

    assert slots(ThreadPoolExecutor(5)) == slots(ThreadPoolExecutor(5), batch_size=9) == 5
    assert slots(ThreadPoolExecutor(5).map) == 5
    assert slots(pool.map, batch_size=9) == 2
    assert slots(Sizeless()) == slots(map) == joblib.cpu_count()
    assert slots(Sizeless(), batch_size=9) == slots(map, batch_size=9) == 9
    assert slots(ExecutorWorkers(Sizeless(), 7)) == 7
    assert slots(ExecutorWorkers(ThreadPoolExecutor(5), 3)) == 3


def test_bad_workers_are_refused_with_the_cure(pool):
    for workers, kind, cure in [
        (pool, TypeError, "pool's map"),
        (ThreadPoolExecutor, TypeError, "an executor"),
        ("dask", ValueError, "dask client"),
        (0, ValueError, "at least 1"),
        (lambda function, items: None, TypeError, "as map does"),
        (lambda function, items: [], TypeError, "as map does"),
    ]:
        with pytest.raises(kind, match=cure):
            run(abs, workers, maxfev=2)
    with pytest.raises(TypeError, match="batch_size"):
        ExecutorWorkers(map, 2)


def test_threads_pickle_nothing_and_end_at_the_report_that_is_pruned():
    lock, reached = threading.Lock(), []

    def fun(x):
        for step in range(3):
            with lock:
                reached.append((current_evaluation().id, step))
            report(step * 10.0 * current_evaluation().id)
        return 0.0

    with ThreadPoolExecutor(2) as executor:
        result = run(fun, executor, maxfev=2, pruner=ThresholdPruner(5))
        assert executor.submit(abs, -1).result() == 1
    assert statuses(result) == ["completed", "pruned"]
    assert sorted(reached) == [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)]


def test_a_hung_slot_is_not_free_and_the_run_ends_when_all_hang(release, monkeypatch):
    monkeypatch.setattr(controller, "HANG_SECONDS", 0)
    executor = ThreadPoolExecutor(4)

    def fun(x):
        return 0.0 if current_evaluation().id == 1 else release.wait(60)

    result = run(fun, ExecutorWorkers(executor, 2), maxfev=9, timeout=0.5)
    executor.shutdown(wait=False)
    assert statuses(result) == ["timeout", "completed", "timeout"]
    assert "hangs" in result.message


def test_what_waits_in_the_executor_neither_times_out_nor_outlasts_the_run(release):
    calls = []
    with ThreadPoolExecutor(1) as executor:
        executor.submit(release.wait)
        result = run(calls.append, executor, maxtime=0.2, timeout=0.01)
        release.set()
    assert calls == []
    assert len(result.history) == 0


def test_a_broken_executor_ends_the_run_and_keeps_its_results():
    def fun(x):
        return os._exit(1) if current_evaluation().id == 2 else 0.0

    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with executor, pytest.raises(BrokenExecutor, match="give workers= a number") as caught:
        run(fun, executor, maxfev=9)
    assert statuses(caught.value.result) == ["completed", "completed", "failed"]


def test_an_objective_that_does_not_pickle_is_refused(process_executor, pool):
    for workers in (process_executor, pool.map):
        with pytest.raises(TypeError, match="picklable") as caught:
            run(lambda x, lock: 0.0, workers, args=(threading.Lock(),), maxfev=3)
        assert caught.value.result.nfev == 0


def test_no_file_is_left(process_executor, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = run(lambda x: len(os.listdir(tmp_path)), process_executor, maxfev=3)
    assert result.history.y.tolist() == [1] * 3
    assert os.listdir(tmp_path) == []


def test_workers_on_another_machine_get_the_args_once_and_report_at_the_end():
    sizes = []

    class Far(ThreadPoolExecutor):
        def submit(self, function, job):
            sizes.append(len(data := pickle.dumps(job)))
            remote = pickle.loads(data)
            return super().submit(function, replace(remote, path=f"elsewhere{remote.path}"))

    def fun(x, table):
        report(1.0)
        return len(table)

    with Far(1) as executor:
        result = run(fun, executor, args=(bytes(10**6),), maxfev=5)
    assert result.history.y.tolist() == [10**6] * 5
    assert [each.reports for each in result.history] == [[(0, 1.0)]] * 5
    assert sum(size > 10**6 for size in sizes) == 1


def test_a_result_does_not_depend_on_the_temporary_folder(process_executor, tmp_path, monkeypatch):
    def fun(x):
        report(1.0)
        shutil.rmtree(next(tmp_path.iterdir()))
        return 2.0

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (evaluation,) = run(fun, process_executor, maxfev=1).history
    assert (evaluation.fun, evaluation.reports) == (2.0, [(0, 1.0)])


@pytest.mark.parametrize(("size", "piece"), [(1, 1), (300_000, 9973)])
def test_a_half_written_event_is_read_once_it_is_whole(size, piece):
    objective = Objective(lambda x: {"fun": 1.0, "table": bytes(size)})
    sent, received = [Started(0), Progress(0, 1, 2.0), objective(Task(0, None))], []
    data = b"".join(map(pickle.dumps, sent))
    with contextlib.closing(Channel(objective)) as channel:
        job = Job(channel, Task(0, None))
        with open(pickle.loads(pickle.dumps(job)).path, "wb", buffering=0) as file:
            for start in range(0, len(data), piece):
                file.write(data[start : start + piece])
                received += job.read()
    assert received[:-1] == sent[:-1]
    assert received[-1].outcome.info == {"table": bytes(size)}


def test_a_map_gets_whole_batches_one_after_another():
    calls = []

    def mapper(function, items):
        calls.append(len(items))
        values = [function(item) for item in items]
        time.sleep(0.01)
        calls.append("returned")
        return values

    assert run(lambda x: x[0], mapper, maxfev=8, batch_size=3).nfev == 8
    assert calls[:5] == [3, "returned", 3, "returned", 2]


def test_what_is_in_line_behind_a_hang_in_a_map_is_evaluated_once(release):
    seen = []

    def fun(x):
        seen.append(current_evaluation().id)
        return release.wait(60) if current_evaluation().id == 0 else 0.0

    result = run(fun, map, maxfev=6, batch_size=3, timeout=0.5)
    release.set()
    time.sleep(0.05)
    assert statuses(result) == ["timeout", *["completed"] * 5]
    assert sorted(seen) == list(range(6))
