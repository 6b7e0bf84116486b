"""Real processes: what they can do, and that none is ever left behind."""

import ctypes
import importlib.util
import math
import multiprocessing.connection
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from skopt_async import current_evaluation, load, minimize, report
from skopt_async.workers import Command, ProcessWorkers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation")


def run(fun, **options):
    return minimize(fun, [(0, 1)], **{"method": "random", "rng": 0, "workers": 2, **options})


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(autouse=True)
def nothing_is_left():
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return set(psutil.Process().children()), handlers

    before, handlers = state()
    yield
    assert state()[0] <= before and state()[1] == handlers


def test_a_script_needs_no_guard_and_prints_only_its_own(tmp_path):
    (tmp_path / "beside.py").write_text("SHIFT = 1\ndef shifted(x): return x + SHIFT\n")
    (tmp_path / "script.py").write_text(
        "import beside, skopt_async\n"
        "print('start', flush=True)\n"
        "def scaled(k): return lambda x: print(end='.') or k * beside.shifted(x[0])\n"
        "result = skopt_async.minimize(scaled(2), [(0, 1)], x0=[0], maxfev=8, workers=4)\n"
        "print(result.fun, len({each.worker for each in result.history}))\n"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error", tmp_path / "script.py"], capture_output=True
    )
    assert (done.stdout, done.stderr) == (b"start\n........2.0 4\n", b"")


def test_a_function_from_a_module_that_cannot_be_imported(tmp_path, monkeypatch):
    (tmp_path / "stray.py").write_text("def fun(x): return 4\n")
    spec = importlib.util.spec_from_file_location("stray", tmp_path / "stray.py")
    monkeypatch.setitem(sys.modules, "stray", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    assert run(module.fun, maxfev=1).fun == 4


def test_what_cannot_reach_a_worker_is_raised_at_once():
    class Unloadable:
        def __reduce__(self):
            return int, ("not a number",)

    with pytest.raises(TypeError, match="picklable"):
        run(lambda x, lock: 0, args=(threading.Lock(),))
    with pytest.raises(ImportError, match=r"could not load.*not a number"):
        run(lambda x, thing: 0, args=(Unloadable(),))


@pytest.mark.parametrize("own", [None, "3"])
def test_threads_are_shared_out_unless_the_user_has_said(monkeypatch, own):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if own:
        monkeypatch.setenv("OMP_NUM_THREADS", own)
    result = run(
        lambda x: int(os.environ["OPENBLAS_NUM_THREADS"]), workers=-1, maxfev=1, timeout=99
    )
    assert result.fun == int(own or 1)


def test_each_way_to_die_is_named():
    def fun(x):
        match current_evaluation().id:
            case 0:
                import resource

                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                ctypes.string_at(0)
            case 1:
                os.kill(os.getpid(), signal.SIGKILL)
            case 2:
                if os.fork() == 0:  # this one holds the pipe open
                    time.sleep(3600)
                os._exit(7)
        return 0

    errors = [each.error for each in sorted(run(fun, maxfev=4).history, key=lambda e: e.id)]
    assert "SIGSEGV" in errors[0] and "memory" in errors[1] and "exit code 7" in errors[2]
    assert errors[3] is None


def test_nothing_but_crashes_is_raised():
    with pytest.raises(RuntimeError, match="exit code 1"):
        run(lambda x: os._exit(1), maxfev=2)


def test_a_death_while_idle_costs_no_evaluation():
    def kill(intermediate_result):
        worker = psutil.Process(int(intermediate_result.evaluation.fun))
        keeper = worker.parent()
        worker.kill()
        os.waitid(os.P_PID, keeper.pid, os.WEXITED | os.WNOWAIT)

    result = run(lambda x: os.getpid(), workers=ProcessWorkers(1), maxfev=2, callback=kill)
    assert [each.status for each in result.history] == ["completed"] * 2


def test_a_timeout_spares_the_start_and_kills_the_objectives_children():
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (1.2,)

    def fun(x, _):
        if current_evaluation().id:
            report(subprocess.Popen(["sleep", "3600"], start_new_session=True).pid)
            while True:
                report(0)  # a flood must not hold the timeout off
        return 0

    history = run(fun, args=(SlowToLoad(),), workers=1, timeout=1, maxfev=2).history
    assert [each.status for each in history] == ["completed", "timeout"]
    assert not psutil.pid_exists(int(history[1].reports[0][1]))


def test_resize_from_a_callback_and_from_a_thread(tmp_path):
    workers = ProcessWorkers(1)

    def resize(intermediate_result):
        if intermediate_result.nfev == 2:
            workers.resize(3)
        if intermediate_result.nfev == 3:
            workers.resize(0)
            threading.Timer(0.3, workers.resize, [1]).start()

    def fun(x):
        if (id := current_evaluation().id) in (2, 3, 4):  # these must all run at once
            (tmp_path / str(id)).touch()
            while len(list(tmp_path.iterdir())) < 3:
                time.sleep(0.01)
        return os.getpid()

    history = run(fun, workers=workers, maxfev=9, callback=resize).history
    pids = [each.fun for each in sorted(history, key=lambda each: each.id)]
    assert [len(set(part)) for part in (pids[:2], pids[2:5], pids[5:])] == [1, 3, 1]


def test_a_run_in_a_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run, lambda x: 1, maxfev=3).result().nfev == 3


