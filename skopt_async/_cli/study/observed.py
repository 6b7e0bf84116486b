"""The table ``[observed]``: measurements, from which the program's output makes residuals."""

import hashlib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skopt_async._api.tables.columns import Columns, read_columns
from skopt_async._api.tables.files import read_text
from skopt_async._cli.study.alignment import first_misaligned
from skopt_async._cli.study.document import COUNT, TEXT, Kind, as_list, one_or_more
from skopt_async._core.outcome import MalformedResult, ShortResult
from skopt_async._utils.errors import Explained

COLUMNS = Kind(
    "a column's title in quotes or its position from 1, or a list of either",
    (one_or_more(TEXT) | one_or_more(COUNT)).holds,
)
KEYS = {"file": TEXT, "column": COLUMNS, "output_column": COLUMNS}


class Mismatch(Explained, ValueError):
    """The program's table cannot be compared with the observed one."""


class TooLong(Mismatch, MalformedResult):
    """It has more rows, which ends a run at once."""


class TooShort(Mismatch, ShortResult):
    """It has fewer rows, as also when the program stops early at a bad point."""


class Observed:
    """Columns of observations. Their rows are matched with the output's by position.

    Attributes
    ----------
    values : ndarray
        Those that are not gaps, one column after another, as the residuals are.
    """

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        self._source = str(path)
        columns = as_list(table["column"])
        self._output_columns = as_list(table.get("output_column", columns))
        if len(self._output_columns) != len(columns):
            raise ValueError("observed.output_column must name as many columns as observed.column.")
        try:
            text = read_text(path, [*map(str, columns)])
            self._columns = read_columns(text, self._source, columns)
        except ValueError as error:
            raise ValueError(f"observed.column: {error}") from None
        self._rows = self._columns.rows
        self._table = self._columns.values
        if len(infinite := self._rows[np.isinf(self._table).any(axis=1)]):
            raise ValueError(f"observed.file: {path}, row {infinite[0]} is infinite. Empty it.")
        self._present = ~np.isnan(self._table.T)
        self.values = self._table.T[self._present]
        if not len(self.values):
            raise ValueError(f"observed.column: {path} has no numbers in {table['column']!r}.")

    @property
    def digest(self) -> str:
        """Stands for the values in a checkpoint, whose residuals hold only for them."""
        return hashlib.sha256(repr(self.values.tolist()).encode()).hexdigest()[:16]

    def read_residuals(self, text: str, source: str) -> np.ndarray:
        """Return the residuals of the table that a program wrote."""
        try:
            output = read_columns(text, source, self._output_columns, in_log=True)
        except ValueError as error:
            cure = "Say which column to compare with observed.output_column, by title or position."
            raise Mismatch(f"{error} {cure}") from None
        matching = self._matching(len(output.values), source)
        labels = [output.labels[index] for index in matching] if output.labels else []
        self._check_labels(replace(output, labels=labels), source)
        return self._residuals(output.values[matching])

    def told_residuals(self, values: list[float]) -> np.ndarray:
        """Return the residuals of the program's values, given row after row."""
        if len(values) % (width := self._table.shape[1]):
            raise Mismatch(f"Got {len(values)} values; give {width} for each observed row.")
        simulated = np.reshape(values, (-1, width))
        return self._residuals(simulated[self._matching(len(simulated), "The list of values")])

    def _matching(self, count: int, source: str) -> np.ndarray:
        """Return, for each observed row, its index among the program's `count` rows."""
        # An empty line may be a gap or mere spacing. Only the output's length can tell.
        if count == self._rows[-1] - self._rows[0] + 1:
            return self._rows - self._rows[0]
        if count != len(self._rows):
            raise (TooLong if count > len(self._rows) else TooShort)(
                f"{source} has {count} rows, but {self._source} has {len(self._rows)} "
                f"(lines {self._rows[0]} to {self._rows[-1]}). They must have the same rows, with "
                "NA for a gap in the observations.",
                length=count,
            )
        return np.arange(count)

    def _check_labels(self, output: Columns, source: str) -> None:
        if (at := first_misaligned(self._columns, output)) is not None:
            warnings.warn(
                f"Row {self._rows[at]} of {self._source} is for {self._columns.labels[at]}, but "
                f"is compared with the row for {output.labels[at]} in {source}. Rows are matched "
                "in order: give both tables the same rows, or the fit may be wrong.",
                stacklevel=1,
            )

    def _residuals(self, simulated: np.ndarray) -> np.ndarray:
        return simulated.T[self._present] - self.values
