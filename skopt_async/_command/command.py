"""An external program as the objective."""

import contextlib
import copy
import itertools
import os
import re
import reprlib
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, BinaryIO

import numpy as np

from skopt_async._command.errors import QUOTED, MissingOutput, ProgramFailed, Tail, UnreadableOutput
from skopt_async._command.numbers import (
    QUOTED_CHARACTERS,
    Pattern,
    last_field,
    last_number,
    last_row,
)
from skopt_async._command.template import Fields, Template
from skopt_async._command.text import Follower, read_backwards, read_tail
from skopt_async._core import task
from skopt_async._core.folders import Folder, note_folder
from skopt_async._core.task import report
from skopt_async._utils.environment import child_environment
from skopt_async._utils.processes import describe_exit, running

STDOUT = "stdout.log"
STDERR = "stderr.log"
KEEP = ("failed", "all", "none")
MAX_PARSED = 2**24  # A parse function gets this many bytes from the end of the output.
POLL_SECONDS = 0.02  # Looking at the program more often reports and ends sooner, but uses more CPU.
# Programs hold their lines back when they print to a file.
UNBUFFERED = {"PYTHONUNBUFFERED": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}

StrPath = str | os.PathLike[str]
Parser = str | re.Pattern[str] | Callable[[str], Any]


