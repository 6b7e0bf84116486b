"""A checkpoint that is open for writing."""

import contextlib
import errno
import json
import os
import sys
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

from skopt_async._state.checkpoint.format import FORMAT, encode
from skopt_async._state.checkpoint.header import compare_space, describe_contents, describe_space
from skopt_async._state.checkpoint.reading import check_path, read
from skopt_async._state.record import Estimate, Record
from skopt_async._utils.digest import pickle_digest
from skopt_async._utils.warn import warn
from skopt_async.space._encoding import Encoding

_LOCKED_BYTE = 2**31 - 2  # Windows locks keep readers out too, so lock a byte far from the data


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
    maximize : bool
        A difference is refused.

    Attributes
    ----------
    seed : int or None
        The file's; None if the file is new.
    resumed : bool
        Whether it held any record when it was opened.
    """

    def __init__(
        self,
        path: Any,
        encoding: Encoding,
        args: tuple[Any, ...] | None = None,
        fingerprint: Mapping[str, str] | None = None,
        maximize: bool = False,
    ) -> None:
        self.path = check_path("checkpoint", path)
        if not self.path.parent.is_dir():
            raise ValueError(f"checkpoint={str(path)!r} is in a folder that does not exist.")
        self._encoding = encoding
        self._identity: dict[str, Any] = {
            "space": describe_space(encoding),
            "contents": describe_contents(encoding),
            "maximize": maximize or None,
            "args": None if args is None else pickle_digest(args),
            "fingerprint": dict(fingerprint or {}),
        }
        self._file = open(self.path, "a+b", buffering=0)  # noqa: SIM115
        self._finalizer = weakref.finalize(self, self._file.close)
        _open_files.add(self._file)
        try:
            self._lock()
            self._contents = read(self._file.fileno(), self.path)
            header, self.resumed = self._contents.header, bool(self._contents.records)
            self.seed = None if header is None else header["seed"]
            if header is not None:
                self._compare(header)
        except BaseException:
            self.close()
            raise
        self._clean = False  # whether the file is known to end with its last sound line

    def take_records(self) -> list[Record]:
        """Hand over the records that the file held when it was opened."""
        records, self._contents.records = self._contents.records, []
        return records

    def begin(self, seed: int) -> None:
        """Write the header, if the file is new."""
        if self.seed is None:
            # The lowest version whose readers cannot misread the file.
            version = 2 if self._identity["maximize"] else 1
            header = {"format": FORMAT, "version": version, "seed": seed, **self._identity}
            self._append([{name: item for name, item in header.items() if item not in (None, {})}])
            with contextlib.suppress(OSError):  # not every system can flush a folder
                folder = os.open(self.path.parent, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)

    def write(self, records: Sequence[Record | Estimate], sync: bool = True) -> None:
        """Append all the records or none. With `sync` they are on the disk when this returns."""
        self._append([encode(record) for record in records], sync)

    def close(self) -> None:
        """Release the lock."""
        self._finalizer()

    def _append(self, lines: list[dict[str, Any]], sync: bool = True) -> None:
        if self._file.closed:
            raise ValueError(f"The checkpoint {self.path} is closed; make a new Optimizer on it.")
        contents = self._contents
        text = "".join(json.dumps(line, allow_nan=False) + contents.newline for line in lines)
        data = (text if contents.terminated else contents.newline + text).encode(contents.encoding)
        try:
            if not self._clean and os.fstat(self._file.fileno()).st_size > contents.end:
                self._file.truncate(contents.end)
            self._clean = False
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            if sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(contents.end)
            why = f"Cannot write the checkpoint ({error.strerror}); what it holds can be resumed"
            raise OSError(error.errno, why, str(self.path)) from error
        contents.end, contents.terminated, self._clean = contents.end + len(data), True, True

    def _lock(self) -> None:
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(_LOCKED_BYTE)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise RuntimeError(
                    f"The checkpoint {self.path} is locked: it is in use by another run or "
                    "Optimizer. Close that one, give another file name, or read it with load."
                ) from None
            warn(f"Cannot lock {self.path} ({error.strerror}); let no other run write to it.")

    def _compare(self, header: dict[str, Any]) -> None:
        compare_space(header, self._encoding, self.path)
        if bool(maximized := header.get("maximize")) != bool(self._identity["maximize"]):
            raise ValueError(
                f"The checkpoint {self.path} is of a run with maximize={bool(maximized)}. Give the "
                "same; or another file name, with this one as warm_start."
            )
        theirs, ours = header.get("fingerprint"), self._identity["fingerprint"]
        theirs = theirs if isinstance(theirs, dict) else {}
        if differing := [name for name in theirs | ours if theirs.get(name) != ours.get(name)]:
            raise ValueError(
                f"The checkpoint {self.path} was made with different {', '.join(differing)}, "
                "so its results do not apply. Give another file name."
            )
        digests = header.get("args"), self._identity["args"]
        if None not in digests and digests[0] != digests[1]:
            warn(
                f"args differ from those that the checkpoint {self.path} was made with. Its "
                "results are used all the same; if they no longer hold, give another file name."
            )


# A fork of this process, such as a pool's worker, must not hold the lock after we are gone.
_open_files: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _close_in_fork() -> None:
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_fork)
