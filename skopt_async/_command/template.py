"""Put a point's values into a program's arguments and input files."""

import re
import stat
import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from skopt_async._command.text import decoder, encoding_of

MAX_INPUT = 2**26  # All these bytes are held in memory and sent to every worker.

# This is Python's format specification. Braces with anything else after a colon are no field.
_FORMAT = r"(?:[^{}\n]?[<>=^])?[-+ ]?z?#?\d*[,_]?(?:\.\d+)?[A-Za-z%]?"
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")


class Fields:
    """The values of one evaluation, by name and by position."""

    def __init__(self, x: Any, number: int) -> None:
        named = isinstance(x, Mapping)
        values = x.values() if named else x if np.iterable(x) else [x]
        self._values = [each.item() if isinstance(each, np.number) else each for each in values]
        if getattr(x, "dtype", None) == np.float64:  # Such an array holds integers as floats.
            self._values = [int(each) if _is_whole(each) else each for each in self._values]
        self._names = [str(name) for name in x] if named else []
        self._by_key = {str(index): value for index, value in enumerate(self._values)}
        self._by_key |= {"#": number} | dict(zip(self._names, self._values, strict=False))
        keys = "|".join(map(re.escape, sorted(self._by_key, key=len, reverse=True)))
        self._field = re.compile(rf"\{{({keys})(?::({_FORMAT}))?\}}|(?m:^)\{{\*\}}(?![^\r\n])")
        self._used: set[str] = set()

    def fill(self, text: str) -> str:
        """Fill the fields in one pass, so that braces in a value stay text."""
        return self._field.sub(self._text, text)

    def fill_arguments(self, arguments: Iterable[str]) -> list[str]:
        """Fill each argument; ``{*}`` alone becomes one argument per value."""
        filled: list[str] = []
        for argument in arguments:
            filled += map(str, self._values) if argument == "{*}" else [self.fill(argument)]
        return filled

    def warn_of_misspellings(self, texts: Iterable[str]) -> None:
        """Warn if a variable was filled in nowhere, while something like its name was left."""
        unused = [name for name in self._names if name not in self._used]
        for text in texts if unused else ():
            left = {word for word in re.findall(r"\{( ?\w+ ?)[:}]", text)} - set(self._by_key)
            for word in sorted(left):
                for name in get_close_matches(word.strip().lower(), unused, n=1, cutoff=0.8):
                    message = f"Command left {{{word}}} as it is. Did you mean {{{name}}}?"
                    warnings.warn(message, stacklevel=3)

    def _text(self, match: re.Match[str]) -> str:
        key, spec = match.groups()
        if key is None:
            return " ".join(map(str, self._values))
        self._used.add(key)
        value = self._by_key[key]
        if not spec:
            return str(value)
        if not isinstance(value, int | float):
            value = str(value)
        elif spec.endswith("d") and _is_whole(value):
            value = int(value)
        elif re.search(r"\.\d+$", spec):
            value = float(value)
        try:
            return format(value, spec)
        except ValueError as error:  # A TypeError ends the run at once, as this mistake should.
            raise TypeError(f"Command cannot write {value!r} as {match[0]}: {error}.") from None


class Template:
    """An input file, read once.

    One without fields, or that is not text, is copied exactly. Otherwise only the fields change,
    except that a byte-order mark is dropped and UTF-16 becomes UTF-8: editors add those unasked,
    and few programs can read them.
    """

    def __init__(self, label: str, path: Any) -> None:
        try:
            status = Path(path).stat()
            if status.st_size > MAX_INPUT:
                raise ValueError(
                    f"{label}: {str(path)!r} is larger than the limit of {MAX_INPUT >> 20} MB. "
                    "Give the program its absolute path instead."
                )
            self._data = Path(path).read_bytes()
        except (OSError, TypeError) as error:
            raise ValueError(f"{label} must be the path of a template file, but: {error}") from None
        self._mode = stat.S_IMODE(status.st_mode) | stat.S_IWUSR

    @property
    def text(self) -> str:
        """Its text; empty for a binary file."""
        text = decoder(encoding_of(self._data)).decode(self._data, final=True)
        return "" if _CONTROL.search(text) else text.removeprefix("\ufeff")

    def write(self, path: Path, fields: Fields) -> None:
        """Write it with its fields filled in."""
        text = self.text
        filled = fields.fill(text)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self._data if filled == text else filled.encode(errors="surrogateescape"))
        path.chmod(self._mode)


def _is_whole(value: float) -> bool:
    return abs(value) <= 2**53 and value == int(value)
