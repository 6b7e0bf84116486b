"""MPI, beyond the contract. The functions given to `mpi.each` run on all three ranks."""

import os
import signal
import subprocess
import sys
import time
from unittest import mock

import psutil
import pytest

from skopt_async import current_evaluation, load, minimize
from skopt_async.workers import MPIWorkers


def run(fun, workers="mpi", **options):
    return minimize(fun, [(-1, 1)], workers=workers, method="random", rng=0, **options)


def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def test_rank_0_decides_and_the_others_evaluate(mpi):
    def script():
        return run(lambda x, rank: rank, args=(world().rank,), maxfev=4 + world().rank)

    for result in mpi.each(script):
        assert result.history.y.tolist() == [0] * 4
        assert {each.worker for each in result.history} == {"rank 1", "rank 2"}


def test_communicators_of_one_rank_and_of_two_run_side_by_side(mpi):
    def fun(x, group):
        if current_evaluation().id == 0:
            os._exit(1)
        return {"fun": group, "big": bytes(3_000_000)}

    def script():
        comm = world().Split(group := min(world().rank, 1))
        mine = comm.isend("the user's own", comm.rank)
        result = run(fun, MPIWorkers(comm), args=(group,), maxfev=3)
        assert comm.recv() == "the user's own"
        mine.wait()
        return result.fun, [each.status for each in result.history], psutil.Process().children()

    statuses = ["failed", "completed", "completed"]
    assert mpi.each(script) == [(0, statuses, []), (1, statuses, []), (1, statuses, [])]


def test_an_error_before_the_first_evaluation_reaches_every_rank(mpi, tmp_path):
    (path := tmp_path / "notes.txt").write_text("not a checkpoint\n")
    for error in mpi.each(lambda: run(abs, checkpoint=path)):
        assert isinstance(error, ValueError)
        assert "checkpoint" in str(error)
    for error in mpi.each(lambda: MPIWorkers("world")):
        assert isinstance(error, TypeError)


def test_waiting_ranks_leave_the_cores_alone(mpi):
    def script():
        before = time.process_time()
        run(lambda x: time.sleep(2) or 0.0, maxfev=1)
        return time.process_time() - before

    mpi.each(lambda: run(abs, maxfev=1))  # imports
    assert max(mpi.each(script)) < 0.4  # CPU seconds, where a blocking receive would take 2


def test_the_objective_may_use_mpi_on_its_own(mpi):
    assert [each.fun for each in mpi.each(lambda: run(lambda x: world().size, maxfev=1))] == [1] * 3


def test_a_rank_evaluates_before_it_imports_scipy_or_scikit_learn(mpiexec):
    script = """
import os, sys, typing
from skopt_async import Real, least_squares, minimize
from skopt_async.pruners import MedianPruner
from skopt_async.workers import MPIWorkers

def loaded():
    return sorted({"joblib", "scipy", "sklearn"} & set(sys.modules))

class Watched(MPIWorkers):
    def _serve(self):
        ending = super()._serve()
        print("until the end", loaded())
        return ending

result = minimize(
    lambda x: len(loaded()), {"a": Real(0, 1)}, workers=Watched(), maxfev=2, seed=0, patience=5,
    callback=lambda intermediate_result: None, pruner=MedianPruner(), timeout=60,
)
if Watched().comm.rank == 1:
    print("with the result", loaded(), "in the child", result.fun)
    print(isinstance(result, typing.get_type_hints(minimize)["return"]))
"""
    with mpiexec(2, script, stdout=subprocess.PIPE) as job:
        lines = job.communicate(timeout=150)[0].splitlines()
    assert lines == ["until the end []", "with the result ['scipy'] in the child 0.0", "True"]


def test_a_missing_mpi4py_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(ImportError, match=r"skopt_async\[mpi\]"):
        run(abs)


