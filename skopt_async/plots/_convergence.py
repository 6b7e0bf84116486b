"""The best value so far."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._state.history import History, objectives_of, sign_of
from skopt_async.analysis._run import history_of
from skopt_async.plots._common import (
    COLOURS,
    add_legend,
    axes_or_new,
    labels,
    outcome,
    time_axis,
    time_unit,
)
from skopt_async.plots._hypervolume import common_reference, hypervolumes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOG_SPAN = 100  # positive values that span this ratio are drawn on a log scale


def plot_convergence(
    *results: Any,
    against: str = "evaluations",
    minimum: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the best feasible value so far, for one run or several.

    A single run also shows each evaluation, and a tick at the top for each that gave no value.
    Positive values that span two decades are drawn on a log scale.

    With several objectives it plots the hypervolume: the volume that the front so far dominates,
    up to the run's `reference_point`. Without one, that lies a tenth of the final fronts' range
    beyond their worst values. All runs in a plot share it.

    Parameters
    ----------
    *results : result, list of results, or dict of them by label
        From `minimize`, `Optimizer.result` or `load`, or paths of checkpoints.
    against : {"evaluations", "time"}, default="evaluations"
        Time counts from the start of each run.
    minimum : float, optional
        The true minimum, or maximum if the run maximized, or the true front's hypervolume. The
        distance to it is then plotted.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if against not in ("evaluations", "time"):
        raise ValueError(f'against must be "evaluations" or "time"; got {against!r}.')
    runs = _runs(results)
    if not runs:
        raise TypeError("plot_convergence needs at least one result.")
    histories = [history for _, history in runs]
    several = any(objectives_of(history).several for history in histories)
    reference = common_reference(histories) if several else None
    ax = axes_or_new(ax)
    seconds, time_label = time_unit(max(time_axis(history)[1] for _, history in runs))
    handles, names, curves = [], [], []
    for number, (name, history) in enumerate(runs, start=1):
        evaluations = [each for each in history if each.status != Status.CANCELLED]
        outcomes = np.array([outcome(history, each) for each in evaluations], dtype=str)
        if reference is None:
            y, sign = np.array([each.fun for each in evaluations]), sign_of(history)
        else:
            y, sign = hypervolumes(history, evaluations, reference), -1
        if minimum is not None:  # a distance, which falls in either direction
            y, sign = sign * (y - minimum), 1
        x = np.arange(1.0, len(y) + 1)
        if against == "time":
            began = time_axis(history)[0]
            ends = [began if each.finished is None else each.finished for each in evaluations]
            x = (np.maximum.accumulate(np.array(ends, dtype=float)) - began) / seconds
        curves.append(
            sign * np.fmin.accumulate(np.where(outcomes == "completed", sign * y, np.nan))
        )
        handles += ax.plot(x, curves[-1], drawstyle="steps-post", linewidth=2, zorder=3)
        alone = "front so far" if several else "best so far"
        names.append(name or (alone if len(runs) == 1 else f"run {number}"))
        if len(runs) == 1:
            outcomes[several & np.isin(outcomes, ["completed", "infeasible"])] = ""
            marks = _mark_evaluations(ax, x, y, outcomes, handles[0].get_color())
            handles, names = [*handles, *marks.values()], [*names, *marks]
    if not several or minimum is not None:
        _scale(ax, np.concatenate(curves), from_minimum=minimum is not None)
    ax.set_xlabel(time_label if against == "time" else "Evaluations")
    rising = several or all(sign_of(history) < 0 for history in histories)
    distance = " below the maximum" if rising else " above the minimum"
    ax.set_ylabel(("Hypervolume" if several else "Value") + distance * (minimum is not None))
    if against == "evaluations":
        ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.25)
    add_legend(
        ax,
        handles,
        names,
        loc="lower right" if rising and minimum is None else "upper right",
        borderaxespad=1.5,
    )
    return ax


def _runs(results: Any) -> list[tuple[str | None, History]]:
    runs: list[tuple[str | None, History]] = []
    for result in results:
        if isinstance(result, list | tuple):
            runs += _runs(result)
        elif type(result) is dict or (isinstance(result, Mapping) and "fun" not in result):
            runs += zip(labels(result), map(history_of, result.values()), strict=True)
        else:
            runs.append((None, history_of(result)))
    return runs


def _mark_evaluations(
    ax: "Axes", x: np.ndarray, y: np.ndarray, outcomes: np.ndarray, colour: Any
) -> dict[str, Any]:
    marks = {}
    for name in filter(outcomes.__contains__, COLOURS):
        these = outcomes == name
        if name == "completed":
            marks[name] = ax.scatter(x[these], y[these], 10, color=colour, alpha=0.35, linewidths=0)
        elif name == "low fidelity":
            marks[name] = ax.scatter(x[these], y[these], 5, color=COLOURS[name], linewidths=0)
        elif name == "infeasible":
            marks[name] = ax.scatter(x[these], y[these], 12, facecolors="none", edgecolors="0.7")
        else:
            top, along = np.full(these.sum(), 0.985), ax.get_xaxis_transform()
            marks[name] = ax.scatter(x[these], top, marker="|", c=COLOURS[name], transform=along)
    return marks


def _scale(ax: "Axes", best: np.ndarray, from_minimum: bool) -> None:
    """Fit the axis to the curves; the worst evaluations would flatten them."""
    best = best[np.isfinite(best)]
    positive = best[best > 0]
    loggable = len(positive) and (from_minimum or best.min() >= 0)
    if loggable and positive.max() / LOG_SPAN >= positive.min():
        ax.set_yscale("log")
        margin = (np.log(positive.max()) - np.log(positive.min())) / 20
        ax.set_ylim(positive.min() / np.exp(margin), positive.max() * np.exp(2 * margin))
    elif len(best) and (span := np.ptp(best)) > 1e-9 * np.abs(best).max():
        ax.set_ylim(best.min() - span / 10, best.max() + span / 2)
