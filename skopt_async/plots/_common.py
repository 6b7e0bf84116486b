"""What the plots share: matplotlib itself, colours, and text that stays text."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from itertools import count
from string import ascii_letters, digits
from typing import TYPE_CHECKING, Any
from unicodedata import east_asian_width

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._state.history import History, at_full_fidelity, rank_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skopt_async.analysis._model import RunModel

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
MIN_LABEL, MAX_LABEL = 6, 40  # characters
USUAL_INCHES, CHARACTERS_PER_INCH = 6, 5  # a narrower figure has room for only so long a label
UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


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


def outcome(history: History, evaluation: Evaluation) -> str:
    """Return the status, with completed evaluations that cannot be the answer told apart."""
    if evaluation.status == Status.COMPLETED and not at_full_fidelity(history, evaluation):
        return "low fidelity"
    infeasible = evaluation.status == Status.COMPLETED and rank_in(history, evaluation)[0] > 0
    return "infeasible" if infeasible else str(evaluation.status)


def printable(text: str) -> str:
    """Replace the control characters and lone surrogates, which no font or file can hold."""
    return UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def inches(ax: "Axes") -> tuple[float, float]:
    """Return the width and the height of the figure."""
    return ax.figure.bbox.width / ax.figure.dpi, ax.figure.bbox.height / ax.figure.dpi


def tick_labels(ax: "Axes", things: Collection[Any], longest: int = MAX_LABEL) -> list[str]:
    """Return `labels` that leave room for the axes, even in a narrow figure or a wide script."""
    if (width := inches(ax)[0]) < USUAL_INCHES:
        longest = min(longest, int(CHARACTERS_PER_INCH * width))
    widest = max(map(_width, labels(things, longest)), default=0)
    return labels(things, int(longest * longest / max(widest, longest)))


def _width(text: str) -> float:
    """Estimate the width of a text, in small Latin letters."""
    return sum(2 if east_asian_width(c) in "WF" else 1.4 if c.isupper() else 1 for c in text)


def labels(things: Iterable[Any], longest: int = MAX_LABEL) -> list[str]:
    """Return one short line for each thing, no two alike."""
    texts = [" ".join(str(getattr(each, "__name__", each)).split()) for each in things]
    short = _shorten([*map(printable, texts)], longest)
    counts, seen = Counter(short), Counter[str]()
    for index, text in enumerate(short):
        if counts[text] > 1:
            seen[text] += 1
            short[index] = f"{text} ({seen[text]})"
    return short


def _shorten(texts: list[str], longest: int) -> list[str]:
    """Cut each text's end; where that makes some alike, cut the start that they share instead."""
    short = [text if len(text) <= longest else f"{text[: longest - 1]}…" for text in texts]
    for cut in [text for text, times in Counter(short).items() if times > 1]:
        alike = [index for index, text in enumerate(short) if text == cut]
        if len(whole := {texts[index] for index in alike}) > 1 and longest >= MIN_LABEL:
            first, last, head = min(whole), max(whole), longest // 3
            shared = next(first[:n] for n in count() if first[n : n + 1] != last[n : n + 1])
            word = len(shared.rstrip(ascii_letters + digits))  # where the one that differs begins
            start = word if len(shared) - word <= head else len(shared) - head
            tails = _shorten([texts[index][start:] for index in alike], longest - head - 1)
            for index, tail in zip(alike, tails, strict=True):
                short[index] = f"{cut[:head]}…{tail}"
    return short


def state_quality(set_title: Callable[..., Any], model: "RunModel") -> None:
    """Say in a title how far the model of a run can be trusted."""
    text = model.warning_ or f"Model's cross-validated R² = {model.cv_score_:.2f}"
    style = {"color": COLOURS["failed"], "fontweight": "bold"} if model.warning_ else {}
    set_title(textwrap.fill(text, 45), fontsize="medium", **style)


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


def duration(seconds: float) -> str:
    """Write a span of time in the unit that suits it."""
    for size, name in ((86400, "days"), (3600, "hours"), (60, "min")):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.3g}'):g} {name}"
    return f"{seconds:.3g} s"
