"""Read text in whatever encoding a program or an editor left it, in bounded memory."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import BinaryIO

WINDOW = 2**20  # This many bytes are searched at a time.
OVERLAP = 2**16  # Two windows share this many bytes, so that no match is cut in both.
MAX_LINE = 2**16  # This many characters are kept of a line that is still being printed.
# What programs save in when it is not Unicode. Nothing in a file says which, so the words
# that it should hold decide. UTF-8 is for a file with a stray byte.
CODE_PAGES = (
    "cp1252",
    "utf-8",
    "cp1250",
    "cp1251",
    "cp1253",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def encoding_of(head: bytes) -> str:
    """Name the encoding of a text from its first bytes."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:256:2], head[1:256:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 0 not in letters:
            return encoding
    return "utf-8"


def decoder(encoding: str) -> codecs.IncrementalDecoder:
    """Return a decoder that never raises. Stray bytes in UTF-8 are kept, as surrogates."""
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    return codecs.getincrementaldecoder(encoding)(errors)


def read_tail(file: BinaryIO, size: int) -> str:
    """Return the last `size` bytes of a file, or all of it, as plain text."""
    end = file.seek(0, os.SEEK_END)
    text = _read(file, end - size, end)
    return text if end <= size else text.partition("\n")[2] or text


def read_backwards(file: BinaryIO) -> Iterator[tuple[str, range]]:
    """Yield a file as windows of plain text, the last first, each with where a match may start."""
    size = end = file.seek(0, os.SEEK_END)
    edge = OVERLAP // 8  # This counts characters, which take up to four bytes.
    while True:
        start = end - WINDOW
        text = _read(file, start, end)
        yield text, range(edge if start > 0 else 0, len(text) - (edge if end < size else 0))
        if start <= 0:
            return
        end = start + OVERLAP


class Follower:
    """Reads the lines of a file that is still being written."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._unfinished = file, ""
        self._decoder: codecs.IncrementalDecoder | None = None

    def lines(self, last: bool) -> Iterator[str]:
        """Yield the lines that are new; if this is the `last` call, an unfinished one too."""
        size = os.fstat(self._file.fileno()).st_size
        if size < 2 and not last:  # One byte does not show the encoding.
            return
        while data := self._file.read(min(max(size - self._file.tell(), 0), WINDOW)):
            self._decoder = self._decoder or decoder(encoding_of(data))
            *lines, rest = _plain(self._unfinished + self._decoder.decode(data)).split("\n")
            self._unfinished = rest[-MAX_LINE:]
            yield from filter(None, lines)
        if last and self._unfinished:
            yield self._unfinished


def _read(file: BinaryIO, start: int, end: int) -> str:
    file.seek(0)
    encoding = encoding_of(file.read(256))
    start = file.seek(max(start, 0) // 4 * 4)  # This never splits a wide character.
    return _plain(decoder(encoding).decode(file.read(end - start), final=True))


def _plain(text: str) -> str:
    """Drop byte-order marks and colours, unify line ends, and read stray bytes as cp1252."""
    if not text.isascii():
        text = _STRAY_BYTES.sub(_as_western, text).replace("\ufeff", "")
    if "\x1b" in text:
        text = _COLOURS.sub("", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
