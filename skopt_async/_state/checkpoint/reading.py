"""Read a checkpoint as a crash or an editor may have left it."""

import codecs
import io
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import check_lengths
from skopt_async._state.checkpoint.format import FORMAT, VERSION, decode
from skopt_async._state.checkpoint.header import objectives_in, read_space
from skopt_async._state.checkpoint.values import from_json
from skopt_async._state.record import Estimate, Record

MAX_HEADER = 50_000_000  # characters; bounds what is read of a file that is something else

_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_OPENING = json.dumps({"format": FORMAT})[:-1]
_BLANK = " \t\r\n\ufeff\x1a"
_DECODER = json.JSONDecoder(object_hook=from_json)
_UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


@dataclass
class Contents:
    """What a file holds. It has no header if it is empty, or was torn in its first line."""

    header: dict[str, Any] | None = None
    records: list[Record] = field(default_factory=list)
    estimate: Estimate | None = None  # unless a result has come since
    encoding: str = "utf-8"
    end: int = 0  # the bytes up to the end of the last sound line
    newline: str = "\n"
    terminated: bool = True  # whether that line has its newline

    def add(self, line: Record | Estimate) -> None:
        """Take in the next line."""
        if isinstance(line, Estimate):
            self.estimate = line
        else:
            self.records.append(line)
            self.estimate = self.estimate if line.outcome.status == Status.PENDING else None


def check_path(name: str, path: Any) -> Path:
    """Return the path of a file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'{name} must be a file name, such as "run.jsonl"; got {path!r}.')
    if (found := Path(path).expanduser()).is_dir():
        raise ValueError(f"{name} must name a file; got the folder {str(path)!r}.")
    return found


def looks_like_checkpoint(path: Path) -> bool:
    """Tell a checkpoint, even a damaged one, from a table or a study."""
    with open(path, "rb") as file:
        head = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith(b'{"')


def read(descriptor: int, path: Path, header_only: bool = False) -> Contents:
    """Read an open file from its start, changing nothing."""
    if os.fstat(descriptor).st_size == 0:
        return Contents()
    with open(descriptor, "rb", closefd=False) as file:
        file.seek(0)
        contents = Contents(encoding=_MARKS.get(file.read(2), "utf-8"))
        file.seek(0)
        lines = _lines(file, contents.encoding)
        _, text, end = next(lines, (0, "", 0))
        if (header := _read_header(text, path)) is None:
            if next(lines, None):
                raise _damaged(path, 1, "the header is not valid JSON")
            return Contents()
        contents.header = header
        contents.end = end
        if header_only:
            return contents
        contents.newline = text[len(text.rstrip("\r\n")) :] or "\n"
        checker = _Checker(header, path)
        for number, line, end in lines:
            try:
                parsed = _DECODER.decode(line.strip(_BLANK))
            except (ValueError, RecursionError):
                unfinished = not line.endswith(("\n", "\r"))  # it may be being written just now
                if unfinished or (_looks_torn(line) and not next(lines, None)):
                    break
                raise _damaged(path, number, "it is not valid JSON") from None
            contents.add(checker.read(parsed, number))
            text = line
            contents.end = end
        contents.terminated = text.endswith(("\n", "\r"))
    return contents


def _lines(file: io.BufferedReader, encoding: str) -> Iterator[tuple[int, str, int]]:
    """Yield the lines that are not blank, each with its number and the offset of its end."""
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    number = end = 0
    with io.TextIOWrapper(file, encoding, errors, newline="") as text:
        limit = MAX_HEADER
        while line := text.readline(limit):
            number += 1
            end += len(line.encode(encoding, errors))
            if line.strip(_BLANK):
                limit = -1
                yield number, line, end


def _looks_torn(line: str) -> bool:
    """Tell a torn line that an editor has given a newline from a whole one that it has damaged."""
    text = line.strip(_BLANK)
    return text.startswith(("{", "\0")) and not text.endswith(("}", "},"))


def _read_header(line: str, path: Path) -> dict[str, Any] | None:
    text = line.strip(_BLANK)
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        if text.startswith(_OPENING) or _OPENING.startswith(line) or not text:
            return None
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(
            f"{path} is not a checkpoint: its first line is not a checkpoint's header. "
            "Give another checkpoint."
        )
    if type(version := header.get("version")) is not int or version < 1:
        raise _damaged(path, 1, 'the header has no valid "version"')
    if version > VERSION:
        raise ValueError(
            f"The checkpoint {path} has format version {version}, newer than the {VERSION} that "
            "this skopt_async reads. Upgrade skopt_async."
        )
    if type(header.get("seed")) is not int or header["seed"] < 0:
        raise _damaged(path, 1, 'the header has no valid "seed"')
    return header


class _Checker:
    """Decodes lines in order, and refuses one that cannot follow those before it."""

    def __init__(self, header: dict[str, Any], path: Path) -> None:
        try:
            self._encoding = read_space(header)
        except _UNREADABLE:
            raise _damaged(path, 1, 'the header has no valid "space"') from None
        try:
            self._objectives = objectives_in(header)
        except _UNREADABLE as error:
            raise _damaged(path, 1, str(error).rstrip(".")) from None
        self._path = path
        self._ended: dict[int, bool] = {}  # by id
        self._lengths: dict[str, int] = {}

    def read(self, line: Any, number: int) -> Record | Estimate:
        try:
            record = decode(line, self._encoding, self._objectives)
            self._check(record)
        except _UNREADABLE as error:
            raise _damaged(self._path, number, str(error).rstrip(".")) from None
        return record

    def _check(self, record: Record | Estimate) -> None:
        if isinstance(record, Estimate):
            for id in (record.id, *record.front):
                if not self._ended.get(id):
                    raise ValueError(f"evaluation {id} has no result")
        elif record.outcome.status == Status.PENDING:
            self._open(record.id)
        elif self._ended.get(record.id):
            raise ValueError(f"evaluation {record.id} already has a result")
        else:
            self._ended[record.id] = True
            if record.retry is not None:
                self._open(record.retry)
            self._lengths = check_lengths([record.outcome], self._lengths)

    def _open(self, id: int) -> None:
        if id in self._ended:
            raise ValueError(f"evaluation {id} was already asked")
        self._ended[id] = False


def _damaged(path: Path, number: int, why: str) -> ValueError:
    cure = "Mend" if number == 1 else "Mend or delete"
    return ValueError(
        f"The checkpoint {path} is damaged at line {number}: {why}. {cure} that line; "
        "the file has not been changed."
    )
