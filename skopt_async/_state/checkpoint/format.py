"""The lines of a checkpoint, to and from plain dicts. Reading checks every field."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome
from skopt_async._state.checkpoint.values import from_label, to_json, to_label
from skopt_async._state.ledger import Asked, Told
from skopt_async.space import Categorical, Integer, Real, Space

FORMAT = "skopt_async checkpoint"
VERSION = 1


@dataclass
class Answer:
    """The best evaluation of a noisy run and its estimated value, which only a model can tell."""

    id: int
    fun: float


Record = Asked | Told | Answer


def describe_space(space: Space) -> list[dict[str, Any]]:
    """List the variables for the header."""
    described: list[dict[str, Any]] = []
    for index, variable in enumerate(space.variables):
        entry = {} if space.names is None else {"name": to_label(space.names[index])}
        ends = {"low": variable.low, "high": variable.high}
        if isinstance(variable, Categorical):
            entry |= {"type": "categorical", "choices": [*map(to_label, variable.choices)]}
        elif isinstance(variable, Integer):
            entry |= {"type": "integer", **ends, "log": variable.log, "step": variable.step}
        elif isinstance(variable, Real):
            entry |= {"type": "real", **ends, "log": variable.log}
        else:  # its ends are computed, so their last digits may differ between machines
            whole = bool(getattr(variable, "discrete", False))
            entry |= {"type": "distribution", "of": to_label(variable)["repr"], "discrete": whole}
        described.append(entry)
    return described


class StoredSpace:
    """As much of a space as the header holds: enough to check rows and make points."""

    def __init__(self, described: list[dict[str, Any]]) -> None:
        self.size = len(described)
        named = "name" in described[0]
        self.names = [from_label(each["name"]) for each in described] if named else None
        self.choices = {
            index: [from_label(label) for label in each["choices"]]
            for index, each in enumerate(described)
            if each["type"] == "categorical"
        }
        self.variables = [_rebuild(each) for each in described]
        self._whole = [each["type"] == "integer" or each.get("discrete") for each in described]

    def row(self, numbers: Any) -> np.ndarray:
        """Read a line's point."""
        row = _numbers(numbers, "x")
        if len(row) != self.size:
            raise ValueError(f'"x" has {len(row)} values, not {self.size}')
        if any(row[index] not in range(len(each)) for index, each in self.choices.items()):
            raise ValueError('"x" holds a choice that does not exist')
        return row

    def point(self, row: np.ndarray) -> Any:
        """Make a point as the objective received it."""
        if self.names is None and not self.choices:
            return row.copy()
        pairs = zip(row.tolist(), self._whole, strict=True)
        values = [int(number) if whole and number % 1 == 0 else number for number, whole in pairs]
        for index, choices in self.choices.items():
            values[index] = choices[int(row[index])]
        if self.names is None:
            return np.fromiter(values, dtype=object, count=self.size)
        return dict(zip(self.names, values, strict=True))


def _rebuild(entry: dict[str, Any]) -> Real | Integer | Categorical | None:
    """Make a variable again, unless it is a distribution or its choices are described alike."""
    with contextlib.suppress(ValueError):
        if entry["type"] == "real":
            return Real(entry["low"], entry["high"], entry["log"])
        if entry["type"] == "integer":
            return Integer(entry["low"], entry["high"], entry["log"], entry["step"])
        if entry["type"] == "categorical":
            return Categorical([from_label(label) for label in entry["choices"]])
    return None


# Fields that are left out when they have these values.
_USUAL = {
    "given": False,
    "counted": True,
    "allowed": True,
    "lost": False,
    "info": {},
    "reports": [],
}


def encode(record: Record) -> dict[str, Any]:
    """Make a line."""
    if isinstance(record, Answer):
        return {"event": "answer", "id": record.id, "fun": record.fun}
    line = {"event": "ask", "id": record.id, "x": record.row.tolist()}
    if isinstance(record, Asked):
        line |= {"given": record.given, "started": record.started}
    else:
        outcome = record.outcome
        line |= {
            "event": "result",
            "status": str(record.status),
            "fun": outcome.fun if record.status == Status.COMPLETED else None,
            "violation": to_json(outcome.violation),
            "error": outcome.error,
            "info": to_json(outcome.info),
            "reports": to_json(record.reports),
        }
        line["worker"] = None if record.worker is None else str(record.worker)
        plain = ("started", "finished", "counted", "allowed", "lost", "retry")
        line |= {name: getattr(record, name) for name in plain}
    return {name: value for name, value in line.items() if value != _USUAL.get(name)}


def decode(line: Any, space: StoredSpace) -> Record:
    """Read a line, or raise ValueError with what is wrong."""
    if not isinstance(line, dict) or line.get("event") not in ("ask", "result", "answer"):
        raise ValueError("it is not an ask or a result")

    def optional(name: str, *kinds: type) -> Any:
        value = line.get(name)
        if value is not None and type(value) not in kinds:
            raise ValueError(f'"{name}" has the wrong type')
        return _USUAL.get(name) if value is None else value

    if (id := optional("id", int)) is None or id < 0:
        raise ValueError('it has no valid "id"')
    if line["event"] == "answer":
        return Answer(id, float(_numbers([line.get("fun")], "fun")[0]))
    row, started = space.row(line.get("x")), optional("started", int, float)
    if line["event"] == "ask":
        return Asked(id, row, optional("given", bool), started)
    if (status := Status(line.get("status", Status.PENDING))) == Status.PENDING:
        raise ValueError('it has no final "status"')
    fun, violation = math.nan, None
    if status == Status.COMPLETED:
        fun = float(_numbers([line.get("fun")], "fun")[0])
        violation = _numbers(line["violation"], "violation") if line.get("violation") else None
    info, error = dict(optional("info", dict)), optional("error", str)
    reports = [(step + 0, float(value)) for step, value in optional("reports", list)]
    return Told(
        id,
        row,
        status,
        Outcome(fun, violation, info, None if status == Status.COMPLETED else status, error),
        reports,
        started,
        finished=optional("finished", int, float),
        worker=optional("worker", str),
        counted=optional("counted", bool),
        allowed=optional("allowed", bool),
        lost=optional("lost", bool),
        retry=optional("retry", int),
    )


def _numbers(values: Any, name: str) -> np.ndarray:
    if not isinstance(values, list) or not all(
        type(value) in (int, float) and math.isfinite(value) for value in values
    ):
        raise ValueError(f'"{name}" is missing or holds something other than finite numbers')
    return np.array(values, dtype=float)
