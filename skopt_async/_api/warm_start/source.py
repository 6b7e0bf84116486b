"""What every source of earlier results comes to."""

import math
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skopt_async._core.objectives import Objectives
from skopt_async._core.outcome import Outcome
from skopt_async._state.record import Record
from skopt_async._utils.errors import MissingVariable
from skopt_async._utils.warn import warn
from skopt_async.space._encoding import Encoding


@dataclass
class Source:
    """The results of one earlier run, as records of the new space that have no ids yet.

    Attributes
    ----------
    name : str
    records : list of Record
    lost : dict of Record to list
        The variables of which a result had values that its record lacks: those that are gone,
        and those that are now inactive at its point.
    whole : bool
        Whether the run itself wrote it.
    objectives : Objectives or None
        Those of that run; None if they are unknown.
    """

    name: str
    records: list[Record]
    lost: dict[Record, list[Any]] = field(default_factory=dict)
    whole: bool = False
    objectives: Objectives | None = None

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


def encode_earlier(
    encoding: Encoding, read: Callable[[int], tuple[float | None, Any]]
) -> tuple[np.ndarray, dict[int, Any], set[int]]:
    """Return an earlier point encoded, its foreign values, and the indices of its variables.

    `read` gives a variable's number, or None if it has none, and its value.
    """
    foreign = {}
    active = set()

    def number_of(index: int) -> float:
        active.add(index)
        number, value = read(index)
        # Nobody has said which variables exist at a value that their parent cannot take.
        if number is not None and index in encoding.conditions.parents:
            number = encoding.valid_number(index, number)
        if number is None:
            foreign[index] = value
        return math.nan if number is None else number

    encoded = encoding.gather(number_of)
    return np.where(np.isnan(encoded), encoding.closed().low, encoded), foreign, active


def known_record(
    encoded: np.ndarray,
    outcome: Outcome,
    reports: Sequence[tuple[float, float]] = (),
    foreign: dict[int, Any] | None = None,
) -> Record:
    """Make the record of an earlier result."""
    return Record(-1, encoded, outcome, list(reports), counted=False, foreign=foreign or {})


def warn_of_other_fidelities(source: str, fidelities: list[Any]) -> None:
    """Warn of the results that were left out for having these fidelities, if there are any."""
    if fidelities:
        warn(
            f"{len(fidelities)} results of {source} were left out, since they are at fidelities "
            f"that this run does not have, such as {reprlib.repr(fidelities[0])}."
        )


def missing_variable(source: str, name: Any, present: list[Any], unnamed: bool) -> ValueError:
    """Return the error for a variable of which earlier results say nothing."""
    fact = f"{source} has no variable {name!r}, only {reprlib.repr(present)}."
    if unnamed:
        fact += " Variables without names are x0, x1 and so on; a dict as bounds names them."
    return MissingVariable(
        fact,
        "Rename it if it is among them. If it is new, add a column with the value that those runs "
        f"had: table = pandas.DataFrame(old.history.to_dict()); table[{name!r}] = value; then give "
        "warm_start=table.",
    )
