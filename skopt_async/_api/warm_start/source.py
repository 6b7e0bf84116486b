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

    `dropped` names the variables that the run had and the new space lacks. A source is `whole`
    if the run itself wrote it. `sign` is -1 if that run maximized, and None if that is unknown.
    """

    name: str
    records: list[Record]
    dropped: list[Any] = field(default_factory=list)
    whole: bool = False
    sign: int | None = None

    def __post_init__(self) -> None:
        violations = [each.outcome.violation for each in self.records]
        worst = [each.max() for each in violations if each is not None and np.isfinite(each).all()]
        # Beside others that have violations, a bare value is an objective's way to say feasible.
        # Where feasible ones have them too, it is more likely that somebody left them out.
        bare_is_feasible = bool(worst) and (self.whole or bool(min(worst) > 0))
        for record, violation in zip(self.records, violations, strict=True):
            record.feasible = bare_is_feasible and violation is None
            if violation is not None and np.isnan(violation).all():  # it was unknown before, too
                record.outcome = replace(record.outcome, violation=None)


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
        f"{source} has no variable {name!r}, only {reprlib.repr(present)}.{naming * unnamed} "
        "Rename it if it is among them. If it is new, "
        "add a column with the value that those runs had: "
        f"table = pandas.DataFrame(old.history.to_dict()); table[{name!r}] = value; then give "
        "warm_start=table."
    )
