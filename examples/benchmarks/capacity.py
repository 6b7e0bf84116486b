"""How many workers one controller can feed, in simulated time.

    python examples/benchmarks/capacity.py [--dispatch-ms 1]

The real search runs on simulated workers, whose clock is charged with the controller's CPU time
and with the dispatch cost that backends.py measures. Evaluations last from half to one and a half
times the mean, in 10 variables. Each cell is the share of the workers' time spent evaluating,
from the first result until the last point has gone out. The search's cost grows with the
number of results, so the budget is stated too.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

from skopt_async import minimize
from skopt_async.problems import Rastrigin
from skopt_async.workers import Objective, SimulatedWorkers, Task


class ChargedWorkers(SimulatedWorkers):
    """Simulated workers that have to wait while the controller works."""

    def __init__(self, n: int, duration: Callable[..., float], dispatch: float) -> None:
        super().__init__(n, duration)
        self.dispatch, self.unread, self.cpu = dispatch, [], 0.0

    def start(self, objective: Objective) -> None:
        """Start counting."""
        super().start(objective)
        self.mark = time.process_time()

    def submit(self, task: Task) -> None:
        """Let the time pass that this point has cost, then start it."""
        spent = time.process_time() - self.mark
        self.cpu += spent
        until = self.now() + spent + self.dispatch
        while (left := until - self.now()) > 1e-9:
            self.unread += super().wait(left)
        super().submit(task)
        self.mark = time.process_time()

    def wait(self, timeout: float) -> list:
        """Return what happened meanwhile, if anything did."""
        unread, self.unread = self.unread, []
        return unread or super().wait(timeout)


def measure(n: int, seconds: float, maxfev: int, options: argparse.Namespace) -> tuple:
    rng, problem = np.random.default_rng(0), Rastrigin(dim=10)
    workers = ChargedWorkers(
        n, lambda x: seconds * rng.uniform(0.5, 1.5), options.dispatch_ms / 1e3
    )
    result = minimize(
        problem, problem.bounds, method=options.method, workers=workers, maxfev=maxfev, rng=0
    )
    started, finished = np.array([(each.started, each.finished) for each in result.history]).T
    first, last = finished.min(), started.max()
    inside = np.clip(finished, first, last) - np.clip(started, first, last)
    return inside.sum() / (n * (last - first)), workers.cpu / maxfev


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dispatch-ms", type=float, default=1.0)
    parser.add_argument("--workers", type=int, nargs="+", default=[8, 32, 128])
    parser.add_argument("--seconds", type=float, nargs="+", default=[0.1, 1, 10])
    parser.add_argument("--rounds", type=int, default=8, help="evaluations per worker")
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    print("workers  maxfev  CPU/point" + "".join(f"{each:8g} s" for each in options.seconds))
    for n in options.workers:
        maxfev = options.rounds * n
        shares, cpu = np.array([measure(n, each, maxfev, options) for each in options.seconds]).T
        cells = "".join(f"{share:10.1%}" for share in shares)
        print(f"{n:7} {maxfev:7} {1000 * cpu.mean():7.1f} ms{cells}", flush=True)


if __name__ == "__main__":
    main()
