"""Repeat the experiment of Eriksson, Bindel and Shoemaker (2019), section 7.

DYCORS runs serially, in synchronous batches and asynchronously on the BBOB functions F15 to F24
and the sphere, in 10 variables, with Pareto evaluation times on a simulated clock. Each run is
saved as it ends, so the same command resumes, and larger trial counts extend. It then prints
tables and draws plots. Needs ``pip install ioh matplotlib``.

    python examples/benchmarks/paper.py --trials 20 --other-trials 3 --auto-trials 3
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import ioh
import numpy as np
from tqdm import tqdm

from skopt_async import minimize
from skopt_async.workers import SimulatedWorkers

DIM = 10
SPHERE, FEATURED = 1, (15, 17)
FUNCTIONS = (*range(15, 25), SPHERE)
WORKERS = (4, 8, 16, 32)
SHAPES = (102.0, 12.0, 2.84)  # of the Pareto times: standard deviations 0.01, 0.1 and 1
HEAVIEST = SHAPES[-1]


class Run(NamedTuple):
    """One search. Without a `shape` it is synchronous, and does not depend on the times."""

    method: str
    function: int
    workers: int
    shape: float | None
    trial: int

    def path(self, folder: Path) -> Path:
        """Where its result is kept."""
        return folder / f"{'-'.join(map(str, self))}.npy"

    def rng(self, stream: int) -> np.random.Generator:
        """Return a generator that no other run shares."""
        return np.random.default_rng([stream, *self[1:3], round(self.shape or 0), self.trial])


def plan(options: argparse.Namespace) -> Iterator[Run]:
    """List the runs trial by trial, so that an interrupted experiment is balanced."""
    for trial in range(max(options.trials, options.other_trials)):
        for function in options.functions:
            if trial < (options.trials if function in FEATURED else options.other_trials):
                yield Run("dycors", function, 1, None, trial)
                for workers in WORKERS:
                    for shape in (None, *SHAPES):
                        yield Run("dycors", function, workers, shape, trial)
    for trial in range(options.auto_trials):
        for function in sorted({*FEATURED, SPHERE} & {*options.functions}):
            yield Run("auto", function, 1, None, trial)
            for workers in WORKERS:
                yield Run("auto", function, workers, HEAVIEST, trial)


def perform(run: Run, maxfev: int) -> np.ndarray:
    """Return each evaluation's error and finishing time, in the order of asking."""
    problem = ioh.get_problem(run.function, instance=1, dimension=DIM)
    clock = run.rng(0)
    duration = 1.0 if run.shape is None else lambda x: 1 + clock.pareto(run.shape)
    result = minimize(
        lambda x: problem(x),
        [(-5, 5)] * DIM,
        method=run.method,
        maxfev=maxfev,
        workers=SimulatedWorkers(run.workers, duration),
        batch_size=run.workers if run.shape is None and run.workers > 1 else None,
        rng=run.rng(1),
    )
    history = sorted(result.history, key=lambda evaluation: evaluation.id)
    return np.array([(each.fun - problem.optimum.y, each.finished) for each in history]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--trials", type=int, default=20, help="of F15 and F17")
    parser.add_argument("--other-trials", type=int, default=3, help="of the other functions")
    parser.add_argument("--auto-trials", type=int, default=3, help="of the default method")
    parser.add_argument("--functions", type=int, nargs="+", default=FUNCTIONS, choices=FUNCTIONS)
    parser.add_argument("--maxfev", type=int, default=1600)
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    options = parser.parse_args()
    folder = options.out / f"{options.maxfev}-evaluations"
    folder.mkdir(parents=True, exist_ok=True)
    for run in tqdm([run for run in plan(options) if not run.path(folder).exists()], unit="run"):
        np.save(folder / "partial.npy", perform(run, options.maxfev))
        (folder / "partial.npy").replace(run.path(folder))


if __name__ == "__main__":
    main()
