"""HTML in which all is text unless it is marked as markup, and numbers as people read them."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

from skopt_async.plots._common import labels, printable

DIGITS = 6
MAX_TEXT = 40  # characters of a name or a choice


class Markup(str):
    """HTML that is ready for the page."""


def join(parts: Iterable[Any]) -> Markup:
    """Put parts together, leaving out None and escaping whatever is not `Markup`."""
    return Markup("".join(_escape(part) for part in parts if part is not None))


def tag(name: str, /, *parts: Any, **attributes: Any) -> Markup:
    """Make an element. ``class_`` is ``class``, and ``aria_sort`` is ``aria-sort``."""
    opening = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{opening}>{join(parts)}</{name}>")


def _escape(part: Any) -> str:
    return part if isinstance(part, Markup) else html.escape(printable(str(part)))


def shortened(name: str, texts: Sequence[str]) -> list[Markup]:
    """Make an element of each text. A long one is cut, and shown whole under the pointer."""
    long = [*{text: None for text in texts if len(text) > MAX_TEXT}]
    short = dict(zip(long, labels(long, MAX_TEXT), strict=True))
    return [
        tag(name, short[text], title=text) if text in short else tag(name, text) for text in texts
    ]


def section(heading: str, *parts: Any, wide: bool = True) -> Markup:
    """Make one card of the page, which takes the whole of its width or half."""
    return tag("section", tag("h2", heading), *parts, class_="wide" if wide else None)


def note(*parts: Any) -> Markup:
    """Make a paragraph of explanation."""
    return tag("p", *parts, class_="note")


def warning(*parts: Any) -> Markup:
    """Make a paragraph that must not be missed."""
    return tag("p", *parts, class_="warning")


def number(value: Any, digits: int = DIGITS) -> str:
    """Write a float to so many digits, NaN as nothing, and anything else as it is."""
    if not isinstance(value, float):
        return str(value)
    return "" if math.isnan(value) else f"{value + 0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Write "1 point" or "1,200 points"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
