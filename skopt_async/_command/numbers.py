"""Find the value in what a program printed.

A value that is there but cannot be used is an error or NaN. It is never passed over, since the
number before it would look like a result.
"""

import math
import re
import reprlib
from collections import deque
from collections.abc import Iterable
from typing import Any

_MINUS = "\u2212\u2013"  # Typeset text has these for a minus.
_SIGN = f"[-+{_MINUS}]"
_LETTER = "[A-Za-z_\u00b5\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u024f\u0370-\u052f]"
_GROUPING = "'\u2019_\u00a0\u2009\u202f"
# Fortran has D and Q for E, may leave a blank for +, and drops the letter before three digits.
_NUMBER = rf"""
    (?: (?: \d+\.\d* | \.\d+ )
        (?: [EeDdQq]{_SIGN}?\d+ | [ED][ ]\d\d\b | [-+]\d{{3}}(?![\d.]) )?
      | \d+ (?: [EeDdQq]{_SIGN}?\d+ )? )"""
_NOT_FINITE = (
    rf"{_SIGN}?(?:1[.,]\#[A-Z]+\d*|\u221e"
    rf"|(?<!{_LETTER})(?:(?i:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?)|NA)(?!\w))"
)
_OVERFLOW = r"\*{2,}"
_TOKEN = re.compile(
    rf"""
      (?P<not_finite> {_NOT_FINITE} )
    | ^[ \t]* (?P<stars>\*{{2,}})
      (?=[^*\n]{{0,99}}[A-Za-z][^*\n]{{0,99}}[^*=:\s][ \t]*(?P=stars)[ \t]*$)
      (?P<heading>[^*\n]*) \*+                                      # *** a heading ***
    | \*{{33,}} | \.{{2,}}                                          # a rule; dots that lead on
    | (?P<overflow> {_OVERFLOW} )
    | \d{{4}}-\d\d-\d\d | T?\d\d?:\d\d:\d\d(?:[.,]\d+)?(?:[-+]\d\d:?\d\d)?      # a date; a time
    | 0[xX][0-9A-Fa-f]+(?![\w.]) | [vV]\d+(?:\.\d+)+                # an address; a version
    | (?<=[\d.][ ])1/(?={_LETTER}) | (?<=[\[(])1/(?={_LETTER})      # the 1 of the unit 1/s
    | (?: {_LETTER}+ (?:\d+(?!\.?\d){_LETTER}*)* | [)\]](?=\^|\*\*\d) )      # a word or a unit,
      (?: (?:\^|\*\*) [({{]? {_SIGN}? \d+ (?:[./]\d+)? | {_SIGN}\d(?!\d|[.,]\d) )?  # and its power
    | (?P<number> {_SIGN}? (?:(?<![^\s=:+-]),)? {_NUMBER}
        (?: [,{_GROUPING}] (?=\d) {_NUMBER} | \.\d+ | (?:\^|\*\*) [({{]? {_SIGN}? \d+ )*
        (?:-(?!\S))? )
    """,
    re.VERBOSE | re.MULTILINE,
)
_PLAIN = re.compile(rf"{_SIGN}?{_NUMBER}", re.VERBOSE)
_DECIMAL_COMMA = re.compile(rf"{_SIGN}?(\d*|[1-9]\d{{0,2}}([.{_GROUPING}]\d{{3}})+),\d+(\D.*)?")
_THOUSANDS = re.compile(rf"{_SIGN}?[1-9]\d{{0,2}}(,\d{{3}})+(\.\d*)?")
_EMPTY = re.compile(
    r"""
      (?<![-=<>!])= [ \t]* (?:None|null|""|'')? [ \t]* $      # cost =
    | (?:(?<!:): | ,) \s* \Z                                  # cost: or 7, at the very end
    | ": \s* (?:null|"") \s* \}[\s\]}]* \Z                    # the last field of JSON
    """,
    re.VERBOSE | re.MULTILINE,
)
_ADVICE = "If that is not the value, say where it is with parse."


def last_number(text: str, starts: range | None = None) -> float | None:
    """Return the last number in a text, or None if it has none.

    Raises ValueError if it is there but cannot be read.
    """
    token = _last_token(text, starts)
    return None if token is None else _value(token)


