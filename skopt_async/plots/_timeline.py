"""Who evaluated what, and when."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from skopt_async._core.evaluation import Status
from skopt_async._state.history import History
from skopt_async.analysis._run import history_of
from skopt_async.plots._common import (
    COLOURS,
    PLAIN,
    add_legend,
    axes_or_new,
    labels,
    outcome,
    time_axis,
    time_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NAMED = 32  # lanes whose workers' names fit on the axis
MAX_OUTLINED = 100  # bars in a lane; beyond it, outlines would look like idle time
SKEW = 0.01  # seconds by which a worker's evaluations may seem to overlap, timed by two processes


@dataclass
class _Lane:
    worker: str | None
    free_from: float = 0.0
    vacant: bool = False  # its worker was killed or died, and another may take its place
    bars: list[tuple[float, float, str]] = field(default_factory=list)


def plot_timeline(result: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot a lane per worker and a bar per evaluation, coloured by outcome. Gaps are idle time.

    A worker that replaces a dead or killed one continues its lane.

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
    began, span = time_axis(history)
    seconds, time_label = time_unit(span)
    lanes, handles = _lanes(history), {}
    for row, lane in enumerate(lanes):
        for name in {name for *_, name in lane.bars}:
            bars = [(a - began, b - a) for a, b, each in lane.bars if each == name]
            handles[name] = ax.broken_barh(
                [(start / seconds, length / seconds) for start, length in bars],
                (row - 0.4, 0.8),
                facecolors=COLOURS[name],
                edgecolors="white",
                linewidths=0.4 * (len(lane.bars) <= MAX_OUTLINED and len(lanes) <= MAX_NAMED),
            )
    if len(lanes) <= MAX_NAMED:
        workers = [row if lane.worker is None else lane.worker for row, lane in enumerate(lanes)]
        names_of = dict(zip(distinct := dict.fromkeys(workers), labels(distinct), strict=True))
        ax.set_yticks(
            range(len(lanes)), [names_of[each] for each in workers], fontsize="small", **PLAIN
        )
    ax.set(xlabel=time_label, ylabel="Worker", ylim=(max(len(lanes), 1) - 0.5, -0.5))
    ax.set_xlim(0, span / seconds or 1)
    names = [name for name in COLOURS if name in handles]
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "handlelength": 1}
    add_legend(ax, [handles[name] for name in names], names, ncols=6, columnspacing=1, **above)
    return ax


def _lanes(history: History) -> list[_Lane]:
    timed = [
        (each.started, each.finished, each)
        for each in history
        if each.started is not None and each.finished is not None
    ]
    timed.sort(key=lambda entry: entry[0])
    last = {each.worker: each for *_, each in timed}
    lanes: list[_Lane] = []
    by_worker: dict[str | None, list[_Lane]] = {}  # threads share a name, and ask and tell has none
    for started, finished, evaluation in timed:
        own = by_worker.setdefault(evaluation.worker, [])
        slack = min(SKEW, (finished - started) / 10)
        choices = own or sorted((each for each in lanes if each.vacant), key=lambda a: a.free_from)
        lane = next((lane for lane in choices if lane.free_from <= started + slack), None)
        if lane is None:
            lanes.append(lane := _Lane(evaluation.worker))
        if not any(each is lane for each in own):
            own.append(lane)
        lane.free_from = finished
        lane.vacant = (
            last[evaluation.worker] is evaluation and evaluation.status != Status.COMPLETED
        )
        lane.bars.append((started, finished, outcome(history, evaluation)))
    return lanes