class Command:
    r"""An objective that runs a program, never through a shell, in a new folder each time.

    ``{name}``, ``{0}``, ``{name:10.4f}`` and ``{#}`` (the evaluation's id) are filled in the
    arguments and templates, at full precision unless a format is given. Other braces stay as
    they are. ``"{*}"`` alone expands to all the values. In a run with fidelities,
    ``{fidelity}`` is the evaluation's, unless a variable has that name.

    The evaluation fails if the program exits with an error, or if its value is missing, NaN,
    infinite or an overflow field of asterisks.

    Parameters
    ----------
    args : list of str or path
        The program and its arguments. A relative path of the program is taken from the current
        folder, now; the other arguments are read by the program, in its new folder.
    inputs : dict, optional
        For each file to write into that folder, the path of its template: at most 64 MB, and
        read now.
    output : str or path, optional
        The file in that folder that holds the value. By default it is what the program prints.
    parse : str, compiled pattern, list of them, or callable, optional
        By default the value is the last number. With a regular expression it is the one group
        of the last match. A function gets the text (of a longer one, the last 16 MB), and
        returns what any objective may. With several objectives, give a regular expression for
        each; by default their values are the numbers of the last line.
    progress : True, str, compiled pattern or callable, optional
        As `parse`, for each line as it is printed; True takes a line's last number. Each value
        goes to `report`. A line that gives None, ValueError or IndexError is passed over.
    workdir : str or path, optional
        Where the folders are made; by default among the system's temporary files. What the
        program prints goes to ``stdout.log`` and ``stderr.log`` in its folder.
    keep : {"failed", "all", "none"}, default="failed"
        Which folders stay. ``"failed"`` keeps that of every evaluation that the run records as
        failed. The folder of a worker that was killed, as by a timeout, always stays.

    Examples
    --------
    >>> import sys
    >>> square = Command([sys.executable, "-c", "print('area', ({side})**2, 'm^2')"])
    >>> square({"side": 1.5})
    2.25
    """

    def __init__(
        self,
        args: Sequence[Any],
        inputs: Mapping[Any, StrPath] | None = None,
        output: StrPath | None = None,
        parse: Parser | Sequence[str | re.Pattern[str]] | None = None,
        progress: Parser | bool | None = None,
        workdir: StrPath | None = None,
        keep: str = "failed",
    ) -> None:
        if not isinstance(args, list | tuple) or not args:
            raise (ValueError if args in ([], ()) else TypeError)(
                'args must be a list of the program and its arguments, as in ["./model", "{x}"], '
                f"since no shell splits it; got {reprlib.repr(args)}."
            )
        if not isinstance(inputs, Mapping | None):
            raise TypeError(
                'inputs must be a dict such as {"model.in": "model.in.template"}; '
                f"got {reprlib.repr(inputs)}."
            )
        if keep not in KEEP:
            raise ValueError(f"keep must be one of {KEEP}; got {keep!r}.")
        self._origin = Path.cwd()
        self._args = [
            os.fsdecode(a) if isinstance(a, bytes | os.PathLike) else str(a) for a in args
        ]
        self._inputs = {
            _inside("A name in inputs", name): Template(f"inputs[{name!r}]", path)
            for name, path in (inputs or {}).items()
        }
        if taken := {STDOUT, STDERR} & set(self._inputs):
            raise ValueError(f"inputs cannot write {taken.pop()!r}, which holds what is printed.")
        self._output = None if output is None else _inside("output", output)
        self._n_values = 1  # that are read without `parse`
        if isinstance(parse, list | tuple) and all(isinstance(p, str | re.Pattern) for p in parse):
            self._parse: Any = [
                Pattern(f"parse[{i}]", each) for i, each in enumerate(parse)
            ] or None
        else:
            self._parse = _parser("parse", parse)
        self._progress = last_number if progress is True else _parser("progress", progress or None)
        self._workdir = None if workdir is None else self._origin / Path(workdir).expanduser()
        if self._workdir is not None and self._workdir.is_file():
            raise ValueError(f"workdir must be a folder; {str(workdir)!r} is a file.")
        self._keep = keep
        if "{" not in self._args[0]:
            self._locate(self._args[0], self._origin)

    def __call__(self, x: Any, fidelity: Any = ...) -> Any:
        """Run the program at a point.

        Parameters
        ----------
        x : array-like or dict
        fidelity : object, optional
            What fills ``{fidelity}``. A run with fidelities gives it.

        Returns
        -------
        float
            Or a list with several objectives, or whatever a `parse` function returns.
        """
        call = task.running.get()
        number = 0 if call is None else call.task.id
        folder = self._new_folder(number)
        if call is not None:
            call.paths += [str(folder), str(folder.resolve())]
        try:
            value = self._evaluate(Fields(x, number, fidelity), folder)
        except Exception as error:
            if self._keep != "none":
                note_folder(error, folder)
            self._leave(folder, failed=True)
            raise
        except BaseException:  # It was cancelled or interrupted.
            self._leave(folder, failed=call is not None and call.stopped)
            raise
        if call is None:
            self._leave(folder, failed=_has_gap(value))
        elif self._keep == "failed" and (call.is_command or not _has_gap(value)):
            call.folders.append(Folder.at(folder))  # The run's reader has the last word.
        else:
            self._leave(folder, failed=True)
        return value

    def __repr__(self) -> str:
        return f"Command({self._args!r})"

    def _leave(self, folder: Path, failed: bool) -> None:
        if self._keep == "none" or (self._keep == "failed" and not failed):
            shutil.rmtree(folder, ignore_errors=True)

    def _locate(self, program: str, folder: Path) -> str:
        """Return the program's absolute path: among the inputs, on the PATH, or where we began."""
        if str(PurePath(program)) in self._inputs:
            return str(folder / program)
        beside = self._origin / Path(program).expanduser()
        found = None if os.path.dirname(program) else shutil.which(program)
        if found := found or shutil.which(beside):
            return str(self._origin / found)
        fault = "is not executable" if beside.is_file() else "was not found"
        raise ValueError(
            f"The program {program!r} {fault}, looking from {self._origin}. args[0] must be its "
            "path or a name on the PATH, with each argument as an item of its own."
        )

    def _new_folder(self, number: int) -> Path:
        if self._workdir is None:
            return Path(tempfile.mkdtemp(prefix=f"skopt_async-{number:05d}-"))
        self._workdir.mkdir(parents=True, exist_ok=True)
        folder = self._workdir / f"{number:05d}"
        attempts = itertools.count(2)
        while True:
            with contextlib.suppress(FileExistsError):  # Another run may have made it.
                folder.mkdir()
                return folder
            folder = self._workdir / f"{number:05d}-{next(attempts)}"

    def _evaluate(self, fields: Fields, folder: Path) -> Any:
        program, *arguments = fields.fill_arguments(self._args)
        for name, template in self._inputs.items():
            template.write(folder / name, fields)
        output = None if self._output is None else fields.fill(self._output)
        fields.warn_of_unfilled()
        # Unlike pipes, files never block the program, and can be read after it is killed.
        with (
            open(folder / STDOUT, "ab") as stdout,
            open(folder / STDERR, "a+b") as stderr,
            open(folder / STDOUT, "rb") as printed,
        ):
            env = (UNBUFFERED if self._progress else {}) | child_environment()
            env["PWD"] = str(folder)
            command = [self._locate(program, folder), *arguments]
            with running(command, env, cwd=folder, stdout=stdout, stderr=stderr) as process:
                code = self._wait(process, Follower(printed))
            if code:
                said = Tail("stderr", stderr) or Tail("stdout", printed)
                fact = f"{program} failed: {describe_exit(code)}.{self._hint(arguments, folder)}"
                raise ProgramFailed(fact, said.quote, last_words=said.last_words)
            if output is None:
                return self._read("what the program printed", printed, stderr)
            if not (folder / output).is_file():
                said = Tail("stderr", stderr)
                fact = f"{program} did not write its output {output!r}."
                raise MissingOutput(fact, said.quote, last_words=said.last_words)
            with open(folder / output, "rb") as written:
                return self._read(repr(output), written, stderr)

    def _wait(self, process: "subprocess.Popen[bytes]", follower: Follower) -> int:
        """Report progress until the program ends, and return its exit code."""
        call = task.running.get()
        started = time.monotonic()
        while True:
            code = process.poll()
            if self._progress is not None:
                self._report(follower.lines(last=code is not None))
            if code is not None:
                return code
            if call is not None:
                try:
                    call.check()  # Nothing else can end an evaluation on a thread.
                except BaseException:
                    call.stopped = True
                    raise
            time.sleep(min((time.monotonic() - started) / 20 + 0.001, POLL_SECONDS))

    def _report(self, lines: Iterable[str]) -> None:
        read = getattr(self._progress, "last_number", self._progress)
        for line in lines:
            try:
                value = read(line)
                value = last_number(value) if isinstance(value, str) else value
            except (ValueError, IndexError):
                continue
            if value is not None:
                report(value)

    def _read(self, source: str, file: BinaryIO, stderr: BinaryIO) -> Any:
        if callable(self._parse):
            value = self._parse(text := read_tail(file, MAX_PARSED))
            line = text.rstrip().rpartition("\n")[2][-2 * QUOTED_CHARACTERS :]
            _note(f"what parse returned for {source}, whose last line is {line!r}")
            number = last_number(value) if isinstance(value, str) else None
            return value if number is None else float(number)
        if isinstance(self._parse, list):
            return [self._find(each, source, file, stderr) for each in self._parse]
        if self._n_values > 1:
            line = read_tail(file, MAX_PARSED).rstrip().rpartition("\n")[2].rpartition("\r")[2]
            _note(f"read from the line {line[:QUOTED]!r} of {source}")
            return last_row(line, self._n_values, source)
        return self._find(self._parse, source, file, stderr)

    def _find(
        self, pattern: Pattern | None, source: str, file: BinaryIO, stderr: BinaryIO
    ) -> float:
        find = last_field if pattern is None else pattern.last_number
        for text, starts in read_backwards(file):
            if (found := find(text, starts)) is not None:
                _note(f"read from the line {found.line!r} of {source}")
                return float(found)
        missing = "number" if pattern is None else f"match for {pattern.source!r}"
        said = Tail("stderr", stderr)
        raise UnreadableOutput(
            f"There is no {missing} in {source}.",
            Tail("it", file).quote,
            said.quote,
            last_words=said.last_words,
        )

    def _hint(self, arguments: list[str], folder: Path) -> str:
        for argument in arguments:
            if os.path.isfile(self._origin / argument) and not os.path.exists(folder / argument):
                return (
                    f" It runs in a folder of its own, without {argument!r}: give that file's "
                    "absolute path, or list it in inputs."
                )
        return ""


