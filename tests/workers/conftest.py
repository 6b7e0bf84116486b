"""Real pools, a real dask cluster and a real MPI job, each of two workers and started once."""

import contextlib
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest

from skopt_async._utils.pickling import dumps

PATIENCE = 120  # seconds; only a failing test waits this long
# Otherwise Open MPI starts no more ranks than there are cores.
OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}

# Every rank calls each function that appears in the folder, and leaves what came of it there.
RANK_SCRIPT = """
import itertools, os, pathlib, pickle, sys, time, warnings
from mpi4py import MPI
from skopt_async import minimize
from skopt_async._utils.pickling import dumps

warnings.simplefilter("ignore")
folder, rank = pathlib.Path(sys.argv[1]), MPI.COMM_WORLD.rank
for number in itertools.count():
    while not (folder / f"call-{number}").exists():
        if (folder / "end").exists():
            sys.exit()
        time.sleep(0.01)
    try:
        outcome = pickle.loads((folder / f"call-{number}").read_bytes())()
    except BaseException as exception:
        outcome = exception
    (folder / f"draft-{rank}").write_bytes(dumps(outcome))
    os.rename(folder / f"draft-{rank}", folder / f"outcome-{number}-{rank}")
"""


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(name="wait_until")
def wait_until_fixture():
    return wait_until


@pytest.fixture(scope="session")
def mpiexec():
    """Start a script on some ranks, as a context that ends the job."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    program = shutil.which("mpiexec", path=path)
    assert program, "The tests need mpiexec: pip install mpich"

    @contextlib.contextmanager
    def start(ranks, script, *args, flags=(), **options):
        python = [sys.executable, *flags, "-c", script]
        command = [program, "-n", str(ranks), *python, *map(str, args)]
        options["env"] = OPEN_MPI | os.environ
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, text=True, **options) as job:
            try:
                yield job
            finally:
                job.terminate()
                try:
                    job.wait(10)
                except subprocess.TimeoutExpired:
                    job.kill()

    return start


class MPIJob:
    ranks = 3

    def __init__(self, process, folder):
        self.process, self.folder, self.calls = process, folder, 0

    def each(self, function):
        """Call the function on every rank. Return what each returned or raised."""
        number, self.calls = self.calls, self.calls + 1
        (self.folder / "draft").write_bytes(dumps(function))
        (self.folder / "draft").rename(self.folder / f"call-{number}")
        paths = [self.folder / f"outcome-{number}-{rank}" for rank in range(self.ranks)]
        wait_until(lambda: all(map(Path.exists, paths)) or self.process.poll() is not None)
        assert self.process.poll() is None, "The MPI job has ended."
        return [pickle.loads(path.read_bytes()) for path in paths]

    def agree(self, run):
        """Return the result, or raise the exception, that every rank must have."""
        outcomes = self.each(run)
        assert len({type(each) for each in outcomes}) == 1, outcomes
        results = [getattr(each, "result", each) for each in outcomes]
        for each in results:
            if not isinstance(each, BaseException):
                np.testing.assert_array_equal(each.history.y, results[0].history.y)
        if isinstance(outcomes[-1], BaseException):
            raise outcomes[-1]
        return outcomes[-1]


@pytest.fixture(scope="session")
def mpi(mpiexec, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpi")
    with mpiexec(MPIJob.ranks, RANK_SCRIPT, folder) as process:
        yield MPIJob(process, folder)
        (folder / "end").touch()
        assert process.wait(PATIENCE) == 0


@pytest.fixture(scope="session")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    from distributed import Client

    cluster.scale(2)
    with Client(cluster, set_as_default=False) as client:
        wait_until(lambda: len(client.nthreads()) == 2 and not any(client.processing().values()))
        yield client


@pytest.fixture(scope="session")
def process_executor():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="session")
def pool():
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        yield pool


@pytest.fixture
def third_party_backend(process_executor):
    class Backend(joblib.ParallelBackendBase):
        """Written as joblib's manual says."""

        supports_retrieve_callback = True
        submitted = 0

        def effective_n_jobs(self, n_jobs):
            return 2

        def submit(self, func, callback=None):
            self.submitted += 1
            future = process_executor.submit(func)
            future.add_done_callback(callback)
            return future

        def retrieve_result_callback(self, future):
            return future.result()

    return Backend()
