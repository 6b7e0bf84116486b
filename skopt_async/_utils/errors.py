"""Errors and warnings that keep their parts, so that nothing has to read the text of a message.

Most messages are worded to be true for every front, and are plain built-in exceptions. A type
belongs here if the command line needs other words for it than Python does.
"""

from typing import Any

from skopt_async._utils.pickling import message_of


class Explained(Exception):
    """An error of this library whose message says it all, without the name of its type.

    Each subclass also derives from the built-in exception or warning that users catch.

    Parameters
    ----------
    fact : str
        What is wrong, in words that are true for every front.
    *details : str
        The rest of the message: a cure for Python, or what a program printed.
    **data
        The attributes that a subclass declares.

    Attributes
    ----------
    last_words : str
        The line in which an external program said what went wrong, if it did.
    """

    last_words = ""

    def __init__(self, fact: str, *details: str, **data: Any) -> None:
        self.fact = fact
        self.details = [each for each in details if each]
        vars(self).update(data)
        message = fact
        for detail in self.details:
            message += detail if message.endswith("\n") else f" {detail}"
        super().__init__(message)


class BadVariable(Explained, ValueError):
    """A variable is wrongly defined. `fault` is the message from after its `name`."""

    name: Any
    fault: str


class MissingVariable(Explained, ValueError):
    """Earlier results say nothing of one of the variables."""


class Infeasible(Explained, ValueError):
    """The cheap constraints leave nothing to search."""


class Locked(Explained, RuntimeError):
    """Another run has the checkpoint."""


class FailureWarning(Explained, RuntimeWarning):
    """An evaluation has failed, and the run goes on."""


def bad_variable(name: Any, fault: str) -> BadVariable:
    """Return the error for the variable of this name or position in ``bounds``."""
    return BadVariable(f"bounds[{name!r}]{fault}", name=name, fault=fault)


def parts_of(exception: BaseException) -> list[str]:
    """Return an exception's message, in parts if it has them, and then its notes."""
    if isinstance(exception, Explained) and hasattr(exception, "fact"):
        parts = [exception.fact, *exception.details]
    else:  # One that did not survive pickling has only its message.
        parts = [message_of(exception)]
    notes = getattr(exception, "__notes__", None)
    return parts + ([*map(str, notes)] if isinstance(notes, list) else [])


def sentences(*parts: str) -> str:
    """Put each part on a line, with a full stop between two, so they also read well as one line."""
    lines = [part.strip() for part in parts if part.strip()]
    ended = [line if line[-1] in ".:!?" else f"{line}." for line in lines[:-1]]
    return "\n".join([*ended, *lines[-1:]])


def abridged(text: str, length: int) -> str:
    """Leave out the middle of a long text. Its end often says most, as a program's output does."""
    if len(text) <= length:
        return text
    return f"{text[: length // 2]} ... {text[-(length // 2) :]}"
