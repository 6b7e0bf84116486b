"""A task as a plain callable, for pools that can only call a function and return its value.

Called in this process, a `Job` talks to the run through a queue. Pickled, it becomes a
`RemoteJob`, which talks through a private temporary folder::

    objective    the function and its args, read once by each process
    7.todo       job 7 may start; a worker claims it by renaming it, and the run by deleting it
    7            its events, one pickle after another
    7.stop       it is cancelled

A remote job also returns all its events, so that no result depends on the folder. One that cannot
see the folder is on another machine, and asks for the objective by returning None.
"""

import contextlib
import itertools
import os
import pickle
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from skopt_async._core.task import Task
from skopt_async.workers._events import Event, Progress, Started
from skopt_async.workers._objective import Cancelled, Objective
from skopt_async.workers._pool.initializer import keeping_globals
from skopt_async.workers._program.home import process_name
from skopt_async.workers._shipping import pack, pack_task, unpack


class Channel:
    """What the jobs of one run share. Nothing is pickled or written until a pool pickles a job."""

    def __init__(self, objective: Objective, pool: Any = None) -> None:
        self.objective, self._pool = objective, pool
        self.inbox: SimpleQueue[tuple[Job | None, Any]] = SimpleQueue()
        self.lock = threading.Lock()
        self.numbers = itertools.count()
        self.pid = os.getpid()
        self.packed = b""
        self._folder: Path | None = None

    def folder(self) -> Path:
        """Return the folder, with the objective in it. The caller holds the lock."""
        if self._folder is None:
            self.packed = _pack_for_pool(self.objective, self._pool)
            self._folder = Path(tempfile.mkdtemp(prefix="skopt_async-"))
            (self._folder / "objective").write_bytes(self.packed)
        return self._folder

    def close(self) -> None:
        """Remove the folder, which cancels every remote job that uses it."""
        with self.lock:
            if self._folder is not None:
                shutil.rmtree(self._folder, ignore_errors=True)


def _pack_for_pool(objective: Objective, pool: Any) -> bytes:
    try:
        return pack(objective, keeping_globals(pool))
    except TypeError:
        with contextlib.suppress(Exception):  # A forked pool can find the script's objects by name.
            return pickle.dumps(objective)
        raise


