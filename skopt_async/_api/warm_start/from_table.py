"""Read a table of earlier results: a column for each variable, and ``fun``."""

import ast
import contextlib
import math
import re
import reprlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skopt_async._api.tables.numbers import Numbers, says_missing
from skopt_async._api.tables.table import Table, fold, is_missing
from skopt_async._api.warm_start.choices import ChoiceReader
from skopt_async._api.warm_start.source import (
    Source,
    encode_earlier,
    known_record,
    missing_variable,
    warn_of_other_fidelities,
)
from skopt_async._core.evaluation import Status
from skopt_async._core.objectives import Objectives
from skopt_async._core.outcome import VECTORS, Outcome
from skopt_async._state.history import (
    COLUMNS,
    FIDELITY_COLUMNS,
    RARE_COLUMNS,
    column_names,
    value_names,
)
from skopt_async._state.record import Record
from skopt_async._utils.warn import warn
from skopt_async.space._encoding import Encoding
from skopt_async.space._transforms import Choice

_STATUSES = {
    **{str(status): status for status in Status},
    **dict.fromkeys(["", "complete", "ok", "done", "success", "finished"], Status.COMPLETED),
    **dict.fromkeys(["fail", "failure", "error", "crashed"], Status.FAILED),
    **dict.fromkeys(["running", "waiting", "queued", "canceled"], Status.PENDING),
}
_INDEX = re.compile(r"|unnamed: \d+|index|level_0|#")
_COUNTER = re.compile(r"n[or]\.?|number|row|run|trial")  # an index, or else a variable


def read_table(table: Table, encoding: Encoding, objectives: Objectives) -> Source:
    """Return the results in a table, as records of this space."""
    reader = _Reader(table, encoding, objectives)
    dropped, ignored = reader.other_columns()
    lost = dict(found for row in table.rows if (found := reader.read(*row, dropped)))
    # An empty cell may have been the choice None, unless only choices that are gone had a value.
    used = {name for record, names in lost.items() if not record.foreign for name in names}
    gone = [table.header[at] for at in dropped if table.header[at] in used]
    lost = {record: [*dict.fromkeys([*gone, *names])] for record, names in lost.items()}
    for index, choices in reader.choices.items():
        for concern in choices.concerns:
            warn(
                f"{table.source}, variable {encoding.label(index)}: {concern}. If that is not "
                "what was run, mend the table."
            )
    warn_of_other_fidelities(table.source, reader.left_out)
    if ignored:
        warn(
            f"{table.source}: the columns {ignored} are not variables, and were ignored. If the "
            "value depends on them, these results are wrong here. Remove them to silence this."
        )
    return Source(table.source, list(lost), lost, whole=reader.is_export)


def _titles_of_variables(table: Table, encoding: Encoding, objectives: Objectives) -> list[str]:
    """Return each variable's title: ``x_jac`` for ``jac``, but only if the table has that."""
    count = len(encoding.variables)
    usual = column_names(encoding.names, count, objectives)
    prefixed = column_names(encoding.names, count, objectives, RARE_COLUMNS)
    header = {fold(title) for title in table.header}
    return [
        str(long if fold(str(long)) in header else short)
        for short, long in zip(usual, prefixed, strict=True)
    ]


def _is_index(title: str, cells: list[Any]) -> bool:
    if _COUNTER.fullmatch(fold(title)):
        texts = {str(cell).removesuffix(".0") for cell in cells}
        return len(texts) == len(cells) and not any(re.search(r"[.,]\d", text) for text in texts)
    return bool(_INDEX.fullmatch(fold(title)))


