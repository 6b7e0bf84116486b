"""What each kind of worker costs per evaluation, and how busy it keeps 32 workers.

    python examples/benchmarks/backends.py dispatch
    python examples/benchmarks/backends.py busy [--backends processes mpi] [--workers 32]

dispatch
    One worker, an objective that takes no time, and random search. "between" is the mean time
    from the end of one evaluation to the start of the next, and "dispatch" is that less the same
    for a serial run, which leaves out the search and the record.
busy
    The default method on evaluations that sleep for 1 to 3 seconds. "steady" is the share of the
    workers' time spent evaluating, from when the last worker has started until the last point has
    gone out. "whole run" includes starting the workers and the idle tail.
"""

import argparse
import contextlib
import multiprocessing
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

import skopt_async
from skopt_async.workers import DaskWorkers, ProcessWorkers

BACKENDS = ["processes", "threads", "process-executor", "map", "mpi", "dask", "dask-isolated"]
BOUNDS = [(-5.0, 5.0)] * 10
DASK_PROCESSES = 4  # sleeping threads stand in for more processes than a laptop can hold
WARM_UP = 20  # evaluations


def instant(x: np.ndarray) -> float:
    return 0.0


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

            processes = DASK_PROCESSES if n % DASK_PROCESSES == 0 else n
            client = Client(
                n_workers=processes,
                threads_per_worker=n // processes,
                host="127.0.0.1",
                dashboard_address=None,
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


def dispatch(workers: Any, options: argparse.Namespace) -> str:
    between = time_between(workers, options.maxfev or 1000)
    serial = time_between(1, options.maxfev or 1000)
    return (
        f"between {between.mean():6.2f} ms   dispatch {between.mean() - serial.mean():6.2f} ms"
        f"   (median {np.median(between) - np.median(serial):.2f})"
    )


def busy(workers: Any, options: argparse.Namespace) -> str:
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
    return f"steady {share(all_up, started.max()):6.1%}   whole run {share(began, ended):6.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measure", choices=["dispatch", "busy"])
    parser.add_argument("--backends", nargs="+", choices=BACKENDS, default=BACKENDS)
    parser.add_argument("--workers", type=int, default=32, help="for busy")
    parser.add_argument("--method", default="auto", help="for busy")
    parser.add_argument("--maxfev", type=int)
    parser.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    measure, n = (dispatch, 1) if options.measure == "dispatch" else (busy, options.workers)
    for backend in ["mpi"] if options.as_rank else options.backends:
        if backend == "mpi" and not options.as_rank:
            command = ["mpiexec", "-n", str(n + 1), sys.executable, *sys.argv, "--as-rank"]
            subprocess.run(command, check=True)
            continue
        with open_workers(backend, n) as workers:
            line = measure(workers, options)
        if not options.as_rank or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
            print(f"{backend:17} {line}", flush=True)


if __name__ == "__main__":
    main()
