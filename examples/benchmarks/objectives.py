"""Measure what the search for a front costs, and how much of its score more workers keep.

python examples/benchmarks/objectives.py

The cost is set beside that of Optuna's GP sampler, if optuna and torch are installed.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np
from comparison import fronts
from comparison.report import score
from comparison.run import PARETO_SHAPE, Problem
from threadpoolctl import threadpool_limits

from skopt_async import Optimizer, minimize
from skopt_async.workers import SimulatedWorkers

WINDOW = 0.25  # of a count of evaluations: those on each side of it that are timed


def our_steps(problem: Problem) -> Callable[[], None]:
    optimizer = Optimizer(problem.bounds, n_objectives=problem.objectives, rng=0)
    return lambda: optimizer.tell(x := optimizer.ask(), problem.function(x))


def optuna_steps(problem: Problem, known: int) -> Callable[[], None]:
    """Start from our first `known` results, which saves minutes and leaves the cost the same."""
    import optuna

    optuna.logging.disable_default_handler()
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    sampler = optuna.samplers.GPSampler(seed=0, deterministic_objective=True)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * problem.objectives)
    ends = {
        f"x{i}": optuna.distributions.FloatDistribution(*b) for i, b in enumerate(problem.bounds)
    }
    options = {"n_objectives": problem.objectives, "maxfev": known, "rng": 0}
    for each in minimize(problem.function, problem.bounds, **options).history:
        params = dict(zip(ends, each.x, strict=True))
        study.add_trial(optuna.create_trial(params=params, distributions=ends, values=[*each.fun]))

    def step() -> None:
        trial = study.ask(ends)
        study.tell(trial, problem.function(np.array([trial.params[name] for name in ends])))

    step()  # imports are not part of the cost
    return step


def milliseconds(step: Callable[[], None], count: int) -> Iterator[float]:
    for _ in range(count):
        began = time.process_time()
        step()
        yield 1e3 * (time.process_time() - began)


def costs(name: str, counts: list[int], peer: bool) -> list[float]:
    """Return the mean time of an ask and its tell round each count, then Optuna's at the first."""
    problem, half = fronts.problem(name, 1), round(WINDOW * counts[0])
    times = list(milliseconds(our_steps(problem), counts[-1] + half))
    found = [float(np.mean(times[count - half : count + half])) for count in counts]
    if peer:
        found.append(float(np.mean([*milliseconds(optuna_steps(problem, counts[0] - 5), 8)])))
    return found


def missed(name: str, instance: int, n_workers: int, maxfev: int) -> float:
    problem, clock = fronts.problem(name, instance), np.random.default_rng(instance)
    team = SimulatedWorkers(n_workers, lambda x: 1 + clock.pareto(PARETO_SHAPE))
    options = {"n_objectives": problem.objectives, "maxfev": maxfev, "workers": team}
    return problem.error(
        minimize(problem.function, problem.bounds, rng=instance, **options).pareto.y
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--counts", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--workers", type=int, nargs="*", default=[1, 16])
    parser.add_argument("--instances", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()
    counts, peer = sorted(options.counts), all(map(find_spec, ["optuna", "torch"]))
    with threadpool_limits(1):
        titles = [f"At {n:,}" for n in counts] + [f"Optuna's GP sampler at {counts[0]:,}"] * peer
        print(f"| ms per evaluation | {' | '.join(titles)} |\n| --- {'| ---: ' * len(titles)}|")
        for name in ("zdt1", "dtlz2"):
            cells = " | ".join(f"{each:.0f}" for each in costs(name, counts, peer))
            print(f"| {name.upper()} | {cells} |", flush=True)
        print(f"\n| Workers | Score after {counts[0]} evaluations |\n| ---: | ---: |")
        for n in options.workers:
            runs = [(name, instance) for name in fronts.SHAPES for instance in options.instances]
            errors = np.array([missed(*run, n, counts[0]) for run in runs])
            print(f"| {n} | {score(errors):.1f} |", flush=True)


if __name__ == "__main__":
    main()