class _Reader:
    """Knows which column holds what, and reads a row at a time."""

    def __init__(self, table: Table, encoding: Encoding, objectives: Objectives) -> None:
        self.table = table
        self.encoding = encoding
        self.n_objectives = objectives.count
        self.is_export = set(COLUMNS) <= {"fun", *map(fold, table.header)}  # from History.to_dict
        titles = _titles_of_variables(table, encoding, objectives)
        self.titles = titles
        # A variable with a condition needs its column only if it exists in some row.
        self.variables = [self._find_variable(index) for index in range(len(titles))]
        for index, at in enumerate(self.variables):
            if at is None and index not in encoding.conditions.of:
                raise self._missing(index, table.source)
        self.fidelities = objectives.fidelities
        self.left_out: list[Any] = []
        more = FIDELITY_COLUMNS if self.fidelities else ()
        found = {name: table.find(name, titles) for name in (*COLUMNS, *RARE_COLUMNS, *more)}
        self.fields = {
            name: at for name, at in found.items() if at is not None and at not in self.variables
        }
        # A vector is in one cell, or in numbered columns such as violation_0 and violation_1.
        self.vectors = {name: self._find_vector(name) for name in VECTORS}
        self.vectors["fun"] = self._find_values()
        if objectives.several:  # residuals make only one value
            self.vectors["residuals"] = []
        self.used = {*self.variables, *self.fields.values()}.union(*self.vectors.values())
        scalars = [at for at in (*self.variables, self.fields.get("fidelity")) if at is not None]
        self.numbers = Numbers(table, {*scalars}.union(*self.vectors.values()))
        self.choices = {
            index: ChoiceReader(each, self.numbers, table.separator is not None)
            for index, each in enumerate(encoding.transforms)
            if isinstance(each, Choice)
        }
        listed = objectives.listed_levels
        self.levels = listed and ChoiceReader(
            Choice(listed), self.numbers, table.separator is not None
        )

    def other_columns(self) -> tuple[list[int], list[str]]:
        """Find the columns of variables that are gone, and name those of unknown meaning."""
        table = self.table
        dropped: list[int] = []
        ignored: list[str] = []
        # An export has its variables between these two.
        first = self.fields.get("id", math.inf)
        last = min(self.vectors["fun"])
        for at, title in enumerate(table.header):
            cells = [row[at] for _, row in table.rows if not is_missing(row[at])]
            if at in self.used or not cells:
                continue
            if self.is_export and at > last and title == "fidelity" and len({*map(str, cells)}) > 1:
                raise ValueError(
                    f"{table.source} has results at several fidelities. Give fidelity, or keep "
                    "only the rows of the true one."
                )
            if self.is_export and first < at < last:
                dropped.append(at)
            elif not _is_index(title, cells):
                ignored.append(title)
        return dropped, ignored

    def read(
        self, label: Any, cells: list[Any], dropped: list[int]
    ) -> tuple[Record, list[Any]] | None:
        """Return a row's record and the variables that it loses; None if it is of no use."""
        self._row = label, cells
        if (outcome := self._outcome()) is None:
            return None
        level = None
        if self.fidelities and "fidelity" in self.fields:
            with self._cell(self.fields["fidelity"]) as cell:
                number = self.levels.index(cell) if self.levels else self.numbers.read(cell)
            try:
                level = self.fidelities.level(number)
            except ValueError:
                self.left_out.append(cell)
                return None
        encoded, foreign, active = encode_earlier(self.encoding, self._variable)
        lost = [self.table.header[at] for at in dropped if not is_missing(cells[at])]
        for index in self.encoding.conditions.of:
            at = self.variables[index]
            if index not in active and at is not None and not says_missing(cells[at]):
                lost.append((self.encoding.names or [])[index])
        reports = []
        with contextlib.suppress(TypeError, ValueError):
            reports = [(step + 0, float(value)) for step, value in self._literal("reports") or ()]
        record = known_record(self.encoding.unrounded(encoded), outcome, reports, foreign)
        return replace(record, level=level), lost

    @contextlib.contextmanager
    def _cell(self, at: int | None) -> Iterator[Any]:
        """Give a cell of the present row, and say where it is if reading it fails."""
        label, cells = self._row
        try:
            yield None if at is None else cells[at]
        except ValueError as error:
            where = f"{self.table.source}, row {label}, column {self.table.header[at or 0]!r}"
            raise ValueError(f"{where}: {error}.") from None

    def _find_variable(self, index: int) -> int | None:
        names = self.encoding.names
        table = self.table
        titles = self.titles
        plain = str(index if names is None else names[index])
        at = table.find(titles[index], [*titles, *COLUMNS])
        if at is None and not self.is_export and plain not in value_names(self.n_objectives):
            at = table.find(plain, titles)
        return at

    def _missing(self, index: int, where: str) -> ValueError:
        columns = [title for title in self.table.header if fold(title) not in COLUMNS]
        return missing_variable(where, self.titles[index], columns, self.encoding.names is None)

    def _find_values(self) -> list[int]:
        table = self.table
        count = self.n_objectives
        if count == 1:
            if "fun" in self.fields:
                return [self.fields["fun"]]
            raise ValueError(
                f"{table.source} has no column 'fun', for the objective's value; its columns are "
                f"{reprlib.repr(table.header)}. Rename the one that holds the value."
            )
        found = self._find_vector("fun")
        titles = {fold(table.header[at]) for at in found}
        if len(found) == 1 if "fun" in titles else len(found) == len(titles) == count:
            return found
        raise ValueError(
            f"{table.source} needs the columns {value_names(count)}, one for each objective; its "
            f"columns are {reprlib.repr(table.header)}. Rename those that hold the values."
        )

    def _find_vector(self, name: str) -> list[int]:
        pattern = re.compile(rf"{name.rstrip('s')}s?[ _.\[]?(\d*)\]?")
        matches = (
            (pattern.fullmatch(fold(title)), at) for at, title in enumerate(self.table.header)
        )
        found = [(int(m[1] or 0), at) for m, at in matches if m and at not in self.variables]
        return [at for _, at in sorted(found)]

    def _variable(self, index: int) -> tuple[float | None, Any]:
        if (at := self.variables[index]) is None:
            raise self._missing(index, f"{self.table.source}, row {self._row[0]},")
        with self._cell(at) as cell:
            if index in self.choices:
                return self.choices[index].index(cell), None if is_missing(cell) else cell
            if not math.isfinite(number := self.numbers.read(cell)):
                raise ValueError(
                    f"{cell!r} is no value of a variable. Fill it in, or delete the row"
                )
            return number, self.encoding.transforms[index].value(number)

    def _outcome(self) -> Outcome | None:
        with self._cell(self.fields.get("status")) as cell:
            if (status := _STATUSES.get("" if is_missing(cell) else fold(str(cell)))) is None:
                raise ValueError(f"{cell!r} is none of {[str(each) for each in Status]}")
        if status in (Status.PENDING, Status.CANCELLED):
            return None
        fun = self._value()
        with self._cell(self.fields.get("error")) as cell:
            error = None if is_missing(cell) else str(cell)
        info = self._literal("info")
        info = dict(info) if isinstance(info, dict) else {"info": info} if info else {}
        outcome = Outcome(status, info=info, error=error)
        if status == Status.COMPLETED and np.isfinite(fun).all():
            vectors: dict[str, Any] = {name: self._vector(name) for name in VECTORS}
            if vectors["residuals"] is not None and not np.isfinite(vectors["residuals"]).all():
                vectors["residuals"] = None
            violation = vectors["violation"]
            # All NaN stands for unknown. Anything else that is not finite fails, as in a run.
            if violation is None or np.isfinite(violation).all() or np.isnan(violation).all():
                return replace(outcome, fun=fun, **vectors)
            error = f"Its violation was {violation}."
        status = Status.FAILED if status == Status.COMPLETED else status
        return replace(outcome, status=status, error=error or "It gave no value.")

    def _value(self) -> Any:
        values = self._vector("fun") if self.n_objectives > 1 else None
        with self._cell(self.vectors["fun"][0]) as cell:
            if self.n_objectives == 1:
                return self.numbers.read(cell)
            if values is None or not np.isfinite(values).all():
                return math.nan
            if len(values) != self.n_objectives:
                raise ValueError(f"{values.tolist()} is not {self.n_objectives} values")
            return values

    def _vector(self, name: str) -> np.ndarray | None:
        parts: list[float] = []
        for at in self.vectors[name]:
            with self._cell(at) as cell:
                numbers = self._numbers_in(cell)
            is_gap = not numbers and len(self.vectors[name]) > 1  # among numbered columns
            parts += [math.nan] if is_gap else numbers
        return np.array(parts) if parts else None

    def _numbers_in(self, cell: Any) -> list[float]:
        if is_missing(cell) or (isinstance(cell, str) and fold(cell) == "none"):
            return []
        if not isinstance(cell, str):
            return np.array(cell, dtype=float).ravel().tolist()
        if not (listed := re.fullmatch(r"(?:array\()?[\[(](.*?)[\])]\)?", cell.strip(), re.DOTALL)):
            return [self.numbers.read(cell)]
        if "..." in cell:
            raise ValueError("numpy left out some of the numbers. Save each in a column of its own")
        if self.numbers.may_have_commas and re.search(r"\d,\d", cell) and "." not in cell:
            raise ValueError(
                f"the commas in {reprlib.repr(cell)} may be decimal. Save each number in a column "
                "of its own"
            )
        try:
            return [float(each) for each in listed[1].replace(",", " ").split()]
        except ValueError:
            raise ValueError(f"{reprlib.repr(cell)} is not a list of numbers") from None

    def _literal(self, name: str) -> Any:
        """Return a cell, or the plain Python data that its text spells."""
        with self._cell(self.fields.get(name)) as cell:
            if isinstance(cell, str):
                with contextlib.suppress(
                    ValueError, SyntaxError, TypeError, RecursionError, MemoryError
                ):
                    return ast.literal_eval(cell)
            return None if is_missing(cell) else cell
