"""Measure a method's own processor time per evaluation, beside scipy's COBYQA and pySOT.

The time spent in the objective is left out. pySOT's DYCORS is included if it is installed:
``pip install pySOT six`` (it needs six without saying so).

    python examples/benchmarks/cost.py --method dycors
"""

import argparse
import contextlib
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from skopt_async import minimize
from skopt_async.workers import SimulatedWorkers


class BudgetSpent(Exception):
    """Ends a solver that would go on."""


class Stopwatch:
    """A shifted Rastrigin function on the unit cube, which times what happens between its calls."""

    def __init__(self, dim: int, maxfev: int) -> None:
        self.dim, self.maxfev = dim, maxfev
        self.optimum = np.random.default_rng(0).uniform(0.2, 0.8, dim)
        self.seconds: list[float] = []
        self.left = time.process_time()

    def __call__(self, x: np.ndarray) -> float:
        """Return the value at `x`."""
        if len(self.seconds) == self.maxfev:
            raise BudgetSpent
        self.seconds.append(time.process_time() - self.left)
        z = 10 * (x - self.optimum)
        value = float(np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z)))
        self.left = time.process_time()
        return value


def ours(method: str, fun: Stopwatch, workers: int) -> None:
    clock = np.random.default_rng(0)
    team = 1 if workers == 1 else SimulatedWorkers(workers, lambda x: 1 + clock.random())
    minimize(fun, [(0, 1)] * fun.dim, method=method, maxfev=fun.maxfev, workers=team, rng=0)


def cobyqa(fun: Stopwatch, workers: int) -> None:
    """Restart from random points until the budget is spent."""
    rng = np.random.default_rng(0)
    options = {"initial_tr_radius": 0.2}
    with contextlib.suppress(BudgetSpent):
        while workers == 1:
            start, bounds = rng.random(fun.dim), [(0, 1)] * fun.dim
            optimize.minimize(fun, start, method="COBYQA", bounds=bounds, options=options)


def pysot(fun: Stopwatch, workers: int) -> None:
    from poap.strategy import EvalRecord
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import Sphere
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    np.random.seed(0)  # noqa: NPY002 (pySOT draws from the global state)
    box = Sphere(fun.dim)  # only its bounds are used
    box.lb, box.ub = np.zeros(fun.dim), np.ones(fun.dim)
    design = SymmetricLatinHypercube(fun.dim, max(2 * (fun.dim + 1), fun.dim + 1 + workers))
    strategy = DYCORSStrategy(fun.maxfev, box, design, RBFInterpolant(fun.dim, box.lb, box.ub))
    running: deque[SimpleNamespace] = deque()
    while len(fun.seconds) < fun.maxfev:
        proposal = strategy.propose_action() if len(running) < workers else None
        if proposal is None:
            oldest = running.popleft()
            oldest.record.complete(oldest.value)
        else:
            proposal.record = EvalRecord(proposal.args)
            proposal.accept()
            running.append(SimpleNamespace(record=proposal.record, value=fun(*proposal.args)))


def cost(solver: Callable[..., None], dim: int, maxfev: int, workers: int, window: int) -> str:
    """Return the mean milliseconds over the last `window` evaluations."""
    fun = Stopwatch(dim, maxfev)
    solver(fun, workers)
    return f"{1e3 * np.mean(fun.seconds[-window:]):.2f}" if fun.seconds else "-"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--method", nargs="+", default=["dycors"], help="names of methods")
    parser.add_argument("--maxfev", type=int, default=500, help="the long run is ten times this")
    parser.add_argument("--dims", type=int, nargs="*", default=[2, 30], help="besides 10")
    parser.add_argument("--workers", type=int, nargs="*", default=[16, 128], help="besides 1")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    solvers = {method: partial(ours, method) for method in options.method}
    if not options.no_peers:
        solvers["COBYQA"] = cobyqa
        if find_spec("pySOT") and find_spec("six"):
            solvers["pySOT"] = pysot
    n = options.maxfev
    cases = [(10, n, 1), (10, 10 * n, 1)]
    cases += [(dim, n, 1) for dim in options.dims] + [(10, n, p) for p in options.workers]
    print(f"Milliseconds per evaluation, over the last {n} of each run\n")
    print("| Variables | Evaluations | Workers |", " | ".join(solvers), "|")
    print("| ---: " * (3 + len(solvers)) + "|")
    with threadpool_limits(1):
        for solver in solvers.values():  # imports are not part of the cost
            cost(solver, 2, 10, 1, 10)
        for case in cases:
            cells = [*map(str, case), *(cost(solver, *case, n) for solver in solvers.values())]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
