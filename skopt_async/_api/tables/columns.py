"""Read some columns of numbers, by title or by position, from a table that may have no header."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skopt_async._api.tables.files import MAX_PREAMBLE, parse_csv, split_rows
from skopt_async._api.tables.numbers import Numbers, readings, says_missing
from skopt_async._api.tables.table import Table, check_length
from skopt_async._command.numbers import read_word

Row = tuple[int, list[str]]

_NUMBER = re.compile(r"(?i)[-+\u2212]?(?:[.,]?\d[-+\d.,edq]*|inf\w*)|\*+")
_TOTAL = re.compile(r"(?i)(?:total|sum|mean|average)s?:?")


@dataclass
class Columns:
    """Some columns of a table.

    Attributes
    ----------
    rows : ndarray of int
        The number of each row.
    values : ndarray of shape (rows, columns)
        With NaN for a gap.
    labels : list of str
        The table's first column, which is most often a time; empty if it is among the values.
    label_title : str
        Its title, if it has one.
    """

    rows: np.ndarray
    values: np.ndarray
    labels: list[str]
    label_title: str


def read_columns(
    text: str, source: str, columns: Sequence[str | int], in_log: bool = False
) -> Columns:
    """Read columns that are given all by title, or all by position from 1.

    If the table is `in_log`, among other things that a program has printed, lines of words are
    passed over.
    """
    if titles := [each for each in columns if isinstance(each, str)]:
        table = parse_csv(text, source, titles, in_log)
        places = [_find(table, title, titles) for title in titles]
    else:
        places = [int(each) - 1 for each in columns]
        table = _without_header(text, source, places, in_log)
    numbers, rows = Numbers(table, places), {}
    for number, cells in _without_margins(table.rows, places):
        try:
            rows[number] = [_read(cells[at], numbers) for at in places]
        except ValueError as error:
            if not (in_log and re.search(r"[^\W\d]{2}", " ".join(cells))):
                raise ValueError(f"{source}, row {number}: {error}.") from None
    values = np.array(list(rows.values())).reshape(-1, len(places))
    labels = [] if 0 in places else [cells[0] for number, cells in table.rows if number in rows]
    return Columns(np.array(list(rows), int), values, labels, "".join(table.header[:1]))


def _without_margins(rows: list[Row], places: list[int]) -> list[Row]:
    """Leave out a row of units below the header, and a row of totals at the end."""
    if len(rows) < 2:
        return rows
    first, second, last = rows[0][1], rows[1][1], rows[-1][1]
    worded = any(not says_missing(first[at]) for at in places)
    untimed = 0 not in places and second[0][:1].isdigit() and not first[0][:1].isdigit()
    numeric = any(map(_NUMBER.fullmatch, " ".join(first).split()))
    units = (worded or untimed) and not numeric
    return rows[units : len(rows) - bool(_TOTAL.fullmatch(last[0]))]


def _find(table: Table, title: str, others: list[str]) -> int:
    if (at := table.find(title, others)) is None:
        raise ValueError(f"{table.source} has no column {title!r}, only {table.header}.")
    return at


def _read(cell: str, numbers: Numbers) -> float:
    try:
        return numbers.read(cell)
    except ValueError as error:
        with contextlib.suppress(ValueError):
            if not readings(cell):
                return read_word(cell)  # such as Fortran's 0.15+104
        raise error


def _without_header(text: str, source: str, places: list[int], in_log: bool) -> Table:
    """Read from the first row of numbers on, whatever is above it."""
    lines = re.split(r"\r\n?|\n", text, maxsplit=MAX_PREAMBLE)[:MAX_PREAMBLE]
    starts = (index for index, line in enumerate(lines) if _is_data(line, source, places))
    if (start := next(starts, None)) is None:
        raise ValueError(
            f"{source} has no number in column {max(places) + 1} of its first {MAX_PREAMBLE} "
            "rows. Columns count from 1."
        )
    separator = _separator(lines[start])
    text = re.split(r"\r\n?|\n", text, maxsplit=start)[-1] if start else text
    rows = split_rows("\n" * start + text, separator, source)
    first = next(itertools.islice(rows, start, None))
    table = Table(source, [], [first], separator)
    for number, cells in rows:
        if not any(cells) or (cells[0].startswith("#") and not says_missing(cells[0])):
            continue
        # Among aligned columns, an empty cell moves the others to the left.
        if len(cells) > max(places) and (separator != " " or len(cells) == len(first[1])):
            table.rows.append((number, cells))
            check_length(source, len(table.rows))
        elif not in_log:
            raise ValueError(
                f"{source}, row {number}: it has {len(cells)} cells, but row {first[0]} has "
                f"{len(first[1])}. Give every row all its cells, with NA for a gap."
            )
    return table


def _separator(line: str) -> str:
    if marks := [mark for mark in ";|\t" if mark in line.strip()]:
        return marks[0]
    words = line.split()  # If each is a value, their commas are decimal.
    values = (not word.endswith(",") and (readings(word) or says_missing(word)) for word in words)
    return " " if "," not in line or (len(words) > 1 and all(values)) else ","


def _is_data(line: str, source: str, places: list[int]) -> bool:
    """Say whether a line has numbers or gaps in these places, and is not a title."""
    _, cells = next(split_rows(line, separator := _separator(line), source), (0, []))
    if len(cells) <= max(places) or line.lstrip().startswith("#"):
        return False
    plain = [bool(readings(cell)) or says_missing(cell) for cell in cells]
    dated = cells[0][:1].isdigit()
    labelled = separator != " " and any(readings(cells[at]) for at in places)
    return all(plain[at] for at in places) and (dated or labelled or (any(cells) and all(plain)))
