"""Find the value in what a program printed.

A value that is there but cannot be used is an error or NaN. It is never passed over, since the
number before it would look like a result.
"""

import contextlib
import math
import re
import reprlib
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from skopt_async._command.errors import UnreadableOutput
from skopt_async._command.tokens import (
    GAP,
    GROUPING,
    MINUS,
    MISSING,
    NO_VALUE,
    NOT_FINITE,
    NUMBER,
    OVERFLOW,
    SHORT_VERSION,
    SIGN,
    TOKEN,
    UNFINISHED,
)

QUOTED_CHARACTERS = 80  # A message shows this much of a line on each side of a value.
MAX_ROW = 10_000  # characters of a line with several values

_PLAIN = re.compile(rf"{SIGN}?{NUMBER}", re.VERBOSE)
_DECIMAL_COMMA = re.compile(rf"{SIGN}?(\d*|[1-9]\d{{0,2}}([.{GROUPING}]\d{{3}})+),\d++(\D.*)?")
_THOUSANDS = re.compile(rf"{SIGN}?[1-9]\d{{0,2}}(,\d{{3}})+(\.\d*)?")
# As in "solver-2.1", unless a unit follows or the word names a result.
_PERHAPS_VERSION = re.compile(
    rf"(?<=[a-z]{{3}})(?<!cost|loss|rror|alue|sult|core)-{SHORT_VERSION}(?![ ]?[\w%])", re.I
)
_ADVICE = "If that is not the value, say where it is with parse."


class Found(float):
    """A number with the line in which it was found."""

    line: str


def last_number(text: str, starts: range | None = None) -> Found | None:
    """Return the last number in a text, or None if it has none.

    Raises ValueError if it cannot be read, or if a missing value follows it.
    """
    if (token := _last_token(text, starts)) is None:
        return None
    value = _found(_value(token), token)
    _refuse_missing(MISSING, text, token.end(), starts)
    return value


def last_field(text: str, starts: range | None = None) -> Found | None:
    """Do the same for a window of a program's whole output, which must not end in mid-field."""
    value = last_number(text, starts)
    if starts is None or starts.stop == len(text):
        if value is None and starts and starts.start:  # An earlier window may have a number.
            _refuse_missing(MISSING, text, starts.start, starts)
        _refuse_missing(UNFINISHED, text, 0, None)
    return value


def read_word(word: str) -> float:
    """Return the number that a word is as a whole, as Fortran or C may print it."""
    if not (token := TOKEN.fullmatch(word.strip())) or not token.lastgroup or "," in word:
        raise ValueError(f"{reprlib.repr(word)} is not a number")
    return math.nan if token["overflow"] else _value(token)


def last_row(line: str, count: int, source: str) -> list[float]:
    """Return the numbers of a line, which must be `count`, lest a counter be taken for a value."""
    fields = re.split(r"[\s,;]+", line[-MAX_ROW:])
    # A field may hold several, as when a minus fills the gap between two columns.
    numbers = [_value(token) for field in fields for token in _tokens(field)]
    if len(numbers) != count or len(line) > MAX_ROW:
        raise UnreadableOutput(
            f"The last line of {source}, {line[-2 * QUOTED_CHARACTERS :]!r}, does not hold just "
            f"{count} numbers. Give parse a list with a regular expression for each objective."
        )
    if tokens := list(_tokens(line)):
        _refuse_missing(MISSING, line, tokens[-1].end(), None)
        if GAP.search(line, tokens[0].end(), tokens[-1].start()):
            raise UnreadableOutput(
                f"A field is empty, in {line[-2 * QUOTED_CHARACTERS :]!r}. {_ADVICE}"
            )
    return numbers


def _refuse_missing(signs: re.Pattern[str], text: str, after: int, starts: range | None) -> None:
    for match in signs.finditer(text, after):
        if match.lastgroup != "harmless" and (starts is None or match.start() < starts.stop):
            raise UnreadableOutput(f"The last field is empty, in {_line(match)!r}. {_ADVICE}")


def _last_token(text: str, starts: range | None) -> re.Match[str] | None:
    lowered = text.lower()
    hints = (*"0123456789", "**", "nan", "inf")
    if text.isascii() and "NA" not in text and not any(hint in lowered for hint in hints):
        return None  # This test is a hundred times quicker than the search.
    return _last(_tokens(text), starts)


def _tokens(text: str) -> Iterator[re.Match[str]]:
    """Yield the tokens that are values."""
    for token in TOKEN.finditer(text):
        if token.lastgroup and (not token["heading"] or last_number(token["heading"]) is not None):
            yield token


