"""How an external program fails, and what it said about that."""

import re
from typing import BinaryIO

from skopt_async._command.text import read_tail
from skopt_async._utils.errors import Explained

QUOTED = 2000  # An error shows this many bytes from the end of a stream.

# What a language's runtime prints after the program's own message. Frames of a stack are indented
# by more than the one space with which Fortran begins every line.
_EPILOGUE = re.compile(
    r"\t|\s\s|#\d|Error termination|Backtrace|Could not print backtrace|Note: The following float"
    r"|(ERROR )?STOP\s*\d*$|Execution halted|Calls: |Image +PC|\S+ +[\dA-F]{16} "
    r"|Node\.js v\d|note: run with `RUST_BACKTRACE"
)
_WORD = re.compile(r"[^\W\d]{2}")


class ProgramFailed(Explained, RuntimeError):
    """The program exited with an error, or was killed."""


class MissingOutput(Explained, FileNotFoundError):
    """The program did not write its output file."""


class UnreadableOutput(Explained, ValueError):
    """The output does not hold the value."""


class Tail:
    """The end of what a program wrote to a stream or a file. It is false if that is blank."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self._name = name
        self._text = read_tail(file, QUOTED).strip()

    def __bool__(self) -> bool:
        return bool(self._text)

    @property
    def quote(self) -> str:
        """All of it, as a part of a message."""
        return f"The end of {self._name}:\n{self._text}\n" if self._text else ""

    @property
    def last_words(self) -> str:
        """The last line that is the program's own, and neither its runtime's nor a bare result."""
        for line in reversed(self._text.splitlines()):
            is_result = self._name != "stderr" and not _WORD.search(line)
            if line.strip() and not is_result and not _EPILOGUE.match(line):
                return line.strip()
        return ""
