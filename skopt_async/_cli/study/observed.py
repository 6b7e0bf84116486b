"""The table ``[observed]``: measurements, from which the program's output makes residuals."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from skopt_async._api.tables.columns import read_columns
from skopt_async._api.tables.files import read_text
from skopt_async._cli.study.document import COUNT, TEXT, Kind, as_list, one_or_more
from skopt_async._core.outcome import MalformedResult

COLUMNS = Kind(
    "a column's title in quotes or its position from 1, or a list of either",
    (one_or_more(TEXT) | one_or_more(COUNT)).holds,
)
KEYS = {"file": TEXT, "column": COLUMNS, "output_column": COLUMNS}
FINGERPRINT = "observed values"  # the name of their digest in a checkpoint


class Mismatch(ValueError):
    """The program's table cannot be compared with the observed one."""


class TooLong(Mismatch, MalformedResult):
    """It has more rows. That ends a run at once; with fewer, the program may have stopped early."""


class Observed:
    """Columns of observations. Their rows are matched with the output's by position.

    Attributes
    ----------
    values : ndarray
        Those that are not gaps, one column after another, as the residuals are.
    """

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        self._source, columns = str(path), as_list(table["column"])
        self._output_columns = as_list(table.get("output_column", columns))
        if len(self._output_columns) != len(columns):
            raise ValueError("observed.output_column must name as many columns as observed.column.")
        try:
            text = read_text(path, [*map(str, columns)])
            self._rows, self._table = read_columns(text, self._source, columns)
        except ValueError as error:
            raise ValueError(f"observed.column: {error}") from None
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
            _, simulated = read_columns(text, source, self._output_columns, in_log=True)
        except ValueError as error:
            cure = "Say which column to compare with observed.output_column, by title or position."
            raise Mismatch(f"{error} {cure}") from None
        return self._residuals(simulated, source)

    def told_residuals(self, values: list[float]) -> np.ndarray:
        """Return the residuals of the program's values, given row after row."""
        if len(values) % (width := self._table.shape[1]):
            raise Mismatch(f"Got {len(values)} values; give {width} for each observed row.")
        return self._residuals(np.reshape(values, (-1, width)), "The list of values")

    def _residuals(self, simulated: np.ndarray, source: str) -> np.ndarray:
        # An empty line may be a gap or mere spacing. Only the output's length can tell.
        if len(simulated) == self._rows[-1] - self._rows[0] + 1:
            simulated = simulated[self._rows - self._rows[0]]
        if len(simulated) != len(self._table):
            raise (TooLong if len(simulated) > len(self._table) else Mismatch)(
                f"{source} has {len(simulated)} rows, but {self._source} has {len(self._table)} "
                f"(lines {self._rows[0]} to {self._rows[-1]}). They must have the same rows, with "
                "NA for a gap in the observations."
            )
        return simulated.T[self._present] - self.values
