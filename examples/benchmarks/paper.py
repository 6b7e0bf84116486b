"""Repeat the experiment of Eriksson, Bindel and Shoemaker (2019), section 7.

DYCORS runs serially, in synchronous batches and asynchronously on the BBOB functions F15 to F24
and the sphere, in 10 variables, with Pareto evaluation times on a simulated clock. Each run is
saved as it ends, so the same command resumes, and larger trial counts extend. It then prints
tables and draws plots. Needs ``pip install ioh matplotlib``.

    python examples/benchmarks/paper.py --trials 20 --other-trials 3 --auto-trials 3
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import ioh
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from tqdm import tqdm

from skopt_async import minimize
from skopt_async.workers import SimulatedWorkers

DIM = 10
SPHERE, FEATURED = 1, (15, 17)
CENTRED = 19  # nearly least at the centre of the box, which a design of odd size contains
FUNCTIONS = (*range(15, 25), SPHERE)
WORKERS = (4, 8, 16, 32)
SHAPES = (102.0, 12.0, 2.84)  # of the Pareto times: standard deviations 0.01, 0.1 and 1
HEAVIEST = SHAPES[-1]
MODES = ("sync", "async")
COLOURS = {1: "black", 4: "#0072b2", 8: "#009e73", 16: "#e69f00", 32: "#cc3311"}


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


class Setting(NamedTuple):
    """What the trials behind one curve have in common."""

    function: int
    shape: float
    workers: int = 1
    mode: str = "serial"
    method: str = "dycors"


class Curves(NamedTuple):
    """The least error so far and the time, after each evaluation: a row for each trial."""

    errors: np.ndarray
    times: np.ndarray

    def errors_at(self, times: np.ndarray) -> np.ndarray:
        """Return each trial's error at times when it has at least one result."""
        return np.array([e[t.searchsorted(times, "right") - 1] for e, t in zip(*self, strict=True)])

    def times_to(self, targets: np.ndarray) -> np.ndarray:
        """Return when each trial reached targets that it did reach."""
        return np.array([t[(-e).searchsorted(-targets)] for e, t in zip(*self, strict=True)])


Results = dict[Setting, Curves]


