"""The share of each variable in the objective's variance."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async.analysis._importance import total_indices
from skopt_async.analysis._model import RunModel, surrogate
from skopt_async.plots._common import (
    COLOURS,
    PLAIN,
    add_legend,
    axes_or_new,
    state_quality,
    tick_labels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BARS = 20


def plot_importance(
    result: Any, *, objective: int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot the total Sobol indices of `analysis.importance`, the largest at the top.

    A line spans the indices of five more models, each fitted without a fifth of the clusters of
    points. The title says how good the model is, and the bars of a poor one are grey. At most 20
    variables are shown.

    Parameters
    ----------
    result : result or path-like
        From `minimize`, `Optimizer.result`, `load` or `analysis.surrogate`, or the path of a
        checkpoint.
    objective : int, optional
        Which of several objectives, counted from 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = surrogate(result, objective=objective)
    return draw_importance(model, total_indices(model), axes_or_new(ax), MAX_BARS)


def draw_importance(model: RunModel, indices: np.ndarray, ax: "Axes", bars: int) -> "Axes":
    """Draw the largest indices of a model."""
    free = model.encoding.free
    shown = free[np.argsort(-indices[free], kind="stable")][:bars]
    refitted = np.array([indices, *(total_indices(model, each) for each in model.fitted.refits())])
    low, high, rows = refitted.min(axis=0)[shown], refitted.max(axis=0)[shown], range(len(shown))
    ax.barh(rows, indices[shown], 0.7, color="0.75" if model.is_poor else COLOURS["infeasible"])
    spans = ax.hlines(rows, low, high, color="0.15")
    for row, index in enumerate(indices[shown]):
        ax.text(
            0.98, row, f"{index:.2f}", transform=ax.get_yaxis_transform(), ha="right", va="center"
        )
    names = tick_labels(ax, model.names, 30)
    ax.set_yticks(rows, [names[index] for index in shown], **PLAIN)
    cut = f"\nThe largest {bars} of {len(free)}" * (len(free) > bars)
    ax.set_xlabel(f"Share of the variance (total Sobol index){cut}")
    ax.set(xlim=(0, 1.2 * high.max() or 1), ylim=(1.08 * len(shown), -0.6))
    add_legend(ax, [spans], ["range when points are left out"], loc="lower right", frameon=False)
    state_quality(ax.set_title, model)
    return ax
