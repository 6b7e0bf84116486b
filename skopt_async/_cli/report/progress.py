"""The pictures of what was evaluated: convergence, the workers, the front and the fit."""

from functools import partial
from typing import Any

import numpy as np

from skopt_async._cli.report.markup import Markup, note, section, tag
from skopt_async._cli.report.picture import picture
from skopt_async._cli.report.run import Run
from skopt_async.plots import plot_convergence, plot_pareto, plot_residuals, plot_timeline
from skopt_async.plots._common import COLOURS, add_legend
from skopt_async.plots._residuals import MANY
from skopt_async.plots._timeline import Clock


def convergence(run: Run) -> Markup | None:
    """Show whether the run is still improving."""
    if run.result.maxcv != 0:  # nothing is feasible
        return None
    text = "The best value so far, and the evaluations near it."
    if run.objectives.several:
        text = "The volume that the front dominates. It grows as the front improves."
    if run.estimated:
        text += " Under noise the best value observed is partly luck."
    if run.earlier:
        text += " Results from earlier runs come first."
    shown = picture("Convergence", partial(plot_convergence, run.result))
    return section("Convergence", note(text), shown, wide=False)


def timeline(run: Run) -> Markup | None:
    """Show whether the workers are busy."""
    if not (clock := Clock(run.history)).span:
        return None
    heading, text = "Workers", "A bar for each finished evaluation. Gaps are idle time."
    if all(each.worker is None for *_, each in clock.timed):
        heading, text = "Timeline", "A bar for each finished evaluation, from its ask to its tell."
    shown = picture(heading, partial(plot_timeline, run.result))
    return section(heading, note(text), shown, wide=False)


def front(run: Run) -> Markup | None:
    """Show the trade-off between several objectives."""
    if not run.objectives.several or run.best is None:
        return None
    text = "No evaluation beats a point of the front in every objective. The answer is orange."
    shown = picture("The front", partial(plot_pareto, run.result))
    return section("Front", note(text), shown, wide=False)


def fit(run: Run, observed: np.ndarray | None) -> Markup | None:
    """Show how the best point misses the data."""
    if run.best is None or (residuals := run.best.residuals) is None:
        return None
    misfit = tag("div", picture("Residuals", partial(plot_residuals, run.result)))
    if observed is None:
        text = "The residuals at the best point. A good fit leaves only noise."
        return section("Fit to the data", note(text), misfit, wide=False)
    if np.shape(observed) != residuals.shape:
        raise ValueError(
            f"There are {np.size(observed)} observed values, but the run has {len(residuals)} "
            "residuals. Give the observations that it was run with."
        )
    both = picture("Simulated and observed values", partial(_draw_fit, observed, residuals))
    text = "The best point's output against the observations. A good fit leaves only noise."
    return section("Fit to the data", note(text), tag("div", both, misfit, class_="pictures"))


def _draw_fit(observed: np.ndarray, residuals: np.ndarray, ax: Any) -> None:
    many = len(observed) > MANY
    (data,) = ax.plot(observed, "o", ms=1.5 if many else 4, color="0.45", rasterized=many)
    (model,) = ax.plot(observed + residuals, color=COLOURS["completed"], lw=2, rasterized=many)
    model.set_marker("_" if len(observed) == 1 else "none")  # a line needs two points
    ax.set(xlabel="Observation", ylabel="Value")
    ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.25)
    add_legend(ax, [data, model], ["observed", "simulated"])
