"""Put a point's values into a program's arguments and input files."""

import codecs
import contextlib
import itertools
import re
import stat
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from skopt_async._command.text import CODE_PAGES, encoding_of
from skopt_async._utils.processes import no_new_processes

MAX_INPUT = 2**26  # All these bytes are held in memory and sent to every worker.
MAX_WIDTH = 9999  # of a field, and of its precision
MAX_CHECKED = 1000  # Only so many other braces in a text are checked for a mistake.

# This is Python's format specification. Braces with anything else after a colon are no field.
_FORMAT = r"(?:[^{}\n]?[<>=^])?[-+ ]?z?#?\d*+[,_]?(?:\.\d++)?[A-Za-z%]?"
_BRACES = re.compile(r"\{([^{}\n:!=]{1,80}+)(?:[:!=][^{}\n\"]{0,20}+)?\}")
_ASSIGNED = re.compile(r"\b(\w++)[ \t]*+=[ \t]*+(?![\"']?\{\1\b)\S")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_ESCAPE = "surrogateescape"  # This keeps the bytes that an encoding lacks.
_STRAY = re.compile("[\ud800-\udfff]")
_DECLARED = re.compile(r"""\ufeff?(?:<\?xml[^>]*|(?:#.*\n)?#.*)coding\s*[=:]\s*["']?([-\w]+)""")


class Fields:
    """The values of one evaluation, by name and by position."""

    def __init__(self, x: Any, number: int, fidelity: Any = ...) -> None:
        named = isinstance(x, Mapping)
        values = x.values() if named else x if np.iterable(x) else [x]
        self._values = [each.item() if isinstance(each, np.number) else each for each in values]
        if getattr(x, "dtype", None) == np.float64:  # Such an array holds integers as floats.
            self._values = [int(each) if _is_whole(each) else each for each in self._values]
        self.names = [str(name) for name in x] if named else []
        self._by_key = {str(index): value for index, value in enumerate(self._values)}
        self._has_fidelity = fidelity is not ...  # None may be a level
        if self._has_fidelity:
            self._by_key["fidelity"] = (
                fidelity.item() if isinstance(fidelity, np.number) else fidelity
            )
        self._by_key |= {"#": number} | dict(zip(self.names, self._values, strict=False))
        keys = "|".join(map(re.escape, sorted(self._by_key, key=len, reverse=True)))
        self._field = re.compile(rf"\{{({keys})(?::({_FORMAT}))?\}}|(?m:^)\{{\*\}}(?![^\r\n])")
        self._used: set[str] = set()
        self._texts: list[tuple[str, bool]] = []  # Each text, and whether it is a template's.

    def fill(self, text: str, template: bool = False) -> str:
        """Fill the fields in one pass, so that braces in a value stay text."""
        self._texts.append((text, template))
        return self._field.sub(self._text, text)

    def fill_arguments(self, arguments: Iterable[str]) -> list[str]:
        """Fill each argument; ``{*}`` alone becomes one argument per value."""
        filled: list[str] = []
        for argument in arguments:
            filled += self._all() if argument == "{*}" else [self.fill(argument)]
        return filled

    def warn_of_unfilled(self) -> None:
        """Warn of braces that were left as they are, but seem to be meant as a field."""
        if self._has_fidelity and "fidelity" not in self._used.difference(self.names):
            cure = (
                "Rename that variable."
                if "fidelity" in self.names
                else "Put it in args or a template."
            )
            warnings.warn(
                f"Command does not pass the fidelity on as {{fidelity}}. {cure}", stacklevel=3
            )
        keys = self.names or [str(index) for index in range(len(self._values))]
        unused = [key for at, key in enumerate(keys) if not {key, str(at)} & self._used]
        for text, template in self._texts:
            others = (m for m in _BRACES.finditer(text) if not self._field.match(text, m.start()))
            left = {match[0]: match for match in itertools.islice(others, MAX_CHECKED)}
            # A program may have parameters of its own in braces, as SPICE and Python do.
            own = set(_ASSIGNED.findall(text)) if left else set()
            for field, match in left.items():
                if advice := self._advice(match, unused, match[1] in own, template):
                    warnings.warn(f"Command left {field} as it is. {advice}", stacklevel=3)
                    break

    def _advice(self, match: re.Match[str], unused: list[str], own: bool, template: bool) -> str:
        word, before = match[1].strip(), match.string[max(match.start() - 40, 0) : match.start()]
        suspects = unused if own or before.endswith("$") else self.names
        by_spelling = {_fold(name): name for name in suspects} if self.names else {}
        if word in self._by_key and match[1] == word:
            return "What follows the name is not a Python format, such as :10.4f."
        if match[0] == "{*}":
            return "It must be alone in an argument or on a line." if unused else ""
        if close := get_close_matches(_fold(word), by_spelling, n=1, cutoff=0.8):
            return f"Did you mean {{{by_spelling[close[0]]}}}?"
        if self.names and '"' not in word and set(re.findall(r"\w+", word)) & set(unused):
            return "A field holds the name of one variable, and nothing else."
        is_name = re.fullmatch(r"\w[\w.]*(\[\d+\])?", word) and not own
        in_place_of_a_value = template and re.search(r"(?:[=:,>]|\w[ \t])[ \t]*\Z", before)
        if is_name and (in_place_of_a_value or (unused and not before.endswith("$"))):
            known = ", ".join(self.names[:20]) or f"0 to {len(self._values) - 1}"
            return f"It is none of this point's variables, which are {known}."
        return ""

    def _all(self) -> list[str]:
        self._used.update(map(str, range(len(self._values))))
        return list(map(str, self._values))

    def _text(self, match: re.Match[str]) -> str:
        key, spec = match.groups()
        if key is None:
            return " ".join(self._all())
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
            if any(float(digits) > MAX_WIDTH for digits in re.findall(r"\d+", spec)):
                raise ValueError(f"the limit for a width or a precision is {MAX_WIDTH}")
            return format(value, spec)
        except (ValueError, OverflowError) as error:  # A TypeError ends the run at once.
            raise TypeError(f"Command cannot write {value!r} as {match[0]}: {error}.") from None


