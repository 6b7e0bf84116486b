"""Read TOML as any editor saved it, and check the keys and types of its tables."""

import contextlib
import json
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from skopt_async._api.hints import meant_keyword
from skopt_async._api.tables.files import read_text
from skopt_async._utils.checks import is_number

MAX_QUOTED = 80  # characters of a line or a value in a message

# What a line that is not TOML may hold, and the cure.
_SLIPS = {
    r"[\u2018\u2019\u201c-\u201e]": "Use straight quotes.",
    r'"[^"]*\\': "Put text with a backslash in single quotes, as in 'cost = (\\S+)'.",
    r"(?i:\.(true|false)\.)|\b(True|False|TRUE|FALSE)\b": "Write true or false.",
    r"\d[dD][-+]?\d|\d\.(?!\d)|[^\w.]\.\d|=\s*-?\d+,\d": "Write numbers as 0.5, 1.0 or 1e-4.",
    r"^\s*[!;%/]": "A comment begins with #.",
    r"^[^=\"']*[^\0-\x7f]": 'Put a name with such letters in quotes, as in "Größe" = ...',
    r"\{[^}]*$": "Keep a table in braces on one line.",
    "": 'Write key = value, each key once, with text in quotes, as in method = "auto".',
}


@dataclass(frozen=True)
class Kind:
    """The values that a key may have."""

    description: str
    holds: Callable[[Any], bool]

    def __or__(self, other: "Kind") -> "Kind":
        return Kind(
            f"{self.description}, or {other.description}",
            lambda value: self.holds(value) or other.holds(value),
        )


def list_of(kind: Kind, description: str) -> Kind:
    """Return the kind of a list that is not empty."""
    return Kind(description, lambda v: isinstance(v, list) and bool(v) and all(map(kind.holds, v)))


def one_or_more(kind: Kind) -> Kind:
    """Return the kind of a value or a list of them."""
    return kind | list_of(kind, "a list of them")


def one_of(*words: str) -> Kind:
    """Return the kind of one of these words."""
    return Kind(" or ".join(map(json.dumps, words)), words.__contains__)


def as_list(value: Any) -> list[Any]:
    """Return a value of the kind `one_or_more` as a list."""
    return value if isinstance(value, list) else [value]


FLAG = Kind("true or false", lambda v: isinstance(v, bool))
TEXT = Kind("text in quotes", lambda v: isinstance(v, str) and bool(v))
NUMBER = Kind("a number", lambda v: is_number(v) and v == v)
POSITIVE = Kind("a number above 0", lambda v: is_number(v) and v > 0)
WHOLE = Kind("a whole number from 0", lambda v: is_number(v) and v >= 0 and v % 1 == 0)
COUNT = Kind("a whole number from 1", lambda v: WHOLE.holds(v) and v >= 1)
TABLE = Kind("a table such as { name = value }", lambda v: isinstance(v, dict))
PLAIN = Kind("text or a number", lambda v: isinstance(v, str | int | float))


def read_document(path: Path) -> dict[str, Any]:
    """Return the tables of a file. An error does not name the file."""
    text = re.sub(r"\r+\n?", "\n", read_text(path))
    try:
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(re.sub(r"[^\S\n]", " ", text))  # A web page has spaces of other kinds.
    except RecursionError:
        raise ValueError("its lists are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        if not (found := re.search(r"\(at line (\d+)", str(error))):
            raise ValueError(f"{error}. Is a quote or a bracket left open?") from None
        line = text.split("\n")[int(found[1]) - 1].strip()
        code = line.partition(" #")[0]
        cure = next(cure for slip, cure in _SLIPS.items() if re.search(slip, code))
        raise ValueError(f"{error}: {line[:MAX_QUOTED]} -- {cure}") from None


def check_table(
    table: Mapping[str, Any], where: str, kinds: Mapping[str, Kind], required: Collection[str] = ()
) -> None:
    """Refuse a key that is unknown, of the wrong kind, or missing. `where` is the table's name."""
    prefix = f"{where}." if where else ""
    for key, value in table.items():
        if key not in kinds:
            raise ValueError(f"{prefix}{key} is not a key. {suggest(key, kinds)}")
        check_value(value, prefix + key, kinds[key])
    for key in required:
        if key not in table:
            raise ValueError(f"{prefix}{key} is missing. It must be {kinds[key].description}.")


def check_value(value: Any, key: str, kind: Kind) -> None:
    """Refuse a value of the wrong kind."""
    if not kind.holds(value):
        shown = json.dumps(value, default=str, ensure_ascii=False)[:MAX_QUOTED]
        raise ValueError(f"{key} must be {kind.description}; got {shown}.")


def suggest(word: str, known: Collection[str]) -> str:
    """Name what was meant, or else all that is known."""
    close = get_close_matches(word.lower(), known, n=1, cutoff=0.7)
    if meant := meant_keyword(word, known) or next(iter(close), None):
        return f"Did you mean {meant}?"
    return f"Use one of: {', '.join(known)}."
