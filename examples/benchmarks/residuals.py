"""Measure what a fit to residuals costs, and what more workers gain.

python examples/benchmarks/residuals.py
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from skopt_async import Optimizer, minimize
from skopt_async.workers import SimulatedWorkers

DIM, MAXFEV, TARGET = 10, 150, 1e-4


def peaks(n_residuals: int, seed: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """Return the misfit of three peaks on a baseline, scaled to a mean square."""
    t = np.linspace(0, 3, n_residuals)[:, None]

    def model(p: np.ndarray) -> np.ndarray:
        height, place, width = p[1:].reshape(3, 3)
        shapes = np.exp(-(((t - np.arange(3) - place) / (0.1 + 0.4 * width)) ** 2))
        return p[0] + shapes @ (1 + 4 * height)

    data = model(np.random.default_rng(seed).uniform(0.1, 0.9, DIM))
    return lambda p: {"residuals": (model(p) - data) / np.sqrt(n_residuals)}


def milliseconds(n_residuals: int, checkpoint: Path | None = None) -> float:
    """Return the mean processor time of an `ask` and its `tell`."""
    fun, spent = peaks(n_residuals, 0), 0.0
    with Optimizer([(0, 1)] * DIM, maxfev=MAXFEV, rng=0, checkpoint=checkpoint) as optimizer:
        for _ in range(MAXFEV):
            spent -= time.process_time()
            x = optimizer.ask()
            spent += time.process_time()
            result = fun(x)
            spent -= time.process_time()
            optimizer.tell(x, result)
            spent += time.process_time()
    return 1e3 * spent / MAXFEV


def bytes_per_residual(n_residuals: int) -> tuple[float, float]:
    """Return the peak memory and the size of the checkpoint."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.jsonl")
        tracemalloc.start()
        milliseconds(n_residuals, path)
        sizes = tracemalloc.get_traced_memory()[1], path.stat().st_size
        tracemalloc.stop()
    return sizes[0] / n_residuals / MAXFEV, sizes[1] / n_residuals / MAXFEV


def time_to_target(n_workers: int, seed: int) -> float:
    """Return the time on a simulated clock, on which an evaluation takes at least 1."""
    clock = np.random.default_rng(seed)
    team = SimulatedWorkers(n_workers, lambda x: 1 + clock.pareto(2.84))
    fun, bounds = peaks(100, seed), [(0, 1)] * DIM
    result = minimize(fun, bounds, maxfev=20 * MAXFEV, f_target=TARGET, workers=team, rng=seed)
    return max(each.finished or 0 for each in result.history)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--residuals", type=int, nargs="*", default=[1_000, 100_000])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--workers", type=int, nargs="*", default=[1, 8, 32])
    options = parser.parse_args()
    with threadpool_limits(1):
        milliseconds(DIM)  # imports are not part of the cost
        print("| Residuals | ms per evaluation | Bytes per residual in memory | On disk |")
        print("| ---: " * 4 + "|")
        for n in options.residuals:
            memory, disk = bytes_per_residual(n)
            print(f"| {n:,} | {milliseconds(n):.1f} | {memory:.0f} | {disk:.0f} |", flush=True)
        print(f"\n| Workers | Median time to {TARGET:g} |\n| ---: | ---: |")
        for n in options.workers:
            median = np.median([time_to_target(n, seed) for seed in range(options.seeds)])
            print(f"| {n} | {median:.1f} |", flush=True)


if __name__ == "__main__":
    main()
