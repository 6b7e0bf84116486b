"""What every source of earlier results comes to."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skopt_async._core.outcome import Outcome
from skopt_async._state.record import Record


@dataclass
class Source:
    """The results of one earlier run, as records of the new space that have no ids yet.

    `dropped` names the variables that the run had and the new space lacks.
    """

    name: str
    records: list[Record]
    dropped: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        # Beside others that have violations, a bare value is an objective's way to say feasible.
        violations = [each.outcome.violation for each in self.records]
        measured = [each is not None and np.isfinite(each).all() for each in violations]
        for record, violation, known in zip(self.records, violations, measured, strict=True):
            if violation is not None and not known:  # its feasibility was unknown before, too
                record.outcome = replace(record.outcome, violation=None)
        if any(measured):
            for record, violation in zip(self.records, violations, strict=True):
                record.feasible = violation is None


def known_record(
    encoded: np.ndarray,
    outcome: Outcome,
    reports: Sequence[tuple[float, float]] = (),
    foreign: dict[int, Any] | None = None,
) -> Record:
    """Make the record of an earlier result."""
    return Record(-1, encoded, outcome, list(reports), counted=False, foreign=foreign or {})


def missing_variable(source: str, name: Any, present: list[Any], unnamed: bool) -> ValueError:
    """Return the error for a variable of which earlier results say nothing."""
    naming = " Variables without names are x0, x1 and so on; a dict as bounds names them."
    return ValueError(
        f"{source} has no variable {name!r}, only {reprlib.repr(present)}.{naming * unnamed} If "
        "it is new, add a column with the value that those runs had: "
        f"table = pandas.DataFrame(old.history.to_dict()); table[{name!r}] = value; then give "
        "warm_start=table."
    )
