"""Read the numbers in a table, with a decimal point or a decimal comma."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable
from typing import Any

from skopt_async._api.tables.table import Table, is_missing
from skopt_async._core.outcome import read_number

# What programs and people write where there is no value.
_MISSING = re.compile(
    r"[-+]?nan(\(\w*\))?|na|n/a|<na>|n\.a\.|null|none|nil|missing|fail(ed)?|error"
    r"|[-\u2013\u2014.?]+|#[\w/]+[!?]?",
    re.IGNORECASE,
)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_SPACES = " '\u2019"  # that may part the thousands


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+|[0-9]+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eEdD][-+]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """Return the number that a text is with each decimal mark that makes it one."""
    text, found = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-"), {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            digits = re.sub(rf"[^-+0-9eEdD{mark}]", "", text)
            found[mark] = float(digits.replace(",", ".").lower().replace("d", "e"))
    return found


def says_missing(cell: Any) -> bool:
    """Say whether a cell is empty, or has a word or a sign for no value."""
    return is_missing(cell) or (isinstance(cell, str) and bool(_MISSING.fullmatch(cell.strip())))


class Numbers:
    """Reads cells as numbers. What ``1,234`` means is settled by the other cells, or refused."""

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        cells = (cells[column] for column in columns for _, cells in table.rows)
        found = (readings(cell) for cell in cells if isinstance(cell, str))
        self._marks = {mark for each in found if len(each) == 1 for mark in each}
        if not self._marks and table.separator != ";":
            self._marks = {""}  # no sign of a decimal comma, so a point is a decimal point
        self.may_have_commas = not self._marks or "," in self._marks  # as decimal marks

    def read(self, cell: Any) -> float:
        """Return a cell's number, or NaN if it says that there is none."""
        if says_missing(cell):
            return math.nan
        if not isinstance(cell, str):
            try:
                return read_number(cell)
            except ValueError:
                raise ValueError(f"{reprlib.repr(cell)} is not a number") from None
        if _INFINITY.fullmatch(cell.strip()):
            return float(cell)
        if not (found := readings(cell)):
            raise ValueError(f"{reprlib.repr(cell)} is not a number")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if len(self._marks) == 1 and (mark := next(iter(self._marks)) or "." * ("." in cell)):
            return found[mark]
        raise ValueError(
            f"{cell!r} could be {found['.']:g} or {found[',']:g}, and the other cells do not "
            "settle it. Save the numbers with one kind of decimal mark and no thousands "
            "separator, and one of them with other than three decimals"
        )
