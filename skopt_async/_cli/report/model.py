"""What a model of the whole run says: which variables matter, and how."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from skopt_async._cli.report.markup import Markup, note, section, tag, warning
from skopt_async._cli.report.picture import picture
from skopt_async._cli.report.run import Run
from skopt_async._state.history import objectives_of
from skopt_async.analysis import surrogate
from skopt_async.analysis._importance import total_indices
from skopt_async.analysis._model import RunModel
from skopt_async.plots import plot_objective
from skopt_async.plots._importance import draw_importance

MAX_BARS = 12
MAX_SLICES, FEW_SLICES = 6, 2  # for one objective, and for each of several
OPEN_RANGES = (
    "Where a bound is open, the model covers a range round the start and the good results, and "
    "leaves out the evaluations beyond that range."
)


def models(run: Run) -> Iterator[Markup]:
    """Make a section for each objective."""
    if run.best is None:
        return
    for objective, name in enumerate(run.value_names):
        heading = f"What matters for {name}" if run.objectives.several else "What matters"
        try:
            model = surrogate(run.result, objective=objective)
            indices = total_indices(model)
        except ValueError as error:  # too few evaluations, or too many variables
            yield section("What matters", note(error))
            return
        count = FEW_SLICES if run.objectives.several else MAX_SLICES
        parts = _importance(model, indices), _slices(model, indices, count)
        notes = [_quality(model)]
        if run.study.encoding.is_open.any():
            notes.append(note(OPEN_RANGES))
        yield section(heading, *notes, tag("div", *parts, class_="model"))


def _quality(model: RunModel) -> Markup:
    if model.is_poor:
        return warning(f"{model.warning_} The pictures below may be far off.")
    return note(
        "These pictures are of a model fitted to the evaluations. It predicts those that were "
        f"held out with R²\xa0=\xa0{model.cv_score_:.2f}, where 1 is perfect. ",
        model.warning_,
    )


def _importance(model: RunModel, indices: np.ndarray) -> Markup:
    def draw(ax: Any) -> None:
        draw_importance(model, indices, ax, MAX_BARS)
        ax.get_legend().remove()
        ax.set_xlabel("Total Sobol index")

    free = model.encoding.dim
    text = (
        "The share of the variance over the whole space in which a variable takes part, alone or "
        "with others. A line spans the shares found when some evaluations are left out."
    )
    if free > MAX_BARS:
        text += f" These are the largest {MAX_BARS} of {free}."
    shown = picture("Importance", draw, 1 + 0.28 * min(free, MAX_BARS), titled=False)
    return tag("div", tag("h3", "Importance"), shown, note(text))


def _slices(model: RunModel, indices: np.ndarray, count: int) -> Markup:
    """Draw the most important variables that exist in some evaluation with a value."""
    active = model.encoding.conditions.active(model.points[np.isfinite(model.y)])
    free = [index for index in model.encoding.free if active[:, index].any()]
    names = [model.names[index] for index in sorted(free, key=lambda index: -indices[index])]
    shown = [
        picture(f"Slice along {name}", partial(plot_objective, model, [name]), titled=False)
        for name in names[:count]
    ]
    whose = "this objective's" if objectives_of(model.history).several else "the"
    text = (
        f"One variable moves and the others stay at {whose} best point, the star. The band is the "
        "95% interval. Dots are evaluations, most of which lie off the slice."
    )
    if any(each.violation is not None for each in model.history):
        text += " Hollow dots are infeasible, and hatched parts are expected to be."
    if not np.isfinite(model.y).all():
        text += " Crosses at the top have no value in the model."
    if len(names) > count:
        text += f" These are the {count} most important variables."
    return tag("div", tag("h3", "Slices"), tag("div", *shown, class_="pictures"), note(text))