def test_ctrl_c_in_a_callback_keeps_what_finished_meanwhile(tmp_path):
    def fun(x):
        id = current_evaluation().id
        (tmp_path / f"started{id}").touch()
        while not (tmp_path / ["started1", "go"][id]).exists():
            time.sleep(0.01)
        if id == 1:
            threading.Timer(0.5, (tmp_path / "sent").touch).start()
        return 0

    def interrupt(x):
        (tmp_path / "go").touch()
        wait_until((tmp_path / "sent").exists)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        run(fun, maxfev=2, callback=interrupt, checkpoint=tmp_path / "run.jsonl")
    assert caught.value.result.history.y.tolist() == [0, 0]
    assert load(tmp_path / "run.jsonl").nfev == 2


@pytest.mark.parametrize(
    ("number", "kind"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_ends_a_serial_run_even_if_the_objective_swallows_it(number, kind):
    def fun(x):
        try:
            signal.raise_signal(number)
        except BaseException:
            return 1.0

    with pytest.raises(kind) as caught:
        run(fun, workers=1)
    assert caught.value.result.nfev == 1


def test_the_users_own_handler_is_called():
    caught = []
    previous = signal.signal(signal.SIGTERM, lambda *_: caught.append(1))
    try:
        result = run(lambda x: signal.raise_signal(signal.SIGTERM) or 0, workers=1, maxfev=2)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert (result.nfev, caught) == (2, [1, 1])


@pytest.mark.parametrize("workers", [1, ProcessWorkers(1)])
def test_a_signal_that_the_user_handles_blames_no_point(workers, tmp_path):
    # The program signals the run, its worker and itself, as a scheduler would.
    stop = f"touch {tmp_path}/sent; kill {os.getpid()}; sleep 0.2; kill $PPID $$"
    command = Command(["sh", "-c", f"test -e {tmp_path}/sent || ({stop}); echo 1"])
    previous = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        result = run(command, workers=workers, maxfev=2, checkpoint=tmp_path / "run.jsonl")
    finally:
        signal.signal(signal.SIGTERM, previous)
    for history in (result.history, load(tmp_path / "run.jsonl").history):
        assert [(each.id, each.fun) for each in history] == [(0, 1), (1, 1)]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_scheduler_may_signal_the_worker_before_the_run(number, tmp_path):
    def fun(x):
        if not (sent := tmp_path / "sent").exists():
            sent.write_text(str(os.getpid()))
            time.sleep(3600)
        return 1

    def scheduler():
        wait_until(lambda: (tmp_path / "sent").exists() and (tmp_path / "sent").read_text())
        worker = psutil.Process(int((tmp_path / "sent").read_text()))
        worker.send_signal(number)
        wait_until(lambda: is_gone(worker))
        time.sleep(0.1)
        os.kill(os.getpid(), number)

    previous = signal.signal(number, lambda *_: None)
    try:
        with ThreadPoolExecutor(1) as threads:
            threads.submit(scheduler)
            assert run(fun, maxfev=1).fun == 1
    finally:
        signal.signal(number, previous)


def test_a_point_that_fails_after_every_signal_is_recorded_in_the_end():
    calls, previous = [], signal.signal(signal.SIGUSR1, lambda *_: calls.append(1))
    try:
        result = run(lambda x: signal.raise_signal(signal.SIGUSR1) or math.nan, workers=1, maxfev=1)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert (result.history[0].status, len(calls)) == ("failed", 4)


@pytest.mark.parametrize("step", [7200, -7200])
def test_setting_the_clock_moves_no_deadline(monkeypatch, step):
    real = time.time

    def set_clock(evaluation, history):
        monkeypatch.setattr(time, "time", lambda: real() + step)

    def fun(x):
        report(0)
        time.sleep(0.2 if current_evaluation().id else 3600)
        return 0

    history = run(fun, maxfev=2, timeout=1, maxtime=3600, pruner=set_clock).history
    assert sorted(each.status for each in history) == ["completed", "timeout"]
    assert all(abs(each.started - real()) < 8000 for each in history)


def test_a_child_keeps_the_users_mpi_settings_and_loses_the_launchers(monkeypatch):
    kept = ["OMPI_MCA_btl", "PMIX_MCA_gds", "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID"]
    kept += ["SLURM_LOCALID", "SLURM_JOB_ID", "I_MPI_FABRICS", "OMPI_CC"]
    lost = ["PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_MCA_ess", "SLURM_STEP_ID"]
    for name in kept + lost:
        monkeypatch.setenv(name, "1")
    info = run(lambda x: {"fun": 0, "names": list(os.environ)}, maxfev=1).history[0].info
    assert [name for name in kept + lost if name in info["names"]] == kept


def test_the_limit_on_open_files_is_raised_or_the_run_refused():
    script = """
import resource, skopt_async
resource.setrlimit(resource.RLIMIT_NOFILE, (14, 64))
for n in (6, 30):
    print(skopt_async.minimize(sum, [(0, 1)], maxfev=6, workers=n, method="random").nfev)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "6\n" and "ValueError: 30 worker processes need" in done.stderr


def test_more_processes_than_windows_can_wait_on(monkeypatch):
    def wait(pipes, timeout, wait=multiprocessing.connection.wait):
        assert len(pipes) <= 2
        return wait(pipes, timeout)

    monkeypatch.setattr("skopt_async.workers._process.child.MAX_HANDLES", 2)
    monkeypatch.setattr(multiprocessing.connection, "wait", wait)
    assert len(set(run(lambda x: os.getpid(), workers=3, maxfev=3).history.y)) == 3


def test_runs_in_threads_give_blas_its_threads_back():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    script_limit = threadpool_limits(2, "blas")
    try:
        for library in ThreadpoolController().lib_controllers:
            getattr(library, "clear_controlling_thread", int)()
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda rng: minimize(sum, [(0, 1)] * 3, maxfev=20, rng=rng), range(4)))
        assert threads() == {2}
    finally:
        script_limit.restore_original_limits()


def test_a_fork_made_during_a_run_still_dies_of_sigterm():
    def fun(x):
        if (pid := os.fork()) == 0:
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                os._exit(0)
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    assert run(fun, workers=1, maxfev=1).fun == -signal.SIGTERM


LONG_RUN = """
import os, pathlib, subprocess, time, skopt_async

def fun(x):
    if (id := skopt_async.current_evaluation().id) < 3:
        return id
    subprocess.Popen(["sleep", "3600"])
    subprocess.Popen(["sleep", "3600"], start_new_session=True)
    pathlib.Path(f"busy{id}").touch()
    if id == 3:
        sum(range(10**15))  # holds the interpreter's lock
    time.sleep(3600)

try:
    skopt_async.minimize(fun, [(0, 1)], method="random", workers=2, checkpoint="run.jsonl")
except BaseException as exception:
    print(type(exception).__name__, *sorted(each.status for each in exception.result.history))
    raise
"""


@pytest.mark.parametrize("how", ["ctrl-c", "scheduler", "kill -9"])
def test_no_process_outlives_a_stopped_run(tmp_path, how):
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, "-c", LONG_RUN], text=True, **options) as parent:
        family = []
        try:
            wait_until(lambda: len(list(tmp_path.glob("busy*"))) == 2)
            time.sleep(0.3)  # for the run to hear that both have started
            family = parent.children(recursive=True)
            assert len(family) >= 6
            if how == "scheduler":  # which signals every process, in no helpful order
                for process in [*parent.children(), parent]:
                    process.terminate()
            else:
                parent.send_signal(signal.SIGINT if how == "ctrl-c" else signal.SIGKILL)
            wait_until(lambda: all(map(is_gone, [parent, *family])), seconds=20)
        finally:
            for process in [parent, *family]:
                if not is_gone(process):
                    process.kill()
        printed = parent.stdout.read().split()
    if how != "kill -9":
        name = "KeyboardInterrupt" if how == "ctrl-c" else "SystemExit"
        assert printed == [name, *["cancelled"] * 2, *["completed"] * 3]
    assert parent.returncode == {"ctrl-c": -2, "scheduler": 143, "kill -9": -9}[how]
    assert sorted(load(tmp_path / "run.jsonl").history.y) == [0, 1, 2]
