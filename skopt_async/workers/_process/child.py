"""One supervised process that evaluates one task at a time: both ends of its pipe.

The child says that it listens, gets the objective, and says that it is ready. From then on it
gets a task, and sends its messages and events. It is not started by multiprocessing,
which imports the user's script again, refuses to run in a daemon, and leaves a process behind.
"""

import contextlib
import multiprocessing.connection as pipes
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any

from skopt_async._utils.keeper import SIGNAL_DELAY
from skopt_async._utils.processes import Keeper, describe_exit
from skopt_async.workers._base import MAX_MESSAGES
from skopt_async.workers._events import Event, Failed, Finished, Started
from skopt_async.workers._program.home import process_name
from skopt_async.workers._shipping import unpack

EXIT_SECONDS = 0.5  # An idle child gets this long to exit, and a keeper as long again to kill.

# Before Python 3.13, Windows waits on at most 63 handles at once.
MAX_HANDLES = 60 if sys.platform == "win32" and sys.version_info < (3, 13) else sys.maxsize
POLL_SECONDS = 0.001  # With more than that, they are polled in groups this often.

_LISTENING = "listening"


class Child(Keeper):
    """The parent's end. Nothing here waits for the child to start or to evaluate.

    Parameters
    ----------
    packed : bytes
        From `pack`.
    env : mapping
        The child's whole environment.
    slot : int
        The slot whose tasks it is for.

    Attributes
    ----------
    task_id : int or None
        The task that it has been given and has not ended.
    alive : bool
        Once this is false, give it to `close_all` and make another.
    """

    def __init__(self, packed: bytes, env: Mapping[str, str], slot: int) -> None:
        self.slot = slot
        self.task_id: int | None = None
        self.alive = True
        self._packed = packed
        self._name: str | None = None  # The child sends its name when it is ready.
        self._events: list[Event] = []
        self._pipe, theirs = pipes.Pipe()
        flags = ["-P", f"-Xutf8={sys.flags.utf8_mode}", *["-O"] * sys.flags.optimize]
        with theirs:
            handle = theirs.fileno()
            if sys.platform == "win32":
                os.set_handle_inheritable(handle, True)
                inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
                super().__init__(*flags, env=env, startupinfo=inherited)
            else:
                super().__init__(*flags, env=env, pass_fds=[handle])
        self.call(serve, handle)

    def submit(self, id: int, packed_task: bytes) -> None:
        """Hand over a task from `pack_task`, which starts as soon as the child is ready."""
        self.task_id, self._packed_task = id, packed_task
        self._begin()

    def is_free(self) -> bool:
        """Say whether it can take a task, which must not be blamed for an earlier death."""
        return self.task_id is None and self.alive and self.process.poll() is None

    def read(self, ready: bool) -> list[Event]:
        """Return the events so far, given whether the pipe has any. A death gives `Failed`."""
        try:
            for _ in range(MAX_MESSAGES if ready else 0):
                self._receive(self._pipe.recv())
                if self.task_id is None or not self._pipe.poll():
                    break
            if not ready and self.process.poll() is not None and not self._pipe.poll():
                self._died()
        except (EOFError, OSError):
            self._died()
        events, self._events = self._events, []
        return events

    def kill(self) -> None:
        """Have the child and all its descendants killed, without waiting for that."""
        self.task_id, self.alive = None, False
        self._events.clear()
        self.release()

    def _begin(self) -> None:
        if self.task_id is None or self._name is None:
            return
        self._events.append(Started(self.task_id, self._name))
        with contextlib.suppress(OSError):  # `read` will find that it has died.
            self._pipe.send_bytes(self._packed_task)

    def _receive(self, message: Any) -> None:
        if message == _LISTENING:
            self._pipe.send_bytes(self._packed)
        elif isinstance(message, str):
            self._name = message
            self._begin()
        else:
            self._events.append(message)
            if isinstance(message, Finished):
                self.task_id = None

    def _died(self) -> None:
        code = self.wait(EXIT_SECONDS + SIGNAL_DELAY)
        if self.task_id is not None:
            when = "died" if self._name else "died while starting"
            cause = "its pipe was closed" if code is None else describe_exit(code)
            self._events.append(Failed(self.task_id, f"The worker process {when}: {cause}."))
        self.task_id, self.alive = None, False


def wait_for(children: Iterable[Child], timeout: float) -> list[Event]:
    """Wait until any of the children has something to say, and return all their events."""
    by_pipe = {child._pipe: child for child in children if child.alive}
    if any(child._events for child in by_pipe.values()):
        timeout = 0
    ready = _wait(list(by_pipe), timeout)
    quiet = timeout > 0 and not ready  # A child may have died with its pipe still open.
    events = []
    for pipe, child in by_pipe.items():
        if quiet or child._events or pipe in ready:
            events += child.read(pipe in ready)
    return events


def _wait(listened: list[Any], timeout: float) -> set[Any]:
    if len(listened) <= MAX_HANDLES:
        return set(pipes.wait(listened, timeout))
    groups = [listened[at : at + MAX_HANDLES] for at in range(0, len(listened), MAX_HANDLES)]
    deadline = time.monotonic() + timeout
    while True:
        ready = {pipe for group in groups for pipe in pipes.wait(group, 0)}
        if ready or time.monotonic() >= deadline:
            return ready
        time.sleep(POLL_SECONDS)


def close_all(children: Iterable[Child]) -> None:
    """End the children together: the idle ones in good order, the others by force."""
    children = list(children)
    for child in children:
        if child.task_id is None and child._name is not None:
            child._pipe.close()
        else:
            child.kill()
    try:
        deadline = time.monotonic() + EXIT_SECONDS
        for child in children:
            child.wait(deadline - time.monotonic())
    finally:
        for child in children:
            child.kill()
        deadline = time.monotonic() + EXIT_SECONDS
        for child in children:
            child.close(deadline - time.monotonic())
            child._pipe.close()


def serve(handle: int) -> None:
    """Be the child: evaluate tasks until the pipe closes."""
    if sys.platform == "win32":
        pipe = pipes.PipeConnection(handle)
    else:
        os.set_inheritable(handle, False)
        pipe = pipes.Connection(handle)
    lock, pid = threading.Lock(), os.getpid()

    def send(message: Any) -> None:
        if os.getpid() == pid:  # A fork that the objective made must not send.
            with lock:
                pipe.send(message)

    with contextlib.suppress(EOFError, ConnectionError):
        send(_LISTENING)
        objective = unpack(pipe.recv_bytes(), dedicated=True)
        send(process_name())
        while os.getpid() == pid:
            finished = objective(pipe.recv(), send)
            for stream in (sys.stdout, sys.stderr):  # This process may be killed at any time.
                with contextlib.suppress(OSError, ValueError, AttributeError):
                    stream.flush()
            send(finished)