def reading(command: Command, n_objectives: int) -> Command:
    """Return a command that reads so many values, or refuse one whose patterns cannot."""
    parse = [command._parse] if isinstance(command._parse, Pattern) else command._parse
    if isinstance(parse, list) and len(parse) != n_objectives:
        raise ValueError(
            f"parse must be a list with a regular expression for each objective; it has "
            f"{len(parse)}, and n_objectives={n_objectives}."
        )
    if n_objectives > 1:
        command = copy.copy(command)
        command._n_values = n_objectives
    return command


def preview(command: Command, fields: Fields) -> tuple[list[str], dict[str, Template]]:
    """Return the arguments that an evaluation gets, and the templates of its input files."""
    return fields.fill_arguments(command._args), command._inputs


def _has_gap(value: Any) -> bool:
    """Say whether a value that no run reads is missing or not finite, wholly or in part."""
    if isinstance(value, Mapping):
        parts = [value[key] for key in ("fun", "residuals") if key in value][:1]
        if value.get("violation") is not None:
            parts.append(value["violation"])
        return any(map(_has_gap, parts))
    with contextlib.suppress(TypeError, ValueError, RuntimeError, OverflowError):
        return not np.isfinite(np.ma.asarray(value, dtype=float)).all()
    if isinstance(value, list | tuple):  # such as a value with its gradient
        return any(map(_has_gap, value))
    return isinstance(value, str | bytes)


def _inside(label: str, name: StrPath) -> str:
    path = PurePath(name)
    if path.anchor or ".." in path.parts or not path.parts:
        raise ValueError(
            f"{label} must be a relative path within the evaluation's own folder, or evaluations "
            f"would overwrite one another's files; got {str(name)!r}."
        )
    return str(path)


def _parser(name: str, parser: Any) -> Any:
    if isinstance(parser, str | re.Pattern):
        return Pattern(name, parser)
    if parser is not None and not callable(parser):
        raise TypeError(f"{name} must be a regular expression or a function; got {parser!r}.")
    return parser


def _note(source: str) -> None:
    if (call := task.running.get()) is not None:
        call.source = source
