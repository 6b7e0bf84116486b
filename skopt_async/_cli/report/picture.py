"""A plot as an element of the page.

It is SVG whose text is left to the browser, which has fonts for every script. It is drawn at the
width of a phone, so that its labels are legible there.
"""

import io
import re
import warnings
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from skopt_async._cli.report.markup import Markup, join, note, tag, warning
from skopt_async.plots._common import COLOURS, add_legend

WIDTH, HEIGHT = 4.5, 3.2  # inches
DPI = 200
MAX_MARKS = 400  # in a picture; more are drawn as one image, which bounds the page's size
LEGEND_CHARACTERS = 56  # that fit in a row, with 5 for each mark
INK = "#3c4654"
STYLE = {
    "svg.fonttype": "none",
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa4b1",
    "axes.formatter.limits": (-4, 6),
    "axes.prop_cycle": f"cycler(color=['{COLOURS['completed']}'])",
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
}
NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])


def picture(
    label: str, draw: Callable[..., Any], height: float = HEIGHT, titled: bool = True
) -> Markup:
    """Call ``draw(ax=...)``. A plot's title is a warning, and goes under it if `titled`."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # matplotlib warns of each character that its own font lacks.
    with style.context(["default", STYLE]), warnings.catch_warnings(action="ignore"):
        figure, file = Figure((WIDTH, height), layout="constrained"), io.StringIO()
        try:
            draw(ax=(ax := figure.subplots()))
            title = ax.get_title() * titled
            _arrange(ax)
            figure.savefig(file, format="svg", dpi=DPI, metadata=NO_METADATA)
        except (ImportError, ValueError, OverflowError) as error:  # no moocore; values near 1e308
            return note(f"{label} cannot be drawn. {error}")
    svg = file.getvalue()
    svg = re.sub(r'(?<=<g) id="\w+"|(?<=>)\s+(?=<)', "", svg[svg.index("<svg") :])
    shown = tag("figure", Markup(svg), role="img", aria_label=label)
    return join([shown, warning(title) if title else None])


def _arrange(ax: Any) -> None:
    """Take the title off, move the legend to where it hides nothing, and bound the size."""
    ax.set_title("")
    if legend := ax.get_legend():
        names = [text.get_text() for text in legend.get_texts()]
        widths = sorted((5 + len(name) for name in names), reverse=True)
        columns = max(1, sum(total <= LEGEND_CHARACTERS for total in accumulate(widths)))
        place = {"loc": "outside lower center", "ncols": columns, "frameon": False}
        spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.2}
        add_legend(ax.figure, legend.legend_handles, names, fontsize=10, **place, **spacing)
        legend.remove()
    if sum(len(each.get_offsets()) + len(each.get_paths()) for each in ax.collections) > MAX_MARKS:
        for each in ax.collections:
            each.set_rasterized(True)
