"""The trade-off between several objectives."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._state.history import front_of, objectives_of, value_names
from skopt_async.analysis._run import history_of, loaded
from skopt_async.plots._common import (
    COLOURS,
    PLAIN,
    add_legend,
    axes_or_new,
    inches,
    labels,
    outcome,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREY, ACCENT = "0.7", "#D55E00"
BETTER_SIDE, WORSE_SIDE = 0.06, 0.5  # room beside the front, as shares of its range


def plot_pareto(
    result: Any,
    objectives: Sequence[int] | None = None,
    *,
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the front of a run with several objectives, and mark its balanced point.

    Two objectives are the axes, and a third is the colour. The other evaluations are grey, and
    those far behind the front, or far beyond the reference point, are out of view. More objectives
    get parallel axes, on which each point of the front is a line.

    Parameters
    ----------
    result : result or path-like
        From `minimize`, `Optimizer.result` or `load`, or the path of a checkpoint.
    objectives : sequence of int, optional
        Which to show, at least two, counted from 0. By default all.
    names : sequence of str, optional
        A label for each objective of the run.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = loaded(result)
    history = history_of(result)
    if not (run := objectives_of(history)).several:
        raise ValueError("plot_pareto needs a run with several objectives; this has one.")
    shown = _read_shown(objectives, run.count)
    if names is not None and (isinstance(names, str) or len(names) != run.count):
        raise ValueError(f"names must be {run.count} labels, one per objective; got {names!r}.")
    names = value_names(run.count) if names is None else labels(names)
    titles = [names[index] + " (maximized)" * run.maximize[index] for index in shown]
    front = front_of(getattr(result, "pareto", None) or history)  # under noise, its estimates
    ax = axes_or_new(ax)
    values, signs = (front.values * run.sign)[:, shown], run.sign[shown]
    balanced = front.best.fun[shown] if front.members and front.best else None
    if len(shown) > 3:
        marks = _parallel_axes(ax, values, balanced, signs, titles)
        options = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "frameon": False}
    else:
        members = {each.id for each in front.members}
        kinds = np.array(
            [each.id not in members and outcome(history, each) for each in history], str
        )
        marks = _mark_front(ax, values, balanced, signs, titles, whole=run.count == 2)
        marks |= _mark_others(ax, history.y[:, shown], kinds)
        if (reference := run.reference) is not None:
            x, y = (reference * run.sign)[shown[:2]]
            marks["reference point"] = ax.axvline(x, color="0.4", linestyle=":")
            ax.axhline(y, color="0.4", linestyle=":")
            within = (front.values <= reference).all(axis=1)
            values = values[within] if within.sum() > 2 else values
        _fit_view(ax, values, signs)
        options = {
            "loc": f"{'upper' if signs[1] > 0 else 'lower'} {'right' if signs[0] > 0 else 'left'}"
        }
    add_legend(ax, list(marks.values()), list(marks), **options)
    return ax


def _read_shown(objectives: Any, count: int) -> list[int]:
    shown = list(objectives) if np.iterable(objectives) else []
    valid = all(isinstance(index, Integral) and 0 <= int(index) < count for index in shown)
    if objectives is not None and not (valid and len(set(shown)) == len(shown) > 1):
        raise ValueError(
            f"objectives must be two or more positions from 0 to {count - 1}; got {objectives!r}."
        )
    return shown or list(range(count))


def _mark_front(
    ax: "Axes", values: np.ndarray, balanced: Any, signs: np.ndarray, titles: list[str], whole: bool
) -> dict[str, Any]:
    ax.set_xlabel(titles[0], **PLAIN)
    ax.set_ylabel(titles[1], **PLAIN)
    ax.grid(alpha=0.25)
    if balanced is None:
        return {}
    x, y, *third = values[np.argsort(signs[0] * values[:, 0])].T
    if third:
        shades = "viridis_r" if signs[2] > 0 else "viridis"
        points = ax.scatter(x, y, 30, third[0], cmap=shades, edgecolors="0.3", lw=0.4, zorder=3)
        ax.figure.colorbar(points, ax=ax).set_label(titles[2], **PLAIN)
    else:
        points = ax.scatter(x, y, 18, color=COLOURS["completed"], zorder=3)
    if whole:  # A straight line would promise points that nobody has found.
        ax.plot(x, y, drawstyle="steps-post", color=COLOURS["completed"], linewidth=1, alpha=0.6)
    ring = ax.scatter(
        balanced[0], balanced[1], 150, facecolors="none", edgecolors=ACCENT, lw=2, zorder=4
    )
    return {"front": points, "balanced": ring}


def _mark_others(ax: "Axes", values: np.ndarray, kinds: np.ndarray) -> dict[str, Any]:
    marks = {}
    for kind, name, fill in (
        ("completed", "dominated", GREY),
        ("infeasible", "infeasible", "none"),
    ):
        if (these := kinds == kind).any():
            x, y = values[these, :2].T
            marks[name] = ax.scatter(x, y, 12, facecolors=fill, edgecolors=GREY)
    return marks


def _fit_view(ax: "Axes", values: np.ndarray, signs: np.ndarray) -> None:
    """Fit the axes to the front; the worst evaluations would squeeze it into a corner."""
    for axis, column, sign in zip("xy", values.T, signs, strict=False):
        if len(column) > 2 and (span := np.ptp(column)) > 1e-9 * np.abs(column).max():
            below, above = (BETTER_SIDE, WORSE_SIDE)[::sign]
            low, high = sorted(ax.get_xlim() if axis == "x" else ax.get_ylim())
            low, high = (
                max(low, column.min() - below * span),
                min(high, column.max() + above * span),
            )
            ax.set(**{f"{axis}lim": (low, high)})


def _parallel_axes(
    ax: "Axes", values: np.ndarray, balanced: Any, signs: np.ndarray, titles: list[str]
) -> dict[str, Any]:
    """Draw each objective from its best value on the front, at the bottom, to its worst."""
    positions = np.arange(len(titles))
    narrow = inches(ax)[0] < 1.2 * len(titles)
    size, digits, flag = ("small", 3, "\n(max)") if narrow else ("medium", 4, "\n(maximized)")
    ax.set_xticks(positions, [title.replace(" (maximized)", flag) for title in titles], **PLAIN)
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.set(xlim=(-0.4, len(titles) - 0.6), ylim=(-0.1, 1.1))
    ax.vlines(positions, 0, 1, color="0.3", linewidth=1)
    if balanced is None:
        return {}
    best, worst = signs * (signs * values).min(axis=0), signs * (signs * values).max(axis=0)
    span = np.where(worst == best, 1, worst - best)
    for at, low, high in zip(positions.tolist(), best, worst, strict=True):
        ax.text(at, -0.02, f"{low:.{digits}g}", size=size, ha="center", va="top")
        ax.text(at, 1.02, f"{high:.{digits}g}", size=size, ha="center", va="bottom")
    alpha = min(0.8, max(0.05, 15 / len(values)))
    lines = ax.plot(((values - best) / span).T, color=COLOURS["completed"], lw=1, alpha=alpha)
    (line,) = ax.plot((balanced - best) / span, "o-", color=ACCENT, linewidth=2.5)
    return {"front": lines[0], "balanced": line}