class Job:
    """One attempt to run a task. With `attach`, its remote job carries the objective."""

    def __init__(self, channel: Channel, task: Task, attach: bool = False) -> None:
        self.task = task
        self.cancelled_at: float | None = None
        self.report_seen = threading.Event()  # It is set once the pruner has seen the last report.
        self._channel, self._attach = channel, attach
        self._claimed = False
        self._path: Path | None = None
        self._read_to = 0
        self.n_read = 0  # This counts the events read from the file.

    def __call__(self) -> list[Event]:
        """Evaluate the task, and return the events that could not be sent."""
        channel, name = self._channel, process_name()
        if os.getpid() != channel.pid:  # The pool forked, and pickled nothing.
            events: list[Event] = [Started(self.task.id, name)]
            events.append(channel.objective(self.task, events.append))
            return events
        with channel.lock:
            if self._claimed:
                return []
            self._claimed = True
        self.post(Started(self.task.id, f"{name}:{threading.current_thread().name}"))
        self.post(channel.objective(self.task, self._send, self._check))
        return []

    def post(self, message: Any) -> None:
        """Pass an event, or what the call returned or raised, to the run."""
        self._channel.inbox.put((self, message))

    def collect(self, retrieve: Callable[[], Any]) -> None:
        """Post what a pool's function for getting the result returns or raises."""
        try:
            self.post(retrieve())
        except BaseException as exception:
            self.post(exception)

    def _send(self, event: Progress) -> None:
        self.report_seen.clear()
        if self.cancelled_at is None:
            self.post(event)
            self.report_seen.wait()
        self._check()

    def _check(self) -> None:
        if self.cancelled_at is not None:
            raise Cancelled

    def __reduce__(self) -> tuple[Any, ...]:
        channel = self._channel
        try:
            with channel.lock:
                if self._path is None:
                    if self._claimed:
                        return RemoteJob, (None, b"", None)
                    self._path = channel.folder() / str(next(channel.numbers))
                    self._path.with_suffix(".todo").touch()
            attached = channel.packed if self._attach else None
            return RemoteJob, (str(self._path), pack_task(self.task, channel.objective), attached)
        except Exception as error:  # Nobody would see it in the pool's own thread.
            channel.inbox.put((None, error))
            raise

    def read(self) -> list[Event]:
        """Return what the remote job has written since the last call."""
        events: list[Event] = []
        if self._path is None:
            return events
        # The last pickle may be half written. The next call then reads it again.
        with contextlib.suppress(FileNotFoundError, EOFError, pickle.UnpicklingError):
            if (size := self._path.stat().st_size) > self._read_to:
                with self._path.open("rb") as file:
                    file.seek(self._read_to)
                    while self._read_to < size:
                        events.append(pickle.load(file))
                        self._read_to = file.tell()
        self.n_read += len(events)
        return events

    def withdraw(self) -> bool:
        """Keep the job from starting on this machine. Say whether that was in time."""
        with self._channel.lock:
            if self._path is None:
                in_time, self._claimed = not self._claimed, True
                return in_time
            try:
                self._path.with_suffix(".todo").unlink()
            except FileNotFoundError:
                return False
            return True

    def cancel(self) -> None:
        """Have `report` raise."""
        self.cancelled_at = time.monotonic()
        self.report_seen.set()
        if self._path is not None:
            with contextlib.suppress(OSError):
                self._path.with_suffix(".stop").touch()

    def discard(self) -> None:
        """Remove the job's files."""
        if self._path is not None:
            for suffix in ("", ".todo", ".stop"):
                with contextlib.suppress(OSError):
                    self._path.with_suffix(suffix).unlink()


def call(job: "Job | RemoteJob") -> list[Event] | None:
    """Run a job, for pools that want a function and its argument."""
    return job()


@dataclass(frozen=True)
class RemoteJob:
    """A job in another process. It has no path if it was withdrawn before it left."""

    path: str | None
    task: bytes
    attached: bytes | None

    def __call__(self) -> list[Event] | None:
        """Evaluate the task and return its events: none if it was withdrawn or has run before."""
        if self.path is None:
            return []
        path = Path(self.path)
        if (loaded := _load(path.parent, self.attached)) is None:
            return None
        objective, sees_folder = loaded
        if sees_folder:
            try:
                path.with_suffix(".todo").rename(path)
            except FileNotFoundError:
                return []
        events: list[Event] = []
        writing, lock = sees_folder, threading.Lock()  # The objective's threads may log.

        def send(event: Event) -> None:
            nonlocal writing
            with lock:
                events.append(event)
                writing = writing and _append(path, event)

        def check() -> None:
            if sees_folder and (path.with_suffix(".stop").exists() or not path.exists()):
                raise Cancelled

        def send_report(event: Progress) -> None:
            check()
            send(event)

        task = pickle.loads(self.task)
        send(Started(task.id, process_name()))
        send(objective(task, send_report, check))
        return events


def _append(path: Path, event: Event) -> bool:
    data = pickle.dumps(event)
    try:
        with path.open("r+b") as file:  # Mode "a" would create a removed file again.
            file.seek(0, os.SEEK_END)
            file.write(data)
    except OSError:
        return False
    return True


# A pool's process keeps each run's objective, and whether it can see that run's folder.
_loaded: dict[Path, tuple[Objective, bool]] = {}


def _load(folder: Path, attached: bytes | None) -> tuple[Objective, bool] | None:
    if (loaded := _loaded.get(folder)) is not None:
        return loaded
    try:
        loaded = unpack((folder / "objective").read_bytes()), True
    except OSError:
        if attached is None:
            return None
        loaded = unpack(attached), False
    for other in list(_loaded):
        if not os.path.exists(other):  # That run is over.
            _loaded.pop(other, None)
    _loaded[folder] = loaded
    return loaded
