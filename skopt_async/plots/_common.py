"""What the plots share: matplotlib itself, colours, and text that stays text."""

import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._state.history import History, at_full_fidelity, rank_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "completed": "#0072B2",
    "infeasible": "#56B4E9",
    "low fidelity": "#009E73",
    "pruned": "#E69F00",
    "timeout": "#CC79A7",
    "failed": "#D55E00",
    "cancelled": "#999999",
}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a $ in a name is only a $
MAX_LABEL = 40


def pyplot() -> Any:
    """Import pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need matplotlib: pip install "skopt_async[plot]"') from error
    return pyplot


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def history_of(result: Any) -> History:
    """Return the history of a result or an optimizer, or a history itself."""
    history = getattr(result, "history", result)
    if not isinstance(history, History):
        got = list(result) if isinstance(result, Mapping) else result
        raise TypeError(
            "A plot takes a result of minimize, Optimizer.result or load; "
            f"got {type(result).__name__} {reprlib.repr(got)}."
        )
    return history


def outcome(history: History, evaluation: Evaluation) -> str:
    """Return the status, with completed evaluations that cannot be the answer told apart."""
    if evaluation.status == Status.COMPLETED and not at_full_fidelity(history, evaluation):
        return "low fidelity"
    infeasible = evaluation.status == Status.COMPLETED and rank_in(history, evaluation)[0] > 0
    return "infeasible" if infeasible else str(evaluation.status)


def label(thing: Any, longest: int = MAX_LABEL) -> str:
    """Return one short line that names a thing."""
    text = " ".join(str(getattr(thing, "__name__", thing)).split())
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def add_legend(owner: Any, handles: list[Any], names: list[str], **options: Any) -> None:
    """Add a legend that shows every name as it is, even one that starts with an underscore."""
    if handles:
        legend = owner.legend(handles, ["name"] * len(handles), **options)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **PLAIN)


def time_axis(history: History) -> tuple[float, float]:
    """Return when a run began, and how many seconds it took."""
    times = [time for each in history for time in (each.started, each.finished) if time is not None]
    return min(times, default=0.0), max(times, default=0.0) - min(times, default=0.0)


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the unit that suits a span: its seconds, and the label of its axis."""
    for size, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 5 * size:
            return size, f"Time ({name})"
    return 1, "Time (seconds)"