def test_an_uncaught_error_on_one_rank_ends_the_job(mpiexec):
    script = """
from mpi4py import MPI
from skopt_async import minimize

class Mine(Exception):
    pass

def stop(x):
    raise Mine

try:
    minimize(abs, [(0, 1)], method="random", workers="mpi", callback=stop)
except Mine as error:
    print("caught", error.result.nfev, flush=True)
MPI.COMM_WORLD.Barrier()
assert MPI.COMM_WORLD.rank > 0, "between runs"
minimize(abs, [(0, 1)], workers="mpi")
"""
    with mpiexec(2, script, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as job:
        output = job.communicate(timeout=150)[0]
    assert job.returncode != 0
    assert output.count("caught") == 2
    assert "AssertionError: between runs" in output


@pytest.mark.parametrize(
    "handler",
    [
        "finally:\n    time.sleep(3600 if MPI.COMM_WORLD.rank == 0 else 0)",
        "except TypeError:\n    if MPI.COMM_WORLD.rank == 0:\n"
        "        time.sleep(0.2), traceback.print_exc(file=sys.stdout)\n    sys.exit(2)",
    ],
    ids=["rank 0 is slow to raise", "rank 0 alone prints"],
)
def test_the_cause_is_printed_before_the_job_aborts(mpiexec, handler):
    script = f"""
import sys, time, traceback
from mpi4py import MPI
from skopt_async import minimize
import skopt_async._state.result  # so that rank 1 does not lose time on it

def faulty(x):
    raise TypeError("the " + "cause")

try:
    minimize(faulty, [(0, 1)], method="random", workers="mpi")
{handler}
"""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with mpiexec(2, script, flags=["-m", "mpi4py"], **options) as job:
        output = job.communicate(timeout=150)[0]
    assert job.returncode != 0
    assert "TypeError: the cause" in output
    assert "in faulty" in output


@pytest.mark.parametrize(
    ("variables", "evidence"),
    [
        ("SLURM_NTASKS=9 SLURM_STEP_NUM_TASKS=9", "SLURM_STEP_NUM_TASKS=9"),
        ("OMPI_COMM_WORLD_SIZE=2", "OMPI_COMM_WORLD_SIZE=2"),
        ("PMI_SIZE=4 SLURM_STEP_NUM_TASKS=1", "PMI_SIZE=4"),
        ("PMIX_RANK=3", "PMIX_RANK=3"),
        ("SLURM_NTASKS=9", None),  # a batch script, without srun
        ("SLURM_STEP_NUM_TASKS=9 SLURM_PTY_PORT=1", None),  # an interactive shell
        ("PMI_SIZE=1 SLURM_STEP_NUM_TASKS=2", None),  # mpiexec -n 1, on one of two nodes
    ],
)
def test_a_lone_process_that_was_started_with_others_is_refused(mpi, variables, evidence):
    def script():
        from mpi4py import MPI

        environment = dict(each.split("=") for each in variables.split())
        with mock.patch.dict(os.environ, environment, clear=True):
            MPIWorkers()  # These ranks have found each other.
            with mock.patch.object(MPI, "COMM_WORLD", MPI.COMM_SELF.Dup()):
                MPIWorkers(MPI.COMM_SELF)
                return MPIWorkers().slots

    outcome = mpi.each(script)[0]
    if evidence is None:
        assert outcome == 1
    else:
        assert isinstance(outcome, RuntimeError)
        assert evidence in str(outcome)


def test_sigterm_keeps_the_results_and_leaves_no_process(mpiexec, tmp_path, wait_until):
    script = """
import pathlib, sys, time
from skopt_async import current_evaluation, minimize

def fun(x):
    if current_evaluation().id == 2:
        pathlib.Path(sys.argv[1], "hanging").touch()
        time.sleep(3600)
    return 0.0

minimize(fun, [(0, 1)], method="random", workers="mpi", checkpoint=f"{sys.argv[1]}/run.jsonl")
"""
    with mpiexec(2, script, tmp_path) as job:
        wait_until((tmp_path / "hanging").exists)
        processes = psutil.Process(job.pid).children(recursive=True)
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) != 0
    assert psutil.wait_procs(processes, 10)[1] == []
    assert load(tmp_path / "run.jsonl").nfev == 2
