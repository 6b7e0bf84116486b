"""What each kind of worker costs per evaluation, and how busy it keeps 32 workers.

    python examples/benchmarks/backends.py table
    python examples/benchmarks/backends.py dispatch
    python examples/benchmarks/backends.py busy [--backends processes mpi] [--workers 32]

table
    Both of the following, as one table. Each measurement has a process of its own.
dispatch
    One worker, an objective that takes no time, and random search. The figure is the mean time
    from the end of one evaluation to the start of the next, less the same for a serial run, which
    leaves out the search and the record.
busy
    The default method on evaluations that sleep for 1 to 3 seconds. The first figure is the share
    of the workers' time spent evaluating, from when the last worker has started until the last
    point has gone out. The second is over the whole call, from its imports to the idle tail.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

import skopt_async
from skopt_async.workers import ProcessWorkers

BACKENDS = {
    "processes": "Processes",
    "threads": "Thread executor",
    "process-executor": "Process executor",
    "map": "`Pool.map`",
    "mpi": "MPI",
    "dask": "Dask",
    "dask-isolated": "Dask, isolated",
}
HEADINGS = {
    "dispatch": ["Dispatch"],
    "busy": ["Busy, once all have started", "Busy, with start-up and the idle tail"],
}
BOUNDS = [(-5.0, 5.0)] * 10
DASK_PROCESSES = 4  # sleeping threads stand in for more processes than a laptop can hold
WARM_UP = 20  # evaluations


def instant(x: np.ndarray) -> float:
    return x[0]


def sleepy(x: np.ndarray) -> float:
    time.sleep(np.random.default_rng(skopt_async.current_evaluation().id).uniform(1, 3))
    return float(np.sum(x**2 - 10 * np.cos(2 * np.pi * x)))


@contextlib.contextmanager
def open_workers(backend: str, n: int) -> Iterator[Any]:
    spawn = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        if backend == "processes":
            yield ProcessWorkers(n)
        elif backend == "threads":
            yield stack.enter_context(ThreadPoolExecutor(n))
        elif backend == "process-executor":
            yield stack.enter_context(ProcessPoolExecutor(n, spawn))
        elif backend == "map":
            yield stack.enter_context(spawn.Pool(n)).map
        elif backend == "mpi":
            yield "mpi"
        else:
            from distributed import Client

            from skopt_async.workers import DaskWorkers

            processes = DASK_PROCESSES if n % DASK_PROCESSES == 0 else n
            client = Client(
                n_workers=processes,
                threads_per_worker=n // processes,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=50,
            )
            yield DaskWorkers(stack.enter_context(client), isolate=backend == "dask-isolated")


def times(result: Any) -> np.ndarray:
    return np.array([(each.started, each.finished) for each in result.history]).T


def time_between(workers: Any, maxfev: int) -> np.ndarray:
    result = skopt_async.minimize(
        instant, BOUNDS, method="random", workers=workers, maxfev=WARM_UP + maxfev, rng=0
    )
    started, finished = times(result)
    return 1000 * (started[1:] - finished[:-1])[WARM_UP - 1 :]


def dispatch(workers: Any, options: argparse.Namespace) -> list[str]:
    between = time_between(workers, options.maxfev or 1000)
    serial = time_between(1, options.maxfev or 1000)
    return [f"{between.mean() - serial.mean():.1f} ms"]


def busy(workers: Any, options: argparse.Namespace) -> list[str]:
    n, began = options.workers, time.time()
    result = skopt_async.minimize(
        sleepy,
        BOUNDS,
        method=options.method,
        workers=workers,
        maxfev=options.maxfev or 20 * n,
        rng=0,
    )
    ended, (started, finished) = time.time(), times(result)

    def share(first: float, last: float) -> float:
        inside = np.clip(finished, first, last) - np.clip(started, first, last)
        return inside.sum() / (n * (last - first))

    all_up = max(each.started for each in result.history if each.id < n)
    return [f"{share(all_up, started.max()):.1%}", f"{share(began, ended):.0%}"]


def measure_here(measure: str, backend: str, options: argparse.Namespace) -> None:
    function, n = (dispatch, 1) if measure == "dispatch" else (busy, options.workers)
    with open_workers(backend, n) as workers:
        cells = function(workers, options)
    if backend != "mpi" or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
        print(json.dumps(cells))


def measure_apart(measure: str, backend: str, options: argparse.Namespace) -> list[str]:
    """Use a new process, so that no backend gains from the imports of another."""
    command = [sys.executable, *sys.argv, "--here", measure, backend]
    if backend == "mpi":  # The mpich wheel puts its own mpiexec beside Python.
        mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or "mpiexec"
        command = [
            mpiexec,
            "-n",
            str(2 if measure == "dispatch" else options.workers + 1),
            *command,
        ]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measure", choices=["table", *HEADINGS])
    parser.add_argument("--backends", nargs="+", choices=BACKENDS, default=BACKENDS)
    parser.add_argument("--workers", type=int, default=32, help="for busy")
    parser.add_argument("--method", default="auto", help="for busy")
    parser.add_argument("--maxfev", type=int)
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        measure_here(*options.here, options)
        return
    measures = list(HEADINGS) if options.measure == "table" else [options.measure]
    headings = ["Backend", *(heading for measure in measures for heading in HEADINGS[measure])]
    print_row(*headings)
    print_row(*["---"] * len(headings))
    for backend in options.backends:
        cells = [cell for measure in measures for cell in measure_apart(measure, backend, options)]
        print_row(BACKENDS[backend], *cells)


if __name__ == "__main__":
    main()
