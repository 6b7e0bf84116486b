"""Read the table ``[variables]``."""

from typing import Any

from skopt_async._cli.study.document import (
    FLAG,
    NUMBER,
    PLAIN,
    POSITIVE,
    TABLE,
    Kind,
    check_table,
    check_value,
    list_of,
    one_of,
)
from skopt_async.space import Categorical, Integer, Real
from skopt_async.space._variables import Variable

VARIABLE = Kind('like { low = 1, high = 9 } or { choices = ["a", "b"] }', TABLE.holds)
OF_CHOICE = ("choices", "when")
KEYS = {
    "low": NUMBER,
    "high": NUMBER,
    "log": FLAG,
    "step": POSITIVE,
    "type": one_of("real", "integer", "categorical"),
    "choices": list_of(PLAIN, 'a list such as ["a", "b"]'),
    "when": Kind('like { scheme = ["a", "b"] }', TABLE.holds),
}


def is_variable(value: Any) -> bool:
    """Say whether a value describes a variable, and is not a setting in the wrong place."""
    if not isinstance(value, dict):
        return False
    return bool(value.keys() & {"low", "high", "choices"}) or value.keys() <= KEYS.keys()


def read_variables(table: dict[str, Any]) -> dict[str, Variable]:
    """Return the bounds of a dict space."""
    if not table:
        raise ValueError("variables is empty. Add a line such as depth = { low = 1, high = 9 }.")
    return {name: _read(entry, f"variables.{name}") for name, entry in table.items()}


def _read(entry: Any, where: str) -> Variable:
    check_value(entry, where, VARIABLE)
    kind = entry.get("type", "categorical" if "choices" in entry else "real")
    may_be_open = kind == "real" and "step" not in entry
    required = ["choices"] if kind == "categorical" else ["low", "high"]
    check_table(entry, where, KEYS, () if may_be_open else required)
    arguments = {key: value for key, value in entry.items() if key != "type"}
    if "choices" in entry and (others := [key for key in arguments if key not in OF_CHOICE]):
        raise ValueError(f"{where}.{others[0]} cannot go with choices. Remove one of the two.")
    if may_be_open:
        arguments = {"low": None, "high": None} | arguments
    try:
        return {"real": Real, "integer": Integer, "categorical": Categorical}[kind](**arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{where}: {error}") from None
