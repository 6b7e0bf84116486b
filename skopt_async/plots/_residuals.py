"""How the best point misses the data."""

import reprlib
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async.analysis._run import best_of, read_run, within_space
from skopt_async.plots._common import COLOURS, add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MANY = 300  # residuals, past which the marks are small and drawn as an image
SIGNIFICANT = 3  # standard errors of the correlation of neighbours, which is 1 / sqrt(n) for noise


def plot_residuals(result: Any, x: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the residuals at the answer, with their root mean square.

    A good fit leaves noise. The title says so if neighbouring residuals are too alike for that.

    Parameters
    ----------
    result : result or path-like
        Of `least_squares` or of another run with residuals, or the path of its checkpoint.
    x : array-like of shape (n_residuals,), optional
        Where each was observed, such as its time. By default its position, counted from 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    history, answer = read_run(result)
    history, encoding = within_space(history)
    if not (given := [i for i, each in enumerate(history) if each.residuals is not None]):
        raise ValueError(
            "No evaluation of this run has residuals. They come from least_squares, or from an "
            'objective that returns {"residuals": ...}.'
        )
    residuals = np.asarray(history[best_of(history, given, encoding, answer)].residuals)
    where = np.arange(len(residuals)) if x is None else np.asarray(x)
    if where.shape != residuals.shape:
        raise ValueError(
            f"x must have {len(residuals)} entries, one per residual; got {reprlib.repr(x)}."
        )
    ax, many = axes_or_new(ax), len(residuals) > MANY
    size = np.abs(residuals).max() or 1
    rms = size * np.sqrt(np.mean((residuals / size) ** 2))
    ax.plot(where, residuals, "o", ms=1.5 if many else 4, c=COLOURS["completed"], rasterized=many)
    ax.axhline(0, color="0.3", linewidth=1)
    band = ax.axhspan(-rms, rms, color="0.9", zorder=0)
    ax.set(xlabel="Observation" * (x is None), ylabel="Residual", ylim=(-1.1 * size, 1.35 * size))
    if x is None:
        ax.locator_params("x", integer=True)
    add_legend(ax, [band], [f"root mean square, {rms:.3g}"], loc="upper right", frameon=False)
    ordered = residuals[np.argsort(where, kind="stable")] / size
    correlation = ordered[1:] @ ordered[:-1] / (ordered @ ordered or 1)
    if correlation > SIGNIFICANT / np.sqrt(len(ordered)):
        statement = f"The misfit is not just noise: neighbours correlate at {correlation:.2f}."
        ax.set_title(statement, fontsize="medium", color=COLOURS["failed"])
    return ax
