"""An ask/tell adapter for a routine that calls its function itself."""

import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

Routine = Callable[[Callable[[Any], Any]], Any]

_STOP = object()


class _Stopped(BaseException):
    """Unwinds the routine. It is no `Exception`, which the routine might catch."""


class AskTellAdapter:
    """Runs ``routine(call)`` in a thread that works only while its owner waits for it.

    The state is the routine and the answers so far. The thread is started from them when it is
    needed, so the object can be closed, copied and pickled at any time.
    """

    def __init__(self, routine: Routine) -> None:
        self.routine = routine
        self.answers: list[Any] = []
        self._thread: _Thread | None = None

    def question(self) -> Any:
        """Return the argument of the call that is unanswered, or None if the routine has ended."""
        if self._thread is None:
            self._thread = _Thread(self.routine)
            self._stop = weakref.finalize(self, self._thread.inbox.put, _STOP)
            self._sent, self._asked, self._question = 0, False, None
        try:
            while not self._asked or (
                self._question is not None and self._sent < len(self.answers)
            ):
                if self._asked:
                    self._thread.inbox.put(self.answers[self._sent])
                    self._sent += 1
                self._question, self._asked = self._thread.outbox.get(), True
                if isinstance(self._question, BaseException):
                    raise self._question
        except BaseException:  # Ctrl-C too: what the thread has been sent is then unknown
            self.close()
            raise
        return self._question

    def close(self) -> None:
        """End the thread."""
        if self._thread is not None:
            thread, self._thread = self._thread, None
            self._stop()
            thread.join(timeout=1)  # it ends at its next call, which a busy routine may delay

    def __getstate__(self) -> dict[str, Any]:
        return {"routine": self.routine, "answers": self.answers, "_thread": None}


class _Thread(threading.Thread):
    def __init__(self, routine: Routine) -> None:
        super().__init__(name="skopt_async LocalSearch", daemon=True)
        self.routine = routine
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        self.outbox: SimpleQueue[Any] = SimpleQueue()
        self.start()

    def run(self) -> None:
        try:
            self.routine(self._call)
            self.outbox.put(None)
        except BaseException as error:
            self.outbox.put(error)

    def _call(self, question: Any) -> Any:
        self.outbox.put(question)
        if (answer := self.inbox.get()) is _STOP:
            self.inbox.put(_STOP)  # for any call that the routine makes while it unwinds
            raise _Stopped
        return answer
