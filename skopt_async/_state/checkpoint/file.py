"""A checkpoint that is open for writing."""

import contextlib
import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skopt_async._core.objectives import ONE_OBJECTIVE, Objectives
from skopt_async._state.checkpoint.disk import LockedFile
from skopt_async._state.checkpoint.format import FORMAT, encode
from skopt_async._state.checkpoint.header import (
    compare_objectives,
    compare_space,
    describe_contents,
    describe_objectives,
    describe_space,
)
from skopt_async._state.checkpoint.reading import MAX_HEADER, check_path
from skopt_async._state.record import Estimate, Record
from skopt_async._utils.digest import pickle_digest
from skopt_async._utils.warn import warn
from skopt_async.space._encoding import Encoding


class Diverted(RuntimeError):
    """The checkpoint has another writer. Nothing was written, and the next try goes to a copy."""


class Checkpoint:
    """Locks a file, reads it, and checks that it belongs to this run; then appends to it.

    Parameters
    ----------
    path : path-like
    encoding : Encoding
    args : tuple or None
        The objective's extra arguments. A difference from the file's warns.
    fingerprint : mapping of str to str, or None
        Digests of whatever else the results depend on, by name. A difference is refused.
    objectives : Objectives
        A difference in their number, directions or fidelities is refused.

    Attributes
    ----------
    seed : int or None
        The file's; None if the file is new.
    records : list of Record
        All that it holds, from which it can be written again.
    estimate : Estimate or None
        The answer of a noisy run, if the file ended with one when it was opened.
    resumed : bool
        Whether it held any record when it was opened.
    """

    def __init__(
        self,
        path: Any,
        encoding: Encoding,
        args: tuple[Any, ...] | None = None,
        fingerprint: Mapping[str, str] | None = None,
        objectives: Objectives = ONE_OBJECTIVE,
    ) -> None:
        self.path = check_path("checkpoint", path)
        if not self.path.parent.is_dir():
            raise ValueError(f"checkpoint={str(path)!r} is in a folder that does not exist.")
        self._encoding = encoding
        self._objectives = objectives
        self._identity: dict[str, Any] = {
            "space": describe_space(encoding),
            "contents": describe_contents(encoding),
            **describe_objectives(objectives),
            "args": None if args is None else pickle_digest(args),
            "fingerprint": dict(fingerprint or {}),
        }
        self._absolute = self.path.absolute()
        self._file = LockedFile(self.path)
        header = self._file.contents.header
        self.records = self._file.contents.records
        self.resumed = bool(self.records)
        self.seed = None if header is None else header["seed"]
        self.estimate = self._file.contents.estimate
        self._header = header
        try:
            if header is not None:
                self._compare(header)
        except BaseException:
            self.close()
            raise

    def begin(self, seed: int, noisy: bool = False) -> None:
        """Write the header, if the file is new."""
        if self._header is not None:
            return
        version = self._lowest_version(noisy)
        header = {"format": FORMAT, "version": version, "seed": seed, **self._identity}
        self._header = {name: item for name, item in header.items() if item not in (None, {})}
        if (length := len(json.dumps(self._header)) + len("\r\n")) > MAX_HEADER:
            raise ValueError(
                f"The checkpoint's header would have {length} characters; the limit is "
                f"{MAX_HEADER}. Give the choices short names, which the objective looks up."
            )
        if self._file.has_changed():
            raise RuntimeError(f"Another run has begun the checkpoint {self.path} just now.")
        self._file.append([self._header], sync=True)

    def write(self, records: Sequence[Record | Estimate], sync: bool = True) -> None:
        """Append all the records or none. With `sync` they are on the disk when this returns."""
        if self._file.closed:
            raise ValueError(f"The checkpoint {self.path} is closed; make a new Optimizer on it.")
        if self._file.has_changed():
            self._recover()
        self._file.append([encode(record) for record in records], sync)
        self.records += [record for record in records if isinstance(record, Record)]

    def close(self) -> None:
        """Release the lock."""
        self._file.close()

    def _lowest_version(self, noisy: bool) -> int:
        """Return the oldest version of the format whose readers cannot misread this run."""
        objectives = self._objectives
        if (objectives.several and noisy) or self._encoding.is_open.any():
            return 4
        if objectives.several or objectives.fidelities:
            return 3
        return 2 if any(objectives.maximize) or self._encoding.conditions else 1

    def _recover(self) -> None:
        """Go on after the file was replaced, cut or written to. Nobody's lines are overwritten."""
        self._file.unlock()
        self._absolute.parent.mkdir(parents=True, exist_ok=True)
        if (restored := self._move_to(self._absolute)) is not None:
            if restored:
                warn(f"The checkpoint {self.path} had lost {restored} lines, which were restored.")
            return
        shared = self.path
        stem = self._absolute.stem
        suffix = self._absolute.suffix
        copies = (self._absolute.with_name(f"{stem}.{n}{suffix}") for n in itertools.count(1))
        copy = next(each for each in copies if not each.exists() and self._move_to(each))
        self.path = self._absolute = copy
        raise Diverted(
            f"The checkpoint {shared} was changed by another run or by hand, and was left as it "
            f"is. This run's results are in {copy}, as will be any that are told again or later. "
            "Give both files as warm_start to join them."
        )

    def _move_to(self, path: Path) -> int | None:
        """Complete a file that holds a first part of this run, and return the lines it lacked."""
        assert self._header is not None
        with contextlib.ExitStack() as cleanup:
            try:
                file = LockedFile(path)
            except (ValueError, RuntimeError, OSError) as error:  # damaged, locked or not ours
                if isinstance(error, OSError) and not path.exists():
                    raise
                return None
            cleanup.callback(file.close)
            header = file.contents.header
            theirs = file.contents.records
            same = list(map(_summary, theirs)) == list(map(_summary, self.records[: len(theirs)]))
            if not same or header not in (None, self._header):
                return None
            missing = [encode(record) for record in self.records[len(theirs) :]]
            if header is None:
                missing.insert(0, self._header)
            file.append(missing, sync=True)
            cleanup.pop_all()
        theirs.clear()
        self._file.close()
        self._file = file
        return len(missing)

    def _compare(self, header: dict[str, Any]) -> None:
        compare_space(header, self._encoding, self.path)
        compare_objectives(header, self._objectives, self.path)
        theirs = header.get("fingerprint")
        ours = self._identity["fingerprint"]
        theirs = theirs if isinstance(theirs, dict) else {}
        if differing := [name for name in theirs | ours if theirs.get(name) != ours.get(name)]:
            raise ValueError(
                f"The checkpoint {self.path} was made with different {', '.join(differing)}, "
                "so its results do not apply. Give another checkpoint."
            )
        digests = header.get("args"), self._identity["args"]
        if None not in digests and digests[0] != digests[1]:
            warn(
                "The objective's program, input files or args differ from those that the "
                f"checkpoint {self.path} was made with. Its results are used all the same; if they "
                "no longer hold, give another checkpoint."
            )


def _summary(record: Record) -> tuple[Any, ...]:
    values = repr(np.ravel(record.outcome.fun).tolist())
    return record.id, record.encoded.tolist(), record.level, record.outcome.status, values