class Pattern:
    """A user's regular expression, whose one group holds the value."""

    def __init__(self, name: str, pattern: Any) -> None:
        try:
            given = re.compile(pattern)
        except re.error as error:
            raise ValueError(f"{name}={pattern!r} is not a regular expression: {error}.") from None
        if given.groups != 1 or not isinstance(given.pattern, str):
            raise ValueError(
                rf'{name} must be text with one group round the value, as in r"cost = (\S+)"; '
                f"got {pattern!r}. Write other groups as (?:...)."
            )
        self.name = name
        self.source = source = given.pattern
        flags = given.flags | re.MULTILINE
        label, opening, rest = _split_at_group(given)
        # A pattern for digits would pass over a line without them, and take an earlier one.
        failures = f"(?:{NOT_FINITE}|{OVERFLOW})"
        self._regex = re.compile(f"{label}{opening}{failures}|{rest}" if opening else source, flags)
        self._missing = None
        if re.search(r"[\w=:]", re.sub(r"\\[A-Za-z]|\[.*?\]|\(\?\w*:?|\{.*?\}", "", label)):
            nothing = rf"(?x:[ \t]*+(?:{NO_VALUE}|(?=$|[,;])(?!\s*+{SIGN}?\.?\d))" + "\n)"
            with contextlib.suppress(re.error):  # The group may be inside another.
                self._missing = re.compile(label + nothing, flags)

    def last_number(self, text: str, starts: range | None = None) -> Found | None:
        """Return the number in the last match, or None if nothing matches."""
        match = _last(self._regex.finditer(text), starts)
        if self._missing is not None:
            after = match.end() if match else 0 if starts is None else starts.start
            _refuse_missing(self._missing, text, after, starts)
        if match is None:
            return None
        found = match[1] or ""
        whole = TOKEN.match(text, max(match.start(1), 0))
        cut = whole and whole["number"] and whole.end() > match.end() == match.end(1)
        if whole and cut and not (whole[0].startswith(f"{found},") and "." in found):
            _value(whole)  # This raises for a decimal comma, which explains the cut better.
            if whole[0] != f"{found}." and "," not in whole[0]:
                raise UnreadableOutput(
                    rf"{self.name} took {found!r} out of the number {whole[0]!r}. Use (\S+)."
                )
        if (value := last_number(found)) is None:
            raise UnreadableOutput(
                f"{self.name} found {reprlib.repr(found)}, which is not a number."
            )
        return _found(value, match)


def _split_at_group(given: re.Pattern[str]) -> tuple[str, str, str]:
    """Return what comes before a pattern's one group, the group's opening, and the rest."""
    source = given.pattern
    for opening in re.finditer(r"\((?:\?P<\w+>|(?!\?))", source):
        before = source[: opening.start()]
        after = source[opening.end() :]
        try:
            is_the_group = not re.compile(f"{before}(?:{after}", given.flags).groups
        except re.error:
            continue
        if is_the_group:
            return before, opening[0], after
    return "", "", ""


def _last(matches: Iterable[re.Match[str]], starts: range | None) -> re.Match[str] | None:
    last = deque((each for each in matches if starts is None or each.start() in starts), maxlen=1)
    return last[0] if last else None


def _line(match: re.Match[str]) -> str:
    start, end = match.span()
    before = match.string[max(start - QUOTED_CHARACTERS, 0) : start].rpartition("\n")[2]
    after = match.string[end : end + QUOTED_CHARACTERS].partition("\n")[0]
    return f"{before}{match[0][: 2 * QUOTED_CHARACTERS]}{after}".strip()


def _found(value: float, match: re.Match[str]) -> Found:
    found = Found(value)
    found.line = _line(match)
    return found


def _value(token: re.Match[str]) -> float:
    text = token[0]
    if token["heading"] and (value := last_number(token["heading"])) is not None:
        return value
    if token["row"] or _PERHAPS_VERSION.match(token.string, token.start()):
        raise UnreadableOutput(
            f"The last number in {_line(token)!r} may be the value, or part of a "
            f"{'time' if token['row'] else 'name'}. Say where the value is with parse."
        )
    if token["overflow"]:
        raise UnreadableOutput(
            f"The value is {text}: it overflowed its field in the output. {_ADVICE}"
        )
    if token["not_finite"]:
        infinite = "inf" in text.lower() or "\u221e" in text
        return (-math.inf if text[0] in f"-{MINUS}" else math.inf) if infinite else math.nan
    if _THOUSANDS.fullmatch(text) or (
        _DECIMAL_COMMA.fullmatch(text) and text.count(",") == 1 and "." not in text.split(",")[1]
    ):
        raise UnreadableOutput(
            f"The value {text!r} seems to have a decimal comma or a thousands separator. Make the "
            "program print a decimal point, for instance with LC_ALL=C, or read it with parse."
        )
    field = text.rpartition(",")[2]  # It may be a row of comma-separated values.
    if not _PLAIN.fullmatch(field):
        raise UnreadableOutput(f"The value {reprlib.repr(text)} is not a plain number. {_ADVICE}")
    field = re.sub(f"[{MINUS}]", "-", field).replace(" ", "+")
    return float(re.sub(r"[DdQq]|(?<=[\d.])(?=[-+])", "e", field))
