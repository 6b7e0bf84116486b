"""The lines of a checkpoint, to and from plain dicts. Reading checks every field."""

import math
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.objectives import Objectives
from skopt_async._core.outcome import VECTORS, Outcome
from skopt_async._state.checkpoint.values import to_json
from skopt_async._state.record import Estimate, Record
from skopt_async.space._encoding import Encoding
from skopt_async.space._labels import from_label, to_label
from skopt_async.space._transforms import Choice

FORMAT = "skopt_async checkpoint"
VERSION = 4  # the newest that can be read

# The plain fields of a record, and their types. A field that has its default is left out.
_TIME = (int, float)
_OF_POINT = {"level": (int, float), "cost": (int, float), "proposed_by": (str,)}
_OF_ASK = {"given": (bool,), "started": _TIME, **_OF_POINT}
_OF_RESULT = {
    **{"worker": (str,), "started": _TIME, "finished": _TIME},
    **{"counted": (bool,), "allowed": (bool,), "lost": (bool,), "retry": (int,)},
    "feasible": (bool,),
    **_OF_POINT,
}
# The fields of an outcome that are text.
_TEXTS = ("cause", "summary", "message", "error")
_DEFAULTS = {name: getattr(Record, name) for name in _OF_ASK | _OF_RESULT}
_DEFAULTS |= {"info": {}, "reports": [], "foreign": []}


def encode(record: Record | Estimate) -> dict[str, Any]:
    """Make a line."""
    if isinstance(record, Estimate):
        answer = {"event": "answer", "id": record.id, "fun": to_json(record.fun)}
        if record.front:
            answer["front"] = [[id, values.tolist()] for id, values in record.front.items()]
        if record.excluded:
            answer["excluded"] = record.excluded
        if record.converged:
            answer["converged"] = True
        return answer
    line = {"event": "ask", "id": record.id, "x": record.encoded.tolist()}
    if (outcome := record.outcome).status == Status.PENDING:
        line |= {name: getattr(record, name) for name in _OF_ASK}
    else:
        line |= {
            "event": "result",
            "status": str(outcome.status),
            "fun": to_json(outcome.fun) if outcome.status == Status.COMPLETED else None,
            **{
                name: to_json(getattr(outcome, name)) for name in (*VECTORS, "jac", *_TEXTS, "info")
            },
            "reports": to_json(record.reports),
            **{name: getattr(record, name) for name in _OF_RESULT},
            "foreign": [[index, to_label(value)] for index, value in record.foreign.items()],
            "worker": None if record.worker is None else str(record.worker),
        }
    return {name: value for name, value in line.items() if value != _DEFAULTS.get(name)}


def decode(line: Any, encoding: Encoding, objectives: Objectives) -> Record | Estimate:
    """Read a line, or raise ValueError with what is wrong."""
    if not isinstance(line, dict) or line.get("event") not in ("ask", "result", "answer"):
        raise ValueError("it is not an ask or a result")

    def optional(name: str, *kinds: type) -> Any:
        value = line.get(name)
        if value is not None and type(value) not in kinds:
            raise ValueError(f'"{name}" has the wrong type')
        return _DEFAULTS.get(name) if value is None else value

    if (id := optional("id", int)) is None or id < 0:
        raise ValueError('it has no valid "id"')
    if line["event"] == "answer":
        front = {at: _value(fun, objectives.count) for at, fun in optional("front", list) or ()}
        if objectives.several and id not in front:
            raise ValueError('its "front" lacks its own evaluation')
        fun = _value(line.get("fun"), objectives.count)
        return Estimate(id, fun, front, optional("excluded", str), line.get("converged") is True)
    encoded = _point(line.get("x"), encoding)
    plain = _OF_ASK if line["event"] == "ask" else _OF_RESULT
    fields = {name: optional(name, *plain[name]) for name in line if name in plain}
    if fields.get("level") is not None:
        if objectives.fidelities is None:
            raise ValueError('it has a "level", but the header has no "fidelity"')
        fields["level"] = objectives.fidelities.level(fields["level"])
    if not 0 <= (fields.get("cost") or 0) < np.inf:
        raise ValueError('it has no valid "cost"')
    if line["event"] == "ask":
        return Record(id, encoded, **fields)
    if (status := Status(line.get("status", Status.PENDING))) == Status.PENDING:
        raise ValueError('it has no final "status"')
    found: dict[str, Any] = {name: optional(name, str) for name in _TEXTS}
    if status == Status.COMPLETED:
        found |= {name: _numbers(line[name], name) for name in VECTORS if line.get(name)}
        if line.get("jac") is not None:
            rows = [len(found["residuals"])] if "residuals" in found else []
            found["jac"] = np.array(optional("jac", list), dtype=float).reshape(*rows, len(encoded))
        found["fun"] = _value(line.get("fun"), objectives.count)
    outcome = Outcome(status, info=dict(optional("info", dict)), **found)
    reports = [(step + 0, float(value)) for step, value in optional("reports", list)]
    foreign = {index: from_label(label) for index, label in optional("foreign", list)}
    if not all(type(index) is int and 0 <= index < len(encoded) for index in foreign):
        raise ValueError('"foreign" names a variable that does not exist')
    return Record(id, encoded, outcome, reports, foreign=foreign, **fields)


def _point(numbers: Any, encoding: Encoding) -> np.ndarray:
    encoded = _numbers(numbers, "x")
    if len(encoded) != len(encoding.variables):
        raise ValueError(f'"x" has {len(encoded)} values, not {len(encoding.variables)}')
    for number, each in (
        zip(numbers, encoding.transforms, strict=True) if encoding.has_choices else ()
    ):
        if isinstance(each, Choice) and not (0 <= number < each.levels and number % 1 == 0):
            raise ValueError('"x" holds a choice that does not exist')
    return encoded


def _value(stored: Any, n_objectives: int) -> Any:
    if n_objectives == 1:
        return float(_numbers([stored], "fun")[0])
    if len(values := _numbers(stored, "fun")) != n_objectives:
        raise ValueError(f'"fun" has {len(values)} values, not {n_objectives}')
    return values


def _numbers(values: Any, name: str) -> np.ndarray:
    plain = isinstance(values, list) and set(map(type, values)) <= {int, float}
    if not plain or not all(map(math.isfinite, values)):
        raise ValueError(f'"{name}" is missing or holds something other than finite numbers')
    return np.array(values, dtype=float)
