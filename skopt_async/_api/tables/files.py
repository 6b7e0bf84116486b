"""Read a CSV file, whatever its encoding, its separator and the title above its header."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from skopt_async._api.tables.numbers import readings
from skopt_async._api.tables.table import Table, check_length, fold
from skopt_async._command.text import CODE_PAGES, encoding_of

MAX_BYTES = 100 * 2**20
MAX_PREAMBLE = 100  # rows in which the header is looked for
SEPARATORS = ",;\t| "
LOOK_AHEAD = 9  # rows below a header that show whether it is one
_FORMULA = re.compile(r"'*\s*[-+=@]")
_BINARY = (
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"\x1f\x8b",
    b"PAR1",
    b"\x93NUMPY",
    b"\x80\x04",
    b"\x80\x05",
)


def read_csv(path: Path, columns: Collection[str], words: Collection[str] = ()) -> Table:
    """Read a file whose header is the row with most of `columns`. Its cells may hold `words`."""
    return parse_csv(read_text(path, [*columns, *words]), str(path), columns)


def read_text(path: Path, words: Collection[str] = ()) -> str:
    """Return a file's text. The `words` that it may hold decide between code pages."""
    source = str(path)
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{source} is larger than {MAX_BYTES >> 20} MB, which is the limit.")
    if (data := path.read_bytes()).startswith(_BINARY):
        raise ValueError(
            f"{source} is a workbook or another binary file. Save it as CSV, or read it into a "
            "data frame."
        )
    # Byte-order marks, padding, and DOS's end of file.
    return re.sub("[\ufeff\0\x1a]", "", _decode(data, words))


def parse_csv(text: str, source: str, columns: Collection[str], in_log: bool = False) -> Table:
    """Read a table's text. If it is `in_log`, lines of another shape are passed over."""
    separator, start = _find_header(text, {fold(name) for name in columns}, source)
    rows = itertools.islice(split_rows(text, separator, source), start, None)
    header = _titles(next(rows)[1])
    table = Table(source, header, [], separator)
    for number, cells in rows:
        if _titles(cells) == header or all(re.fullmatch(r"(:?--+:?)?", cell) for cell in cells):
            continue  # a second file's header, an empty row, or a rule
        if cells[0].startswith("#") and (len(cells) != len(header) or not any(cells[1:])):
            continue  # a comment
        if not _fits(cells, header):
            if in_log:
                continue
            raise ValueError(
                f"{source}, row {number}: it has {len(cells)} cells, but the header has "
                f"{len(header)}. Give every column a title and every row all its cells, and "
                f"quote a cell that holds {separator!r}."
            )
        table.rows.append((number, (cells + [""] * len(header))[: len(header)]))
        check_length(source, len(table.rows))
    return table


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _from_text(cell: str) -> str:
    return cell[1:].strip() if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _fits(cells: list[str], header: list[str]) -> bool:
    return not any(header[len(cells) :]) and not any(cells[len(header) :])


def _decode(data: bytes, words: Collection[str]) -> str:
    encoding = encoding_of(data)
    try:
        return data.decode(encoding, "strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:
        telling = [fold(word) for word in words if not word.isascii()]
        texts = (data.decode(page, "replace") for page in CODE_PAGES[: None if telling else 1])
        return max(texts, key=lambda text: sum(map(fold(text).__contains__, telling)))


def split_rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its number in a spreadsheet, and without the spaces round its cells."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":  # aligned columns
        lines = (re.sub(r"^#\s+", "#", line.strip()).replace("\t", " ") for line in lines)
    number = 0
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # one cell may hold all residuals
    try:
        for number, cells in enumerate(
            csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
        ):
            yield number, [_from_text(cell.strip()) for cell in cells]
    except csv.Error as error:
        raise ValueError(f"{source}, row {number + 1}: {error}. Is a quote left open?") from None


def _find_header(text: str, wanted: set[str], source: str) -> tuple[str, int]:
    """Return the separator and the index of the row that name the most of the wanted columns."""
    most, found = (0, 0, 0, False, False), None
    for separator in SEPARATORS:
        rows: list[list[str]] = []
        with contextlib.suppress(ValueError):  # with the wrong separator, quotes make no sense
            for _, cells in itertools.islice(split_rows(text, separator, source), MAX_PREAMBLE):
                rows.append(cells)
        for index, cells in enumerate(rows):
            count = len(wanted & set(map(fold, titles := _titles(cells))))
            if count and titles not in map(_titles, rows[:index]):
                # A title may name the columns too, but numbers do not line up right below it.
                below = [each for each in rows[index + 1 :] if any(each)][:LOOK_AHEAD]
                lined_up = [_fits(each, cells) and any(map(readings, each)) for each in below]
                score = count, sum(lined_up), sum(lined_up[:1]), len(cells) > 1, separator != " "
                if score > most:
                    most, found = score, (separator, index)
    if found is None:
        raise ValueError(
            f"{source} has no header: none of its first {MAX_PREAMBLE} rows names any of the "
            f"columns {sorted(wanted)}."
        )
    return found


def _titles(cells: list[str]) -> list[str]:
    """Take off the comment sign that numpy puts before a header."""
    return [re.sub(r"^#\s*(?=\S)", "", cells[0]), *cells[1:]] if cells else []
