"""What the controller costs: time per evaluation, idle workers, and writing a checkpoint.

Random search and an objective that does nothing leave only the controller to be timed. Run it on
an idle machine; it takes about 40 seconds.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from skopt_async import Optimizer, current_evaluation, minimize

BOUNDS = [(-5, 5)] * 10


def overhead(workers: int, maxfev: int) -> float:
    """Return the seconds from one evaluation's end to the next, once every worker has started."""
    result = minimize(lambda x: 0.0, BOUNDS, method="random", maxfev=maxfev, workers=workers, rng=0)
    ends = np.sort([each.finished for each in result.history])[maxfev // 2 :]
    return np.median(np.diff(ends[::10])) / 10  # the median leaves out other programs' turns


def sleep_unevenly(x: np.ndarray) -> float:
    time.sleep(1.0 if current_evaluation().id % 8 == 7 else 0.1)
    return (x**2).sum()


def busy_share(method: str, maxfev: int, workers: int = 4) -> float:
    """Return the share of the time from the first start to the last that workers evaluate."""
    result = minimize(sleep_unevenly, BOUNDS, method=method, maxfev=maxfev, workers=workers, rng=0)
    spans = np.array([(each.started, each.finished) for each in result.history])
    first, last = spans[:, 0].min(), spans[:, 0].max()
    return np.diff(spans.clip(first, last)).sum() / (workers * (last - first))


def write_costs(lines: int) -> tuple[float, float]:
    """Return the median seconds of a `tell` with a checkpoint, round line 10 and at the end."""
    seconds = []
    with (
        tempfile.TemporaryDirectory(dir=".") as folder,  # the system's own may not be on a disk
        Optimizer(BOUNDS, method="random", checkpoint=Path(folder, "run.jsonl")) as optimizer,
    ):
        for _ in range(lines // 2):
            x = optimizer.ask()
            start = time.perf_counter()
            optimizer.tell(x, 0.0)
            seconds.append(time.perf_counter() - start)
    return np.median(seconds[:11]), np.median(seconds[-11:])


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="a tenth of the evaluations")
size = 1000 if parser.parse_args().quick else 10_000

print(f"Per evaluation, serial:      {1e3 * overhead(1, size):.3f} ms (target: under 0.2)")
print(f"Per evaluation, 2 processes: {1e3 * overhead(2, size):.3f} ms (target: under 1)")
for method in ("dycors", "auto"):
    print(
        f"4 workers busy, {method:<6}       {busy_share(method, size // 50):.1%} (target: over 95%)"
    )
early, late = write_costs(size)
print(f"Checkpoint: {1e3 * early:.2f} ms at line 10, {1e3 * late:.2f} ms at line {size:,}")
