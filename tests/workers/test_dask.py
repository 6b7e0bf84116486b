"""Dask, beyond the contract."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import psutil
import pytest
from distributed import Client, get_client, get_worker

from skopt_async import current_evaluation, minimize
from skopt_async.workers import DaskWorkers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation . failed")


def run(fun, workers, **options):
    return minimize(fun, [(-1, 1)], workers=workers, method="random", rng=0, **options)


def by_id(result):
    return sorted(result.history, key=lambda each: each.id)


def where(x):
    return {"fun": 0.0, "address": get_worker().address}


def leftovers(client):
    def on_scheduler(dask_scheduler):
        held = dask_scheduler.plugins, dask_scheduler.worker_plugins, dask_scheduler.task_metadata
        return [name for each in (*held, dask_scheduler.get_events()) for name in each]

    on_workers = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    names = client.run_on_scheduler(on_scheduler) + [name for each in on_workers for name in each]
    return [name for name in names if name.startswith("skopt_async")]


def test_joblib_hands_over_its_client_and_nothing_of_the_run_stays(client, wait_until):
    with joblib.parallel_config("dask", client=client):
        result = run(where, -1, maxfev=6)
    assert {each.info["address"] for each in result.history} <= set(client.nthreads())
    assert all(each.worker == each.info["address"] for each in result.history)
    wait_until(lambda: not leftovers(client))
    assert client.submit(abs, -1).result() == 1


def test_a_killed_client_leaves_nothing_on_the_cluster(client, tmp_path, wait_until):
    script = """
import os, pathlib, sys, time
from distributed import Client
from skopt_async import current_evaluation, minimize

def fun(x, folder):
    pathlib.Path(folder, str(os.getpid())).touch()
    return time.sleep(3600) if current_evaluation().id == 0 else 0.0

minimize(
    fun, [(0, 1)], (sys.argv[2],), method="random", workers=Client(sys.argv[1]), timeout=3600,
    callback=lambda x: print(flush=True) or time.sleep(3600),
)
"""
    command = [sys.executable, "-c", script, client.scheduler.address, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            wait_until(lambda: len(os.listdir(tmp_path)) == 2)  # One is busy, and one is idle.
            assert leftovers(client)
        finally:
            process.kill()
    wait_until(lambda: not leftovers(client))
    wait_until(lambda: not any(psutil.pid_exists(int(pid)) for pid in os.listdir(tmp_path)))


def test_a_run_goes_on_when_its_client_reconnects(client, cluster, wait_until):
    def disconnect(intermediate_result):
        if intermediate_result.nfev == 2:
            cluster.loop.add_callback(cluster.scheduler.client_comms[client.id].abort)
            wait_until(lambda: not any(client.run(has_plugin).values()))

    def has_plugin(dask_worker):
        return "skopt_async" in str(list(dask_worker.plugins))

    result = run(where, DaskWorkers(client, 1), maxfev=4, callback=disconnect)
    assert [each.status for each in result.history] == ["completed"] * 4
    wait_until(lambda: not leftovers(client))


def test_an_objective_that_keeps_the_gil_times_out(client):
    def fun(x):
        return ctypes.PyDLL(None).usleep(700_000)

    result = run(fun, DaskWorkers(client), maxfev=6, timeout=0.1)
    assert [each.status for each in result.history] == ["timeout"] * 6


def test_runs_that_are_themselves_tasks_do_not_deadlock(client):
    def task():
        return minimize(sum, [(0, 1)], method="random", workers=get_client(), maxfev=3).nfev

    assert client.gather([client.submit(task, pure=False) for _ in range(2)]) == [3, 3]


def test_a_timeout_kills(client):
    def fun(x):
        return time.sleep(3600) if current_evaluation().id < 2 else 0.0

    result = run(fun, client, maxfev=3, timeout=1)
    assert [each.status for each in by_id(result)] == ["timeout", "timeout", "completed"]


def test_a_thread_that_hangs_is_avoided_by_this_run_and_the_next(client, tmp_path):
    def fun(x):
        while current_evaluation().id == 0 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return where(x)

    try:
        hung, *others = by_id(run(fun, DaskWorkers(client), maxfev=4, timeout=1))
        others += run(where, client, maxfev=4).history
    finally:
        (tmp_path / "go").touch()
    assert hung.status == "timeout"
    assert [each.status for each in others] == ["completed"] * 7
    assert hung.worker not in {each.worker for each in others}


def test_a_point_that_kills_its_worker_is_tried_twice(client, tmp_path):
    def fun(x):
        if x[0] == 0.5:
            with open(tmp_path / "tries", "a") as file:
                file.write("x")
            os.kill(os.getpid(), signal.SIGKILL)
        return 0.0

    result = run(fun, DaskWorkers(client, 1), x0=[0.5], maxfev=4)
    assert (tmp_path / "tries").read_text() == "xx"
    assert [each.status for each in by_id(result)] == ["failed", "failed", "completed", "completed"]


def test_all_workers_may_leave_and_others_join(client, cluster, tmp_path, wait_until):
    first, workers = set(client.nthreads()), DaskWorkers(client)

    def fun(x):
        if get_worker().address in first:
            (tmp_path / str(current_evaluation().id)).touch()
            while get_worker().status.name != "closed":
                time.sleep(0.01)
        return 0.0

    def reshape():
        wait_until(lambda: len(os.listdir(tmp_path)) == 2)
        cluster.scale(0)
        wait_until(lambda: workers.slots == 0 and not cluster.workers)
        cluster.scale(2)

    (thread := threading.Thread(target=reshape)).start()
    evaluations = by_id(run(fun, workers, maxfev=6))
    thread.join()
    assert [each.status for each in evaluations] == [*["failed"] * 2, *["completed"] * 4]
    assert {each.x[0] for each in evaluations[:2]} <= {each.x[0] for each in evaluations[2:]}


def test_a_client_that_closes_ends_the_run_with_its_results(client, cluster):
    mine = Client(cluster, set_as_default=False)
    with pytest.raises(RuntimeError, match="client is closed") as caught:
        run(where, DaskWorkers(mine, 1), maxfev=9, callback=lambda x: mine.close())
    assert caught.value.result.fun == 0
    with pytest.raises(RuntimeError, match="client is closed"):
        run(where, mine)


def test_bad_arguments_are_refused(client, cluster, monkeypatch):
    with pytest.raises(TypeError, match=r"Client\(cluster\)"):
        run(where, cluster)
    with pytest.raises(TypeError, match=r"Client\(cluster\)"):
        DaskWorkers(cluster)
    with pytest.raises(TypeError, match="isolated"):
        DaskWorkers(client, isolated=True)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"skopt_async\[dask\]"):
        DaskWorkers(client)