def batch_times(run: Run, shape: float, n: int) -> np.ndarray:
    """Lay evaluation times over a synchronous run: each batch waits for the slowest before it."""
    durations = 1 + run.rng(2).pareto(shape, (-(-n // run.workers), run.workers))
    starts = np.cumsum([0, *durations.max(axis=1)[:-1]])
    return (starts[:, None] + durations).ravel()[:n]


def collect(runs: Iterable[Run], folder: Path) -> Results:
    """Read the runs, leaving out any trial of a function that lacks some of its settings."""
    runs = list(runs)
    partial = {(r.method, r.function, r.trial) for r in runs if not r.path(folder).exists()}
    trials = defaultdict(list)
    for run in runs:
        if (run.method, run.function, run.trial) in partial:
            continue
        errors, finished = np.load(run.path(folder))
        mode = "serial" if run.workers == 1 else "async" if run.shape else "sync"
        for shape in [run.shape] if run.shape else SHAPES:
            times = finished if run.shape else batch_times(run, shape, len(errors))
            order = np.argsort(times)
            setting = Setting(run.function, shape, run.workers, mode, run.method)
            trials[setting].append((np.minimum.accumulate(errors[order]), times[order]))
    return {setting: Curves(*np.swapaxes(rows, 0, 1)) for setting, rows in trials.items()}


def mean_and_error(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean over the first axis and its standard error, which is NaN for one sample."""
    n, mean = len(samples), samples.mean(axis=0)
    return mean, samples.std(axis=0, ddof=1) / np.sqrt(n) if n > 1 else mean * np.nan


def common_targets(results: Results, function: int) -> np.ndarray:
    """Span the errors that every DYCORS run passes through, from the least."""
    errors = [
        c.errors for s, c in results.items() if (s.function, s.method) == (function, "dycors")
    ]
    hardest, easiest = max(e[:, -1].max() for e in errors), min(e[:, 0].min() for e in errors)
    return np.geomspace(hardest, max(easiest, hardest), 20).clip(min=hardest)


def speed_up(results: Results, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean serial time to each common target over this setting's, and its error."""
    targets = common_targets(results, setting.function)
    serial, serial_error = mean_and_error(results[Setting(*setting[:2])].times_to(targets))
    own, own_error = mean_and_error(results[setting].times_to(targets))
    return serial / own, serial / own * np.hypot(serial_error / serial, own_error / own)


def print_table(title: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|")


def print_tables(results: Results) -> None:
    functions = [f for f in FUNCTIONS if Setting(f, HEAVIEST) in results]

    def best_speed_up(*setting: object) -> tuple[float, float]:
        return tuple(part[0] for part in speed_up(results, Setting(*setting)))

    def final_error(*setting: object) -> str:
        mean, error = mean_and_error(results[Setting(*setting)].errors[:, -1])
        decimals = max(2 - int(np.floor(np.log10(max(mean, 1e-12)))), 0)
        return (
            f"{mean:.2g} ± {error:.1g}"
            if mean < 0.01
            else f"{mean:.{decimals}f} ± {error:.{decimals}f}"
        )

    for function in (f for f in functions if f in FEATURED):
        print_table(
            f"F{function}: speed-up to an error of {common_targets(results, function)[0]:.3g}",
            ["Shape", "Mode", *WORKERS],
            (
                [f"{shape:g}", mode]
                + [
                    "{:.1f} ± {:.1f}".format(*best_speed_up(function, shape, p, mode))
                    for p in WORKERS
                ]
                for shape in SHAPES
                for mode in MODES
            ),
        )
    if rugged := [function for function in functions if function not in (SPHERE, CENTRED)]:

        def pooled(shape: float, workers: int, mode: str) -> np.ndarray:
            return np.log([best_speed_up(f, shape, workers, mode)[0] for f in rugged])

        def geometric(logs: np.ndarray) -> str:
            mean, error = mean_and_error(logs)
            return f"{np.exp(mean):.2f} ± {np.exp(mean) * error:.2f}"

        print_table(
            "Speed-up to each function's hardest common target: geometric mean, without F1 and F19",
            ["Shape", "Mode", *WORKERS],
            (
                [f"{shape:g}", mode, *(geometric(pooled(shape, p, mode)) for p in WORKERS)]
                for shape in SHAPES
                for mode in MODES
            ),
        )
        print_table(
            "Asynchronous over synchronous speed-up, likewise",
            ["Shape", *WORKERS],
            (
                [
                    f"{s:g}",
                    *(geometric(pooled(s, p, "async") - pooled(s, p, "sync")) for p in WORKERS),
                ]
                for s in SHAPES
            ),
        )
    parallel = [(p, mode) for mode in MODES for p in WORKERS]

    def evaluations(function: int, *rest: object) -> str:
        errors = results[Setting(function, HEAVIEST, *rest)].errors
        counts = 1 + (errors > common_targets(results, function)[0]).sum(axis=1)
        return "{:.0f} ± {:.0f}".format(*mean_and_error(counts))

    print_table(
        f"Evaluations to the hardest common target at shape {HEAVIEST}",
        ["Function", "Target", "serial", *(f"{mode} {p}" for p, mode in parallel)],
        (
            [f"F{f}", f"{common_targets(results, f)[0]:.3g}", evaluations(f)]
            + [evaluations(f, *each) for each in parallel]
            for f in functions
            if f in (*FEATURED, SPHERE)
        ),
    )
    print_table(
        f"Final error at shape {HEAVIEST}",
        ["Function", "Trials", "serial", *(f"{mode} {p}" for p, mode in parallel)],
        (
            [f"F{f}", len(results[Setting(f, HEAVIEST)].errors), final_error(f, HEAVIEST)]
            + [final_error(f, HEAVIEST, *each) for each in parallel]
            for f in functions
        ),
    )
    print_table(
        f"Auto's final error at shape {HEAVIEST}",
        ["Function", "Trials", "serial", *(f"async {p}" for p in WORKERS)],
        (
            [f"F{s.function}", len(curves.errors), final_error(*s)]
            + [final_error(*s[:2], p, "async", "auto") for p in WORKERS]
            for s, curves in results.items()
            if s == Setting(s.function, HEAVIEST, method="auto")
        ),
    )


def draw(axes: Axes, results: Results, function: int, shape: float, kind: str, auto: bool) -> None:
    """Draw one panel: the error against "time" or "evaluations", or the "speed-up"."""
    for setting, curves in sorted(results.items()):
        left_out = setting.mode == "sync" if auto else setting.method == "auto"
        if setting[:2] != (function, shape) or left_out:
            continue
        if kind == "time":
            x = np.geomspace(curves.times[:, 0].max(), np.median(curves.times[:, -1]), 100)
            mean, error = mean_and_error(curves.errors_at(x))
        elif kind == "evaluations":
            x = np.arange(curves.errors.shape[1] // 32, curves.errors.shape[1]) + 1
            mean, error = mean_and_error(curves.errors[:, x - 1])
        elif setting.workers > 1:
            x, (mean, error) = common_targets(results, function), speed_up(results, setting)
        else:
            continue
        dashed = setting.method == "dycors" if auto else setting.mode == "sync"
        label = f"{setting.method if auto else setting.mode} {setting.workers}"
        colour = COLOURS[setting.workers]
        axes.plot(x, mean, "--" if dashed else "-", color=colour, linewidth=1.2, label=label)
        axes.fill_between(
            x,
            np.maximum(mean - error, mean / 3),
            mean + error,
            color=colour,
            alpha=0.12,
            linewidth=0,
        )
    axes.set(title=f"F{function}, shape {shape:g}", yscale="log")
    if kind == "speed-up":
        axes.set(xlabel="target error", ylabel=kind)
        axes.set_yticks([1, 2, *WORKERS], [1, 2, *WORKERS])
        axes.minorticks_off()
        axes.grid(axis="y", linewidth=0.4)
    else:
        axes.set(xlabel=kind, ylabel="error", xscale="log")


def draw_figures(results: Results, folder: Path) -> None:
    functions = [f for f in FUNCTIONS if Setting(f, HEAVIEST) in results]
    featured = [f for f in functions if f in FEATURED]
    with_auto = [f for f in functions if Setting(f, HEAVIEST, method="auto") in results]
    progress = ("time", "evaluations")
    figures = {
        f"f{f}": [(f, shape, kind) for kind in progress for shape in SHAPES]
        for f in functions
        if f in (*FEATURED, SPHERE)
    }
    figures["speed-up"] = [(f, shape, "speed-up") for f in featured for shape in SHAPES]
    figures["others"] = [(f, HEAVIEST, "time") for f in functions if f not in (*FEATURED, SPHERE)]
    figures["auto"] = [(f, HEAVIEST, kind) for kind in progress for f in with_auto]
    for name, panels in figures.items():
        if not panels:
            continue
        rows = -(-len(panels) // 3)
        figure = Figure(figsize=(11, 0.6 + 2.8 * rows), layout="constrained")
        for index, panel in enumerate(panels):
            neighbour = figure.axes[-1] if index % 3 and panels[index - 1][0] == panel[0] else None
            axes = figure.add_subplot(rows, 3, index + 1, sharey=neighbour)
            draw(axes, results, *panel, auto=name == "auto")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
        figure.savefig(path := folder / f"paper-{name}.png", dpi=80)
        with Image.open(path) as image:  # a palette makes the file a third of the size
            small = image.convert("RGB").quantize(256)
        small.save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--trials", type=int, default=20, help="of F15 and F17")
    parser.add_argument("--other-trials", type=int, default=3, help="of the other functions")
    parser.add_argument("--auto-trials", type=int, default=3, help="of the default method")
    parser.add_argument("--functions", type=int, nargs="+", default=FUNCTIONS, choices=FUNCTIONS)
    parser.add_argument("--maxfev", type=int, default=1600)
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    parser.add_argument("--report-only", action="store_true", help="use the runs that are there")
    options = parser.parse_args()
    folder = options.out / f"{options.maxfev}-evaluations"
    folder.mkdir(parents=True, exist_ok=True)
    missing = [run for run in plan(options) if not run.path(folder).exists()]
    for run in () if options.report_only else tqdm(missing, unit="run"):
        unfinished = run.path(folder).with_suffix(".part.npy")
        np.save(unfinished, perform(run, options.maxfev))
        unfinished.replace(run.path(folder))
    results = collect(plan(options), folder)
    print_tables(results)
    draw_figures(results, folder)
    print(f"\nThe plots are in {folder}.")


if __name__ == "__main__":
    main()