def last_field(text: str, starts: range | None = None) -> float | None:
    """Return the last number in a program's whole output, unless an empty field follows it."""
    if (token := _last_token(text, starts)) is None:
        return None
    value = _value(token)
    cut_short = starts is not None and starts.stop < len(text)  # More output follows this window.
    empty = _EMPTY.search(text, token.end())
    if empty and not (cut_short and empty.end() == len(text)):
        line = text[text.rfind("\n", 0, empty.start()) + 1 : empty.end()].strip()
        raise ValueError(f"The last field is empty, in {line[-80:]!r}. {_ADVICE}")
    return value


def _last_token(text: str, starts: range | None) -> re.Match[str] | None:
    lowered = text.lower()
    hints = (*"0123456789", "**", "nan", "inf")
    if text.isascii() and "NA" not in text and not any(hint in lowered for hint in hints):
        return None  # This test is a hundred times quicker than the search.
    values = (
        token
        for token in _TOKEN.finditer(text)
        if token.lastgroup and (not token["heading"] or last_number(token["heading"]) is not None)
    )
    return _last(values, starts)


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
        self.name, self.source = name, given.pattern
        self._regex = re.compile(_admit_failures(given), given.flags | re.MULTILINE)

    def last_number(self, text: str, starts: range | None = None) -> float | None:
        """Return the number in the last match, or None if nothing matches."""
        match = _last(self._regex.finditer(text), starts)
        if match is None:
            return None
        found = match[1] or ""
        whole = _TOKEN.match(text, max(match.start(1), 0))
        cut = whole and whole["number"] and whole.end() > match.end() == match.end(1)
        if whole and cut and not (whole[0].startswith(f"{found},") and "." in found):
            _value(whole)  # This raises for a decimal comma, which explains the cut better.
            if whole[0] != f"{found}." and "," not in whole[0]:
                raise ValueError(
                    rf"{self.name} took {found!r} out of the number {whole[0]!r}. Use (\S+)."
                )
        if (value := last_number(found)) is None:
            raise ValueError(f"{self.name} found {reprlib.repr(found)}, which is not a number.")
        return value


def _admit_failures(given: re.Pattern[str]) -> str:
    """Let the group match NaN and overflow too, or a pattern for digits would pass them over."""
    source = given.pattern
    for opening in re.finditer(r"\((?:\?P<\w+>|(?!\?))", source):
        before, after = source[: opening.start()], source[opening.end() :]
        try:
            is_the_group = not re.compile(f"{before}(?:{after}", given.flags).groups
        except re.error:
            continue
        if is_the_group:
            return rf"{before}{opening[0]}(?:{_NOT_FINITE}|{_OVERFLOW})|{after}"
    return source


def _last(matches: Iterable[re.Match[str]], starts: range | None) -> re.Match[str] | None:
    last = deque((each for each in matches if starts is None or each.start() in starts), maxlen=1)
    return last[0] if last else None


def _value(token: re.Match[str]) -> float | None:
    text = token[0]
    if token["heading"]:
        return last_number(token["heading"])
    if token["overflow"]:
        raise ValueError(f"The value is {text}: it overflowed its field in the output. {_ADVICE}")
    if token["not_finite"]:
        infinite = "inf" in text.lower() or "\u221e" in text
        return (-math.inf if text[0] in f"-{_MINUS}" else math.inf) if infinite else math.nan
    if _THOUSANDS.fullmatch(text) or (
        _DECIMAL_COMMA.fullmatch(text) and text.count(",") == 1 and "." not in text.split(",")[1]
    ):
        raise ValueError(
            f"The value {text!r} seems to have a decimal comma or a thousands separator. Make the "
            "program print a decimal point, for instance with LC_ALL=C, or read it with parse."
        )
    field = text.rpartition(",")[2]  # It may be a row of comma-separated values.
    if not _PLAIN.fullmatch(field):
        raise ValueError(f"The value {reprlib.repr(text)} is not a plain number. {_ADVICE}")
    field = re.sub(f"[{_MINUS}]", "-", field).replace(" ", "+")
    return float(re.sub(r"[DdQq]|(?<=[\d.])(?=[-+])", "e", field))
