"""Turn Ctrl-C and SIGTERM into exceptions, at moments when no result can be lost."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any, Self

from skopt_async._utils.keeper import JOB_SIGNALS


class Signals:
    """A context that stands in front of the handlers of Ctrl-C and of a scheduler's signals.

    A handler of the user's own is still called. With none, SIGTERM raises SystemExit. Outside
    the main thread, where Python delivers no signal, this does nothing.

    Attributes
    ----------
    count : int
        How many signals have come.
    """

    def __init__(self) -> None:
        self.count = 0
        self._pid = os.getpid()
        self._previous: dict[int, Any] = {}
        self._waiting: list[int] | None = None
        self._raised: BaseException | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in JOB_SIGNALS:
                handler = signal.getsignal(number)
                if callable(handler) or (number, handler) == (signal.SIGTERM, signal.SIG_DFL):
                    self._previous[number] = handler
                    signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Put off any signal until the end of a short block."""
        self._waiting = waiting = list[int]()
        try:
            yield
        finally:
            self._waiting = None
            for number in waiting:
                self._handle(number, None)

    def check(self) -> None:
        """Raise again what a handler raised, since an objective in this thread catches all."""
        if self._raised is not None:
            raise self._raised

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:  # a fork, such as a pool's worker, has inherited this
            self.__exit__()
            signal.raise_signal(number)
            return
        self.count += 1
        if self._waiting is not None:
            self._waiting.append(number)
            return
        try:
            if not callable(handler := self._previous[number]):
                raise SystemExit(128 + number)
            handler(number, frame)
        except BaseException as exception:
            self._raised = exception
            raise
