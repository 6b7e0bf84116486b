"""The file of finished runs: one line of JSON for each, of which the latest counts."""

import json
from pathlib import Path
from typing import NamedTuple


class Key(NamedTuple):
    """Names a run."""

    solver: str
    suite: str
    problem: int | str
    instance: int


class Result(NamedTuple):
    """The errors at each stage, and the processor time per evaluation."""

    errors: list[float]
    milliseconds: float


def read(path: Path) -> dict[Key, Result]:
    """Return the runs in the file. A line that was cut short is passed over, and so run again."""
    results = {}
    for line in path.read_text("utf-8-sig").splitlines() if path.exists() else ():
        try:
            *key, errors, milliseconds = json.loads(line)
        except json.JSONDecodeError:
            continue
        results[Key(*key)] = Result(errors, milliseconds)
    return results


def append(path: Path, key: Key, result: Result) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write("\n" + json.dumps([*key, *result]))  # never continues a line that was cut short
