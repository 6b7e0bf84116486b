"""Compare the default method with other optimizers, for the same number of evaluations.

Needs ``pip install -e ".[bench]"``; a solver or a suite whose package is missing is left out.
Each run is saved as it ends, so the same command resumes. doc/benchmarks.md explains the scores.

    python examples/benchmarks/compare.py --suites short constrained --jobs 2
"""

import argparse
import contextlib
import sys
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

from comparison import report, results
from comparison.results import Key, Result
from comparison.run import Finished
from comparison.solvers import OURS, SOLVERS
from comparison.suites import SUITES
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm


def perform(key: Key) -> tuple[Key, Result]:
    run, answer = SUITES[key.suite].start(key.problem, key.instance), None
    began = time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(), contextlib.suppress(Finished):
        if key.solver != OURS:
            warnings.simplefilter("ignore")
        answer = SOLVERS[key.solver].solve(run)
    milliseconds = 1e3 * (time.process_time() - began) / len(run.errors)
    return key, Result(run.judge(answer), round(milliseconds, 3))


def plan(options: argparse.Namespace) -> list[Key]:
    return [
        Key(solver, name, problem, instance)
        for name in options.suites
        for solver in options.solvers
        if SOLVERS[solver].suits(SUITES[name])
        for instance in options.instances or SUITES[name].instances
        for problem in SUITES[name].members
    ]


def complete(keys: list[Key], options: argparse.Namespace) -> None:
    """Perform the runs that are not yet in the file, as far as their packages are installed."""
    done = results.read(options.results)
    keys = [key for key in keys if key not in done or (options.afresh and key.solver == OURS)]
    needs = {key: SOLVERS[key.solver].packages + SUITES[key.suite].packages for key in keys}
    absent = {name for name in set().union(*needs.values()) if find_spec(name) is None}
    if absent:
        print(f"Not installed, so left out: {', '.join(sorted(absent))}.", file=sys.stderr)
    keys = [key for key in keys if absent.isdisjoint(needs[key])]
    options.results.parent.mkdir(parents=True, exist_ok=True)
    finished = Parallel(options.jobs, batch_size=1, return_as="generator_unordered")(
        delayed(perform)(key) for key in keys
    )
    for key, result in tqdm(finished, total=len(keys), unit="run", disable=None):
        results.append(options.results, key, result)


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--suites", nargs="+", choices=SUITES, default=[*SUITES], help="default: all")
    add("--solvers", nargs="+", choices=SOLVERS, default=[*SOLVERS], help="default: all")
    add("--instances", nargs="+", type=int, help="default: each suite's own")
    add("--jobs", type=int, default=1, help="how many processes; -1 for one per core")
    add("--results", type=Path, default=Path("comparison.jsonl"), help="where runs are kept")
    add("--afresh", action="store_true", help=f"run {OURS} again, and keep the others' results")
    add("--show", action="store_true", help="run nothing, and report what is in the file")
    add("--plot", type=Path, help="draw the scores into this image file")
    options = parser.parse_args(arguments)
    if min(options.instances or [0]) < 0:
        parser.error(f"--instances are seeds, so 0 or more; got {min(options.instances)}")
    return options


def main() -> None:
    options = parse()
    keys = plan(options)
    if not options.show:
        complete(keys, options)
    standings = report.gather(keys, results.read(options.results))
    if not standings:
        sys.exit(f"{options.results} has no complete suite for these options; nothing to report.")
    print(report.tables(standings), end="")
    if options.plot:
        from comparison.picture import draw

        draw(standings, options.plot)


if __name__ == "__main__":
    main()
