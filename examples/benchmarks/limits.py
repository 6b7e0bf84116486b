"""Time and memory of a usual run, and of runs with ten times its variables, budget or workers.

    python examples/benchmarks/limits.py [--method dycors] [--usual 10 500 8]

Each row is one run on Rastrigin's function in a new process, with simulated workers, so the
figures are those of the search and the record alone. Times are CPU times. It needs Linux or macOS.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from skopt_async import minimize
from skopt_async.problems import Rastrigin
from skopt_async.workers import SimulatedWorkers


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def import_search() -> None:
    """Make a tiny run, since the search is imported on first use."""
    minimize(lambda x: x[0], [(0, 1)], maxfev=5, rng=0)


def measure(method: str, dim: int, maxfev: int, n: int) -> str:
    import_search()
    problem, rng = Rastrigin(dim=dim), np.random.default_rng(0)
    times = [time.process_time()]
    minimize(
        problem,
        problem.bounds,
        method=method,
        maxfev=maxfev,
        workers=SimulatedWorkers(n, duration=lambda x: rng.uniform(0.5, 1.5)),
        callback=lambda intermediate_result: times.append(time.process_time()),
        rng=0,
    )
    steps = np.diff(times)
    return (
        f"| {dim} | {maxfev:,} | {n} | {steps.sum():.1f} s | {1e3 * steps.mean():.0f} ms "
        f"| {steps.max():.2f} s | {peak_megabytes():.0f} MB |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", default="auto")
    parser.add_argument(
        "--usual", type=int, nargs=3, default=[10, 500, 8], help="variables, evaluations, workers"
    )
    options = parser.parse_args()
    import_search()
    print(f"The imports take {peak_megabytes():.0f} MB.\n")
    print("| Variables | Evaluations | Workers | Time | Per evaluation | Longest pause | Memory |")
    print("| --- " * 7 + "|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for factors in ([1, 1, 1], [10, 1, 1], [1, 10, 1], [1, 1, 10]):
            size = np.multiply(options.usual, factors).tolist()
            print(pool.submit(measure, options.method, *size).result(), flush=True)


if __name__ == "__main__":
    main()
