"""A table of named columns, wherever it came from."""

import math
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_ROWS = 100_000  # each becomes an evaluation, which takes about two kilobytes


@dataclass
class Table:
    """The cells of a table, without its empty rows.

    Attributes
    ----------
    source : str
        Its name in a message.
    header : list of str
    rows : list of (label, list)
        The number of each row as its user sees it, and its cells.
    separator : str or None
        That of a file, all of whose cells are text. None for a table in memory.
    """

    source: str
    header: list[str]
    rows: list[tuple[Any, list[Any]]]
    separator: str | None = None

    def find(self, name: str, others: Collection[str] = ()) -> int | None:
        """Return a column's index. The letter case may differ, unless that is one of `others`."""
        exact = [index for index, title in enumerate(self.header) if title == name]
        rivals = [other for other in others if other != name and fold(other) == fold(name)]
        found = exact or [
            index
            for index, title in enumerate(self.header)
            if fold(title) == fold(name) and title not in rivals
        ]
        if len(found) > 1 or (found and not exact and set(rivals) - set(self.header)):
            titles = [self.header[index] for index in found]
            raise ValueError(
                f"{self.source}: it is unclear which of the columns {titles} is {name!r}. Give "
                "each column a name of its own, spelt as its variable is."
            )
        return found[0] if found else None


def fold(text: str) -> str:
    """Drop the differences between two spellings of one name."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def check_length(source: str, count: int) -> None:
    """Refuse a table with too many rows."""
    if count > MAX_ROWS:
        raise ValueError(f"{source} has more than {MAX_ROWS} rows, which is the limit.")


def is_missing(cell: Any) -> bool:
    """Say whether a cell is empty: None, NaN, pandas's NA, or no text."""
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, float | np.floating):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ == "NAType"


def read_frame(frame: Any, source: str) -> Table:
    """Read a data frame, or a dict of columns."""
    labels = None
    if hasattr(frame, "reset_index"):  # pandas, whose index may hold variables
        labels = frame.index
        frame = frame.reset_index(allow_duplicates=True) if any(labels.names) else frame
    pairs = list(
        frame.items() if hasattr(frame, "items") else ((c, frame[c]) for c in frame.columns)
    )
    lengths = {len(column) if hasattr(column, "__len__") else None for _, column in pairs}
    if len(lengths) != 1 or (length := lengths.pop()) is None:
        raise ValueError(f"{source} must have columns, each a list of the same length.")
    check_length(source, length)
    cells = zip(*(column for _, column in pairs), strict=True)
    rows = zip(range(length) if labels is None else labels, map(list, cells), strict=True)
    header = [str(name) for name, _ in pairs]
    return Table(source, header, [row for row in rows if not all(map(is_missing, row[1]))])
