"""Make the objective from the tables ``[command]``, ``[limits]`` and ``[observed]``."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skopt_async._cli.study.document import (
    FLAG,
    NUMBER,
    PLAIN,
    TABLE,
    TEXT,
    Kind,
    as_list,
    check_table,
    check_value,
    list_of,
    one_of,
    one_or_more,
)
from skopt_async._cli.study.observed import Observed
from skopt_async._command.command import KEEP, Command
from skopt_async._command.errors import UnreadableOutput
from skopt_async._command.numbers import Pattern

KEYS = {
    "args": list_of(PLAIN, 'a list of the program and its arguments, as in ["./model", "{depth}"]'),
    "inputs": Kind(
        'like { "model.in" = "model.in.template" }, with both names in quotes',
        lambda value: TABLE.holds(value) and all(map(TEXT.holds, value.values())),
    ),
    "output": TEXT,
    "parse": one_or_more(TEXT),
    "progress": FLAG | TEXT,
    "workdir": TEXT,
    "keep": one_of(*KEEP),
}
LIMIT = Kind(r"like { parse = 'stress = (\S+)', high = 250 }", TABLE.holds)
LIMIT_KEYS = {"parse": TEXT, "low": NUMBER, "high": NUMBER}


@dataclass(frozen=True)
class Limit:
    """One side of an expensive constraint, on a number in the output."""

    label: str
    pattern: Pattern
    sign: int
    bound: float


def read_limits(table: dict[str, Any]) -> list[Limit]:
    """Return the sides of the limits, in the order of their violations."""
    limits = []
    for name, entry in table.items():
        check_value(entry, where := f"limits.{name}", LIMIT)
        check_table(entry, where, LIMIT_KEYS, ["parse"] if "low" in entry else ["parse", "high"])
        if "low" in entry and entry["low"] > entry.get("high", entry["low"]):
            raise ValueError(f"{where}.low is above its high. Swap them.")
        pattern = Pattern(f"{where}.parse", entry["parse"])
        for key, relation, sign in (("low", ">=", -1), ("high", "<=", 1)):
            if key in entry:
                limits.append(Limit(f"{name} {relation} {entry[key]}", pattern, sign, entry[key]))
    return limits


def make_command(
    table: dict[str, Any],
    folder: Path,
    n_objectives: int,
    limits: list[Limit],
    observed: Observed | None,
) -> Command:
    """Return the command, with its paths taken from the study's folder."""
    arguments = dict(table)
    with contextlib.chdir(folder):
        try:
            own = {os.path.normpath(name) for name in table.get("inputs", ())}
            own.add(os.path.normpath(table.get("output", ".")))
            program, *rest = map(str, table["args"])
            arguments["args"] = [program, *(_locate(each, own) for each in rest)]
            if limits or observed:
                patterns = [Pattern("parse", each) for each in as_list(table.get("parse", []))]
                source = table.get("output", "standard output")
                arguments["parse"] = _Parser(source, patterns, limits, observed)
            elif n_objectives == 1 and "parse" in table:
                (arguments["parse"],) = as_list(table["parse"])
            return Command(**arguments)
        except (TypeError, ValueError) as error:
            raise ValueError(f"command: {error}") from None


def _locate(argument: str, own: set[str]) -> str:
    """Make the path of a file beside the study absolute, since the program runs elsewhere."""
    # A bare word that happens to be a folder's name, such as "run", is likelier to be a word.
    exists = os.path.exists if argument.startswith(("./", "../")) else os.path.isfile
    if os.path.normpath(argument) in {".", *own} or not exists(argument):
        return argument
    return os.path.join(os.getcwd(), argument)


@dataclass(frozen=True)
class _Parser:
    """Reads residuals or violations, which take more than `Command`'s own patterns."""

    source: str
    patterns: list[Pattern]
    limits: list[Limit]
    observed: Observed | None

    def __call__(self, text: str) -> dict[str, Any]:
        violation = [
            each.sign * (self._find(each.pattern, text) - each.bound) for each in self.limits
        ]
        if self.observed:
            residuals = self.observed.read_residuals(text, self.source)
            return {"residuals": residuals, "violation": violation}
        return {"fun": [self._find(each, text) for each in self.patterns], "violation": violation}

    def _find(self, pattern: Pattern, text: str) -> float:
        if (found := pattern.last_number(text)) is None:
            raise UnreadableOutput(f"There is no match for {pattern.source!r} in {self.source}.")
        return float(found)
