"""Who evaluated what, and when."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._state.history import History
from skopt_async.analysis._run import history_of
from skopt_async.plots._common import (
    COLOURS,
    PLAIN,
    add_legend,
    axes_or_new,
    duration,
    inches,
    outcome,
    tick_labels,
    time_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMES_PER_INCH, MARGIN_INCHES = 10, 1.6  # of the figure's height: 32 workers' names usually fit
MAX_OUTLINED = 100  # bars in a lane; beyond it, outlines would look like idle time
THIN = 1 / 300  # of the axis; a white outline would hide a shorter bar
MAX_SPACED = 50  # lanes; the gaps between more would draw false stripes
SKEW = 0.01  # seconds by which a worker's evaluations may seem to overlap, timed by two processes
MIN_PAUSE = 60  # seconds without any evaluation that may be cut out of the axis


class Clock:
    """The time since a run began, without its pauses.

    A pause is a time without any evaluation that is longer than all the time with one.

    Attributes
    ----------
    timed : list of (start, end, Evaluation)
        In the order that they started.
    pauses : list of (time, length)
    span : float
    """

    def __init__(self, history: History) -> None:
        timed = [each for each in history if None not in (each.started, each.finished)]
        timed.sort(key=lambda each: each.started or 0)
        starts, ends = np.array([(e.started, e.finished) for e in timed], float).reshape(-1, 2).T
        idle_from = np.maximum.accumulate(np.r_[starts[:1], ends])
        gaps = np.maximum(starts - idle_from[:-1], 0)
        busy = idle_from[-1:].sum() - starts[:1].sum() - gaps.sum()
        cuts = np.where(gaps > max(busy, MIN_PAUSE), gaps, 0)
        starts, ends = np.array([starts, ends]) - starts[:1] - np.cumsum(cuts)
        self.timed: list[tuple[float, float, Evaluation]] = [*zip(starts, ends, timed, strict=True)]
        self.pauses = [*zip(starts[cuts > 0], cuts[cuts > 0], strict=True)]
        self.span = float(ends.max(initial=0))


@dataclass(eq=False)
class _Lane:
    worker: str | None
    free_from: float = 0.0
    vacant: bool = False  # its worker was killed or died, and another may take its place
    bars: list[tuple[float, float, str]] = field(default_factory=list)


def plot_timeline(result: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot a lane per worker and a bar per evaluation, coloured by outcome. Gaps are idle time.

    A worker that replaces a dead or killed one continues its lane. A pause of the whole run that is
    longer than all its work, and than a minute, is cut out and marked by a dashed line.

    Parameters
    ----------
    result : result or path-like
        From `minimize`, `Optimizer.result` or `load`, or the path of a checkpoint.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    history = history_of(result)
    ax = axes_or_new(ax)
    clock = Clock(history)
    seconds, time_label = time_unit(clock.span)
    lanes = _lanes(history, clock)
    named = len(lanes) <= round(NAMES_PER_INCH * (inches(ax)[1] - MARGIN_INCHES))
    outlined = named and all(len(lane.bars) <= MAX_OUTLINED for lane in lanes)
    handles = _draw_bars(ax, lanes, seconds, THIN * clock.span, outlined)
    if named:
        workers = [row if lane.worker is None else lane.worker for row, lane in enumerate(lanes)]
        distinct = dict.fromkeys(workers)
        names = dict(zip(distinct, tick_labels(ax, distinct), strict=True))
        ax.set_yticks(range(len(lanes)), [names[w] for w in workers], size="small", **PLAIN)
    ylabel = "Worker" if any(lane.worker for lane in lanes) else "Lane"
    ax.set(xlabel=time_label, ylabel=ylabel, ylim=(max(len(lanes), 1) - 0.5, -0.5))
    ax.locator_params("x", nbins=int(inches(ax)[0]) + 1)
    ax.set_xlim(0, clock.span / seconds or 1)
    if clock.pauses:
        times, lengths = np.transpose(clock.pauses)
        pauses = "pause" if len(times) == 1 else f"{len(times)} pauses"
        name = f"{pauses} of {duration(lengths.sum())}, cut out"
        handles[name] = ax.vlines(times / seconds, *ax.get_ylim(), "0.15", "dashed", lw=1)
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "handlelength": 1}
    add_legend(ax, [*handles.values()], [*handles], ncols=6, columnspacing=1, **above)
    return ax


def _draw_bars(
    ax: "Axes", lanes: list[_Lane], seconds: float, thin: float, outlined: bool
) -> dict[str, Any]:
    """Draw one collection for each outcome, since there may be thousands of lanes."""
    from matplotlib.collections import PolyCollection

    sides = np.array([-1, 1, 1, -1]) * (0.4 if len(lanes) <= MAX_SPACED else 0.5)
    bars = [(name, a, b, row) for row, lane in enumerate(lanes) for a, b, name in lane.bars]
    handles = {}
    for name, colour in COLOURS.items():
        if these := [bar[1:] for bar in bars if bar[0] == name]:
            starts, ends, rows = np.transpose(these)
            x, y = np.c_[starts, starts, ends, ends] / seconds, np.add.outer(rows, sides)
            edges = np.where(ends - starts > thin, "white", colour).tolist()
            style = {"facecolors": colour, "edgecolors": edges, "linewidths": 0.4 * outlined}
            handles[name] = ax.add_collection(PolyCollection([*np.dstack([x, y])], **style))
    return handles


def _lanes(history: History, clock: Clock) -> list[_Lane]:
    last = {each.worker: each for *_, each in clock.timed}
    resumed = {time for time, _ in clock.pauses}
    lanes: list[_Lane] = []
    by_worker: dict[str | None, list[_Lane]] = {}  # threads share a name, and some have none
    for started, finished, evaluation in clock.timed:
        if started in resumed:  # new workers take the places of the old ones
            resumed.remove(started)
            by_worker.clear()
            for old in lanes:
                old.free_from, old.vacant = started, True
        own = by_worker.setdefault(evaluation.worker, [])
        slack = min(SKEW, (finished - started) / 10)
        choices = lanes if evaluation.worker is None else own
        choices = choices or sorted((a for a in lanes if a.vacant), key=lambda a: a.free_from)
        lane = next((lane for lane in choices if lane.free_from <= started + slack), None)
        if lane is None:
            lanes.append(lane := _Lane(evaluation.worker))
        if evaluation.worker is not None and lane not in own:
            own.append(lane)
        lane.free_from = finished
        lane.vacant = evaluation.worker is None or (
            last[evaluation.worker] is evaluation and evaluation.status != Status.COMPLETED
        )
        lane.bars.append((started, finished, outcome(history, evaluation)))
    return lanes
