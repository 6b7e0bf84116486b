"""Folders of a `Command` that are to stay only if their evaluation fails."""

import contextlib
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Folder:
    """A folder on the machine that made it. Elsewhere the same path may be of another folder."""

    path: str
    identity: tuple[int, int] | None

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """Describe a folder in which nothing more will be written."""
        return cls(str(path), _identity(str(path)))


def remove_folders(folders: Iterable[Folder]) -> None:
    """Remove those that this machine can see."""
    for folder in folders:
        if folder.identity is not None and _identity(folder.path) == folder.identity:
            shutil.rmtree(folder.path, ignore_errors=True)


def note_folder(exception: BaseException, path: str | Path) -> None:
    """Say in an error where the files of its evaluation stay."""
    exception.add_note(f"The program's files are in {path}")


def _identity(path: str) -> tuple[int, int] | None:
    """Return what is the same for a folder on every machine that shares it, unlike its device."""
    with contextlib.suppress(OSError):
        found = Path(path).stat()
        return found.st_ino, found.st_mtime_ns
    return None
