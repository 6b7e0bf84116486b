"""A locked file that is only appended to, and says when something else has changed it."""

import contextlib
import errno
import json
import os
import sys
import weakref
from pathlib import Path
from typing import IO, Any

from skopt_async._state.checkpoint.reading import read
from skopt_async._utils.errors import Locked
from skopt_async._utils.warn import warn

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_LOCKED_BYTE = 2**31 - 2  # Windows locks keep readers out too, so lock a byte far from the data


class LockedFile:
    """Opens or creates a checkpoint, locks it and reads its `contents`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._absolute = path.absolute()  # the objective may change the working folder
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        _open_files.add(self._file)
        try:
            self._lock()
            self._seen = os.fstat(self._file.fileno())
            self._size = self._seen.st_size  # a torn last line included
            self.contents = read(self._file.fileno(), path)
        except BaseException:
            self.close()
            raise

    @property
    def closed(self) -> bool:
        return self._file.closed

    def has_changed(self) -> bool:
        """Say whether the path no longer names the file as this object left it."""
        try:
            with open(self._absolute, "rb", buffering=0) as file:  # unlike stat, this asks NFS anew
                found = os.fstat(file.fileno())
        except OSError:  # It may only be that the descriptors have run out.
            try:
                found = self._absolute.stat()
            except OSError:
                return True
        return found.st_size != self._size or not os.path.samestat(found, self._seen)

    def append(self, lines: list[dict[str, Any]], sync: bool) -> None:
        """Write all the lines or none. With `sync` they are on the disk when this returns."""
        contents = self.contents
        is_new = not contents.end
        text = "".join(json.dumps(line, allow_nan=False) + contents.newline for line in lines)
        data = (text if contents.terminated else contents.newline + text).encode(contents.encoding)
        try:
            if self._size > contents.end:
                self._file.truncate(contents.end)
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            if sync:
                _flush(self._file.fileno())
        except BaseException as error:  # Ctrl-C too, or the file would be ahead of the study
            with contextlib.suppress(OSError):
                self._file.truncate(contents.end)
            with contextlib.suppress(OSError):
                self._size = os.fstat(self._file.fileno()).st_size
            if not isinstance(error, OSError):
                raise
            why = f"Cannot write the checkpoint ({error.strerror}); what it holds can be resumed"
            raise OSError(error.errno, why, str(self.path)) from error
        contents.end = self._size = contents.end + len(data)
        contents.terminated = True
        if is_new:
            with contextlib.suppress(OSError):  # not every system can flush a folder
                folder = os.open(self._absolute.parent, os.O_RDONLY)
                try:
                    _flush(folder)
                finally:
                    os.close(folder)

    def unlock(self) -> None:
        """Let the same file be opened anew."""
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self._file.seek(_LOCKED_BYTE)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_UNLCK, 1)
            else:
                fcntl.flock(self._file, fcntl.LOCK_UN)

    def _lock(self) -> None:
        if not try_to_lock(self._file, self.path):
            raise Locked(
                f"The checkpoint {self.path} is locked: it is in use by another run.",
                "Let that run end or close its Optimizer, give another checkpoint, or read this "
                "one with load.",
            )


def try_to_lock(file: IO[bytes], checkpoint: Path) -> bool:
    """Lock a file until it is closed, or return False if another has it. Without locks, warn."""
    try:
        if sys.platform == "win32":
            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        warn(f"Cannot lock {checkpoint} ({error.strerror}); let no other run write to it.")
    return True


def _flush(descriptor: int) -> None:
    """Wait until the data is stored. On macOS, fsync leaves it in the drive's cache."""
    if sys.platform != "win32" and (full := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        with contextlib.suppress(OSError):  # some file systems lack it
            fcntl.fcntl(descriptor, full)
            return
    os.fsync(descriptor)


# A fork of this process, such as a pool's worker, must not hold the lock after we are gone.
_open_files: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _close_in_fork() -> None:
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_fork)
