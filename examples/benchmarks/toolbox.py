"""Measure the Bayesian strategies and the surrogates, and print Markdown tables.

    OMP_NUM_THREADS=1 python examples/benchmarks/toolbox.py [accuracy] [cost] [surrogates]

Times are CPU times, so other work on the machine disturbs them little.
"""

import argparse
import time
from collections import deque

import numpy as np
from sklearn.datasets import make_friedman1

from skopt_async import minimize, surrogates
from skopt_async.problems import Ackley, Branin
from skopt_async.strategies import (
    ExpectedImprovement,
    LowerConfidenceBound,
    ProbabilityOfImprovement,
)
from skopt_async.workers import SimulatedWorkers

STRATEGIES = [ExpectedImprovement, ProbabilityOfImprovement, LowerConfidenceBound]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def accuracy(seeds: int) -> None:
    """Print the median and the most evaluations to come within 0.02 of Branin's minimum."""
    problem = Branin()
    stop = {"maxfev": 80, "f_target": problem.minimum + 0.02}
    modes = {
        "Serial": {},
        "Batches of 4": {"batch_size": 4},
        "4 workers, asynchronous": {"workers": SimulatedWorkers(4, lambda x: 1 + x[0] % 1)},
    }
    head("Strategy", *modes)
    for kind in STRATEGIES:
        cells = []
        for options in modes.values():
            runs = [
                minimize(problem, problem.bounds, method=kind(), rng=seed, **stop, **options)
                for seed in range(seeds)
            ]
            counts = [run.nfev if run.fun <= stop["f_target"] else np.inf for run in runs]
            cells.append(f"{np.median(counts):.0f} ({max(counts):.0f})")
        row(f"`{kind.__name__}`", *cells)


def cost(seeds: int) -> None:
    """Print the mean and the longest time of 100 proposals, from 2,000 points in 10 variables."""
    problem = Ackley(10)
    X = np.random.default_rng(0).uniform(*problem.bounds[0], size=(2000, 10))
    head("Strategy", "Serial: mean (longest)", "16 workers")
    for kind in STRATEGIES:
        cells = []
        for workers in 1, 16:
            strategy = kind(random_state=0).fit(problem.bounds, n_workers=workers)
            strategy.tell(X, [problem(x) for x in X])
            pending, times = deque(), []
            for _ in range(100):
                start = time.process_time()
                pending.append(strategy.ask())
                if len(pending) == workers:
                    x = pending.popleft()
                    strategy.tell(x, problem(x))
                times.append(1000 * (time.process_time() - start))
            cells.append(f"{np.mean(times):.0f} ms ({max(times):.0f} ms)")
        row(f"`{kind.__name__}`", *cells)


def regressors(seeds: int) -> None:
    """Print the median test score after 200 samples of Friedman's first problem."""
    test = make_friedman1(2000, random_state=1000)
    head("Surrogate", "R²", "R² with noise", "Time to fit")
    for name in surrogates.__all__:
        scores, seconds = {0: [], 1: []}, []
        for noise in scores:
            for seed in range(seeds):
                data = make_friedman1(200, noise=noise, random_state=seed)
                start = time.process_time()
                model = getattr(surrogates, name)().fit(*data)
                seconds.append(time.process_time() - start)
                scores[noise].append(model.score(*test))
        medians = [f"{np.median(each):.3f}" for each in scores.values()]
        row(f"`{name}`", *medians, f"{1000 * np.median(seconds):.0f} ms")


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "cost": cost, "surrogates": regressors}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {list(parts)}; by default all")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    for part in arguments.parts or parts:
        parts[part](arguments.seeds)
