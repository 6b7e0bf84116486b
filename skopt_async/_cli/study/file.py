"""A study file, read and checked."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from skopt_async._api.arguments import SearchArguments
from skopt_async._cli.study import observed, program
from skopt_async._cli.study.constraints import Linear, read_constraint
from skopt_async._cli.study.document import (
    COUNT,
    FLAG,
    NUMBER,
    PLAIN,
    POSITIVE,
    TABLE,
    TEXT,
    WHOLE,
    Kind,
    as_list,
    check_table,
    list_of,
    one_of,
    one_or_more,
    read_document,
)
from skopt_async._cli.study.fingerprint import LIMITS, OBSERVED, differences, file_digest
from skopt_async._cli.study.variables import is_variable, read_variables
from skopt_async._cli.terminal import explain
from skopt_async._command.command import Command
from skopt_async._core.fidelity import Fidelity
from skopt_async._state.checkpoint.reading import looks_like_checkpoint
from skopt_async.pruners import MedianPruner, ThresholdPruner
from skopt_async.space import Space
from skopt_async.space._space import read_space

NUMBERS = list_of(NUMBER, "a list of numbers")
LIST = Kind("a list", lambda value: isinstance(value, list))
SECONDS = Kind("a number of seconds above 0", POSITIVE.holds)
# These go to `minimize` as they are.
OPTIONS = {
    "maxfev": COUNT,
    "maxtime": SECONDS,
    "maxcost": POSITIVE,
    "f_target": NUMBER,
    "patience": COUNT | one_of("auto"),
    "min_gain": one_or_more(NUMBER),
    "workers": Kind(
        'a number of processes, -1 for one per core, or "mpi"',
        lambda value: value == "mpi" or (type(value) is int and value != 0),
    ),
    "batch_size": COUNT,
    "timeout": SECONDS,
    "retries": WHOLE,
    "on_error": one_of("continue", "raise"),
    "method": TEXT,
    "maximize": one_or_more(FLAG),
    "n_objectives": COUNT,
    "reference_point": NUMBERS,
    "noisy": FLAG,
    "x0": TABLE | LIST,
    "y0": NUMBER | TABLE | LIST,
    "rng": Kind(WHOLE.description, lambda value: type(value) is int and value >= 0),
    "disp": FLAG,
}
SETTINGS = OPTIONS | {
    "checkpoint": TEXT,
    "warm_start": one_or_more(TEXT),
    "x_scale": one_or_more(POSITIVE) | TABLE,
    "integrality": one_or_more(FLAG),
    "constraints": Kind(
        'a list such as ["a + 2 * b <= 10"]', lambda value: all(map(TEXT.holds, as_list(value)))
    ),
}
TABLES = ("variables", "command", "observed", "limits", "fidelity", "pruner")
KEYS = SETTINGS | {name: Kind(f"a table under a line [{name}]", TABLE.holds) for name in TABLES}
FIDELITY_KEYS = {
    "low": NUMBER,
    "high": NUMBER,
    "levels": list_of(PLAIN, 'a list such as ["coarse", "fine"]'),
    "cost": NUMBERS,
}
PRUNERS = {
    "median": (MedianPruner, {"warmup": NUMBER, "min_evaluations": COUNT}),
    "threshold": (ThresholdPruner, {"warmup": NUMBER, "lower": NUMBER, "upper": NUMBER}),
}


class BadStudy(ValueError):
    """An error in a study, whose message already names the file."""


class StudyFile:
    """A study. What needs other files or takes time is read on demand, which keeps `tell` quick.

    Attributes
    ----------
    path, checkpoint : Path
    options : dict
        Keywords of `minimize`.
    box : Space
        Without the constraints.
    problem : Problem
        That of `box`.
    objectives : Objectives
    limits : list of Limit
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            fault = "is not a file" if path.exists() else "does not exist"
            raise ValueError(f"{path} {fault}. Give a study; skopt-async init writes one.")
        if looks_like_checkpoint(path):
            raise ValueError(f"{path} is a checkpoint. Give the study that it belongs to.")
        with self.blamed():
            self._tables = tables = read_document(path)
            _check_keys(tables)
            self.checkpoint = self._beside(tables.get("checkpoint", f"{path.stem}.jsonl"))
            if not self.checkpoint.parent.is_dir():
                raise ValueError("checkpoint is in a folder that does not exist. Make it first.")
            self.options = options = {key: tables[key] for key in OPTIONS if key in tables}
            self._variables = read_variables(tables["variables"])
            self.box = self._read_space([])
            self.names: list[str] = self.box.names or []
            texts = as_list(tables.get("constraints", []))
            self._constraints = [c for text in texts for c in read_constraint(text, self.names)]
            self.limits = program.read_limits(tables.get("limits", {}))
            if "fidelity" in tables:
                options["fidelity"] = _read_fidelity(tables["fidelity"])
            if "pruner" in tables:
                options["pruner"] = _read_pruner(tables["pruner"])
            self.problem = SearchArguments.take(self.box, dict(options)).problem
            self.objectives = self.problem.objectives
            self._check_combination()

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this file in an error about its contents."""
        try:
            yield
        except BadStudy:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise BadStudy(f"{self.path}: {explain(error)}") from None

    def space(self) -> Space:
        """Return the variables with their constraints."""
        return self._read_space(self._constraints)

    @property
    def stops_itself(self) -> bool:
        """Whether a run that names no budget ends at convergence, even within finite bounds."""
        return "x_scale" in self._tables

    def warm_start(self) -> list[Path]:
        """Return the files of earlier results."""
        names = as_list(self._tables.get("warm_start", []))
        paths = [self._existing("warm_start", name) for name in names]
        for path in paths:
            if path.suffix == ".toml":
                raise ValueError(f"warm_start names the study {path}. Give its checkpoint.")
            if other := differences(path, self.fingerprint):
                raise ValueError(
                    f"warm_start: {path} was made with different {' and '.join(other)}, so its "
                    "results do not apply. Remove it, and give its best point as x0."
                )
        return paths

    def keywords(self) -> dict[str, Any]:
        """Return the `options`, with the files that a search of the study reads and writes."""
        return self.options | {
            "warm_start": self.warm_start(),
            "checkpoint": self.checkpoint,
            "fingerprint": self.fingerprint,
        }

    def search(self, **changes: Any) -> SearchArguments:
        """Return the study's search, for a command that asks it for points itself."""
        return SearchArguments.take(self.space(), self.keywords() | changes)

    @property
    def n_workers(self) -> int:
        """How many points are out at once, as far as the study itself tells."""
        workers = self.options.get("workers", 1)
        return 1 if workers == "mpi" else max(workers, 1)

    @cached_property
    def observed(self) -> observed.Observed | None:
        """The observations, if there are any."""
        if (table := self._tables.get("observed")) is None:
            return None
        with self.blamed():
            return observed.Observed(self._existing("observed.file", table["file"]), table)

    @property
    def fingerprint(self) -> dict[str, str]:
        """What a checkpoint must agree with, besides the variables."""
        limits = ", ".join(each.label for each in self.limits)
        parts = {OBSERVED: self.observed and self.observed.digest, LIMITS: limits}
        return {name: part for name, part in parts.items() if part}

    def command(self) -> Command:
        """Return the objective."""
        if (table := self._tables.get("command")) is None:
            raise ValueError(
                'command is missing. Add [command] with args = ["./model", "{depth}"], or run the '
                "points yourself with ask and tell."
            )
        for name, template in table.get("inputs", {}).items():
            self._existing(f'command.inputs."{name}"', template)
        count = self.objectives.count
        return program.make_command(table, self.path.parent, count, self.limits, self.observed)

    def program_contents(self) -> tuple[Any, ...]:
        """Return what shows an edit of the command, or of a file beside the study that it names."""
        table = self._tables["command"]
        names = [*map(str, table["args"]), *table.get("inputs", {}).values()]
        settings = {key: table.get(key) for key in ("args", "inputs", "output", "parse")}
        patterns = [each.pattern.source for each in self.limits]
        return settings, patterns, [file_digest(self.path.parent / name) for name in names]

    def _read_space(self, constraints: list[Linear]) -> Space:
        given = {key: self._tables.get(key) for key in ("integrality", "x0", "x_scale")}
        return read_space(self._variables, constraints=constraints, **given)

    def _beside(self, name: str) -> Path:
        return self.path.parent / Path(name).expanduser()

    def _existing(self, key: str, name: str) -> Path:
        if not (path := self._beside(name)).is_file():
            raise ValueError(
                f"{key} names the file {path}, which does not exist. Give its path from the "
                "study's folder."
            )
        return path

    def _check_combination(self) -> None:
        tables = self._tables
        objectives = self.objectives
        self.problem.refuse_conflicts(f_target="f_target" in tables, pruner="pruner" in tables)
        if "observed" in tables and (objectives.several or any(objectives.maximize)):
            raise ValueError(
                "observed makes one sum of squares to minimize. Remove maximize and n_objectives."
            )
        if (command := tables.get("command")) is None:
            return
        if "pruner" in tables and not command.get("progress"):
            raise ValueError(r"pruner needs command.progress, such as 'residual = (\S+)'.")
        count = len(as_list(command.get("parse", [])))
        if "observed" in tables and count:
            raise ValueError(
                "command.parse cannot go with observed, which reads a table. Remove it."
            )
        # Beside the numbers of limits, the last one is too likely not to be the value.
        if "observed" not in tables and (count or self.limits) and count != objectives.count:
            raise ValueError(
                f"command.parse has {count} patterns for n_objectives = {objectives.count}. Give "
                r"one for each, such as 'cost = (\S+)'."
            )


def _check_keys(tables: dict[str, Any]) -> None:
    for name in TABLES:
        entries = tables[name].items() if isinstance(tables.get(name), dict) else ()
        for key, value in entries:
            if key in SETTINGS and not is_variable(value):  # It may be called x0 or timeout.
                raise ValueError(f"{key} is in [{name}]. Move it above the first [table].")
    check_table(tables, "", KEYS, ["variables"])
    if "command" in tables:
        check_table(tables["command"], "command", program.KEYS, ["args"])
    if "observed" in tables:
        check_table(tables["observed"], "observed", observed.KEYS, ["file", "column"])


def _read_fidelity(table: dict[str, Any]) -> Fidelity:
    check_table(table, "fidelity", FIDELITY_KEYS, () if "levels" in table else ("low", "high"))
    try:
        return Fidelity(**table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"fidelity: {error}") from None


def _read_pruner(table: dict[str, Any]) -> Any:
    kind, keys = PRUNERS["threshold" if table.get("type") == "threshold" else "median"]
    check_table(table, "pruner", {"type": one_of(*PRUNERS), **keys}, ["type"])
    return kind(**{key: table[key] for key in keys if key in table})