class Template:
    """An input file, read once.

    One without fields, or that is not text, is copied exactly. Otherwise only the fields change,
    except that a byte-order mark is dropped and UTF-16 becomes UTF-8: editors add those unasked,
    and few programs can read them. A file that declares its encoding, as XML does, keeps it.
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
        self._label = label
        self._mode = stat.S_IMODE(status.st_mode) | stat.S_IWUSR

    @property
    def data(self) -> bytes:
        """Its bytes as they were read."""
        return self._data

    def write(self, path: Path, fields: Fields) -> None:
        """Write it with its fields filled in."""
        data = self.filled(fields)
        path.parent.mkdir(parents=True, exist_ok=True)
        with no_new_processes() if self._mode & stat.S_IXUSR else contextlib.nullcontext():
            path.write_bytes(data)
        path.chmod(self._mode)

    def filled(self, fields: Fields) -> bytes:
        """Return its bytes with the fields filled in."""
        text, encoding = self._decode(fields.names)
        if _is_binary(text, encoding):
            for name in fields.names or ["0"]:
                if f"{{{name}}}" in text and (len(name) > 2 or len(text) < 2**16):  # not by chance
                    message = f"Command left {{{name}}} as it is: {self._label} is a binary file."
                    warnings.warn(message, stacklevel=3)
            return self._data
        mark = "\ufeff" if text.startswith("\ufeff") else ""
        text = text.removeprefix(mark)
        if (filled := fields.fill(text, template=True)) == text:
            return self._data
        wide = encoding.startswith(("utf-16", "utf-32"))
        if wide and (_declared(text) or "").startswith(("utf-16", "utf-32")):
            filled = mark + filled
        elif wide:
            encoding = _declared(text) or "utf-8"
        try:
            return filled.encode(encoding, _ESCAPE)
        except UnicodeEncodeError as error:
            raise TypeError(
                f"Command cannot write {error.object[error.start]!r} into {self._label}, which is "
                f"in {encoding}. Save it as UTF-8."
            ) from None

    def _decode(self, names: list[str]) -> tuple[str, str]:
        """Return its text and its encoding."""
        if (encoding := encoding_of(self._data)) != "utf-8":
            return self._data.decode(encoding, "replace"), encoding
        text = self._data.decode(encoding, _ESCAPE)
        if not (text.isascii() or _STRAY.search(text)):
            return text, encoding
        declared = _declared(text)
        pages = [declared] if declared and not declared.startswith("utf") else []
        if not (pages or text.isascii()):
            # Nothing else says which code page it is, so the variables' names decide.
            telling = [f"{{{name}" for name in names if not name.isascii()]
            pages = [
                page
                for page in CODE_PAGES[: None if telling else 0]
                if any(map(self._data.decode(page, "replace").__contains__, telling))
            ]
            if not declared and _STRAY.sub("", text).isascii():
                pages.append(CODE_PAGES[0])
        for page in pages:
            with contextlib.suppress(UnicodeError, LookupError):
                if (other := self._data.decode(page, _ESCAPE)).encode(page, _ESCAPE) == self._data:
                    return other, page
        return text, encoding


def _declared(text: str) -> str | None:
    """Return the encoding that a text's first lines name, as in XML or Python."""
    if match := _DECLARED.match(text[:400]):
        with contextlib.suppress(LookupError, ValueError):
            name = codecs.lookup(re.sub("(?i).*ucs-?2|unicode", "utf-16", match[1])).name
            if name.startswith(("utf-16", "utf-32")) or "{a}\\".encode(name) == b"{a}\\":
                return name
    return None


def _is_binary(text: str, encoding: str) -> bool:
    """Tell data from text, which may have a few control characters if it is valid Unicode."""
    controls = len(text) - len(_CONTROL.sub("", text))
    invalid = not encoding.startswith("utf") or _STRAY.search(text)
    return controls > (0 if invalid else len(text) // 10)


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _is_whole(value: float) -> bool:
    return abs(value) <= 2**53 and value == int(value)
