"""What residuals and violations were measured against. They hold only while it stays the same."""

import ast
import contextlib
import hashlib
from pathlib import Path

from skopt_async._api.tables.files import read_csv
from skopt_async._state.checkpoint.reading import looks_like_checkpoint, read

OBSERVED, LIMITS = "observed values", "limits"
MAX_HASHED = 2**26  # bytes of a file, so that a large data file does not hold up the start


def fingerprint_of(checkpoint: Path) -> dict[str, str]:
    """Return that of a checkpoint."""
    with open(checkpoint, "rb") as file:
        header = read(file.fileno(), checkpoint, header_only=True).header
    return _parts((header or {}).get("fingerprint"))


def differences(path: Path, ours: dict[str, str]) -> list[str]:
    """Name the parts that a checkpoint or an export is known to have had otherwise."""
    if not ours:
        return []
    found = [fingerprint_of(path)] if looks_like_checkpoint(path) else _of_rows(path)
    return [name for name in ours if any(f.get(name, ours[name]) != ours[name] for f in found)]


def _of_rows(path: Path) -> list[dict[str, str]]:
    """Read the column ``info``, where an export has it."""
    found = []
    with contextlib.suppress(ValueError):  # A table from elsewhere has no such column.
        table = read_csv(path, ["info"])
        if (at := table.find("info")) is not None:
            for text in {cells[at] for _, cells in table.rows}:
                with contextlib.suppress(SyntaxError, ValueError, TypeError):
                    found.append(_parts(ast.literal_eval(text)))
    return found


def _parts(stored: object) -> dict[str, str]:
    known = stored if isinstance(stored, dict) else {}
    return {name: known[name] for name in (OBSERVED, LIMITS) if name in known}


def file_digest(path: Path) -> str | None:
    """Hash the start of a file, whatever its line ends. Return None if it cannot be read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.sha256(file.read(MAX_HASHED).replace(b"\r\n", b"\n")).hexdigest()
    except OSError:
        return None
