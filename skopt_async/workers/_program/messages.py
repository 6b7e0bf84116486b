"""Filter warnings and log records in a worker as at home, and show them at home."""

import contextlib
import copyreg
import functools
import logging
import math
import os
import pickle
import sys
import threading
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from skopt_async._utils.pickling import portable_info


@dataclass(frozen=True)
class Message:
    """A log record or a warning on its way home. It travels among the events."""

    data: bytes


def without_messages(events: Iterable[Any]) -> list[Any]:
    """At home, show the messages among some events, and return the rest."""
    rest = []
    for event in events:
        if isinstance(event, Message):
            show, fields = pickle.loads(event.data)
            show(**fields)
        else:
            rest.append(event)
    return rest


# Sending

_Sender = Callable[[Message], bool]
_sender: ContextVar[_Sender] = ContextVar("skopt_async_sender")
_main_senders: list[_Sender] = []  # Threads that the objective starts use the main thread's.


@contextlib.contextmanager
def sending(send: Callable[[Any], object]) -> Iterator[None]:
    """Send this evaluation's messages with a function."""
    pid = os.getpid()

    def sender(message: Message) -> bool:
        if os.getpid() == pid:  # A fork that the objective made must not send.
            send(message)
        return os.getpid() == pid

    with contextlib.ExitStack() as stack:
        stack.callback(_sender.reset, _sender.set(sender))
        if threading.current_thread() is threading.main_thread():
            _main_senders.append(sender)
            stack.callback(_main_senders.pop)
        yield


def _send(show: Callable[..., None], **fields: Any) -> bool:
    """Have a function called at home. Say whether that was possible."""
    sender = _sender.get(next(reversed(_main_senders), None))
    return sender is not None and sender(Message(pickle.dumps((show, fields))))


# Warnings


def read_filters() -> list[tuple[Any, ...]]:
    """Return the warning filters, with a name for each category."""
    return [
        (action, text, _name(category), module, line)
        for action, text, kinds, module, line in warnings.filters
        for category in (kinds if isinstance(kinds, tuple) else [kinds])
    ]


def apply_filters(filters: list[tuple[Any, ...]], undo: contextlib.ExitStack) -> None:
    """Use filters from `read_filters`, and send home the warnings that they let through."""
    undo.enter_context(warnings.catch_warnings())
    warnings.resetwarnings()
    warnings.filters[:] = [  # type: ignore[index]
        (action, text, _category(*name), module, line)
        for action, text, name, module, line in filters
    ]
    warnings.showwarning = functools.partial(_send_warning, warnings.showwarning)


class _NamedCategory(type):
    """Matches a category by name, since importing it could cost a worker all of scipy."""

    def __subclasscheck__(cls, other: type) -> bool:
        return any(_name(each) == _name(cls) for each in other.__mro__)


def _name(category: type) -> tuple[str, str]:
    return category.__module__, category.__name__


@functools.cache
def _category(module: str, name: str) -> type:
    if module == "builtins" and hasattr(sys.modules[module], name):
        return getattr(sys.modules[module], name)
    return _NamedCategory(name, (Warning,), {"__module__": module})


# scikit-learn pickles the filters for its own workers.
copyreg.pickle(_NamedCategory, lambda category: (_category, _name(category)))  # type: ignore


def _send_warning(
    show_here: Any, message: Any, category: type, filename: str, lineno: int, *rest: Any
) -> None:
    frames = (each for each, _ in traceback.walk_stack(None) if each.f_code.co_filename == filename)
    module = next((frame.f_globals.get("__name__") for frame in frames), None) or filename
    where = {"filename": filename, "lineno": lineno, "module": module}
    if not _send(_show_warning, text=str(message), kind=portable_info({0: category}), **where):
        show_here(message, category, filename, lineno, *rest)


_shown: defaultdict[str, dict[Any, Any]] = defaultdict(dict)  # It stops repeats between workers.


def _show_warning(text: str, kind: dict[int, Any], filename: str, lineno: int, module: str) -> None:
    category = kind[0] if isinstance(kind[0], type) else UserWarning
    with contextlib.suppress(Exception):  # It was not an error where it was made.
        warning: Warning = Warning.__new__(category, text)
        warnings.warn_explicit(warning, category, filename, lineno, module, _shown[module])


# Log records


def read_loggers() -> dict[str, dict[str, Any]]:
    """Return each logger's settings. As ``handlers`` they hold the lowest level that is handled."""
    root = logging.getLogger()
    return {
        logger.name: {
            "level": logger.level,
            "propagate": logger.propagate,
            "disabled": logger.disabled,
            "handlers": min(map(_level, logger.handlers), default=None),
        }
        for logger in (root, *root.manager.loggerDict.values())
        if isinstance(logger, logging.Logger)
    }


def _level(handler: logging.Handler) -> float:
    return math.inf if isinstance(handler, logging.NullHandler) else handler.level


def apply_loggers(loggers: dict[str, dict[str, Any]], undo: contextlib.ExitStack) -> None:
    """Use settings from `read_loggers`. A logger with handlers at home sends its records there."""
    root = logging.getLogger()
    untouched = {"level": 0, "propagate": True, "disabled": False, "handlers": None}
    undo.callback(root.setLevel, root.level)  # It also clears every logger's cache of levels.
    for name, settings in loggers.items():
        if settings != untouched or name == root.name or name in root.manager.loggerDict:
            logger, level = logging.getLogger(name), settings["handlers"]
            undo.callback(vars(logger).update, {key: getattr(logger, key) for key in settings})
            handlers = [] if level is None else [_Forwarder(logger, level)]
            vars(logger).update(settings, handlers=handlers)
    root.setLevel(root.level)


class _Forwarder(logging.Handler):
    """Stands for all the handlers that one logger has at home."""

    def __init__(self, logger: logging.Logger, level: Any) -> None:
        super().__init__()
        self.level, self._logger, self._replaced = level, logger.name, logger.handlers

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self.format(record)  # This sets `message` and `exc_text`.
            fields = vars(record) | {"msg": record.message, "args": None, "exc_info": None}
            if not _send(_show_record, logger=self._logger, fields=portable_info(fields)):
                _handle(record, self._replaced or filter(None, [logging.lastResort]))
        except Exception:
            self.handleError(record)


def _show_record(logger: str, fields: dict[str, Any]) -> None:
    record = logging.makeLogRecord(fields)
    origin = logging.getLogger(record.name)
    if record.levelno > origin.manager.disable and origin.filter(record):
        _handle(record, logging.getLogger(logger).handlers)


def _handle(record: logging.LogRecord, handlers: Iterable[logging.Handler]) -> None:
    for handler in handlers:
        if record.levelno >= handler.level:
            handler.handle(record)
