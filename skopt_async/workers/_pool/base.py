"""What executors, maps and joblib backends share: they call functions, and can kill none."""

import threading
from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from skopt_async._core.task import Task
from skopt_async.workers._base import Workers, drain
from skopt_async.workers._events import Event, Failed, Lost, Progress, Started
from skopt_async.workers._objective import Objective
from skopt_async.workers._pool.jobs import Channel, Job
from skopt_async.workers._program.messages import Message, without_messages

SMALL_BYTES = 100_000  # An objective this small is cheaper to send each time than on request.


class PoolWorkers(Workers):
    """Tracks jobs in a pool that the user owns. A subclass says how to submit one."""

    longest_wait = 0.02  # Reading the jobs' files more often prunes sooner, but uses more CPU.

    def __init__(self, pool: Any = None) -> None:
        self._pool = pool
        self._jobs: dict[int, Job] = {}  # Each of these holds a slot.
        self._reporting: list[Job] = []
        self._channel: Channel | None = None
        self._other_host = False  # A worker on another machine cannot say when it starts.

    @abstractmethod
    def _dispatch(self, job: Job) -> None:
        """Have the job called, and then its value or exception passed to `Job.post`."""

    @property
    def abandoned(self) -> int:
        """How many cancelled evaluations are still running."""
        return sum(job.cancelled_at is not None for job in self._jobs.values())

    def start(self, objective: Objective) -> None:
        """Keep the objective. It is pickled only if the pool pickles a task."""
        self._channel, self._other_host = Channel(objective, self._pool), False

    def submit(self, task: Task) -> None:
        """Hand the task to the pool."""
        self._send(task)

    def wait(self, timeout: float) -> list[Event]:
        """Collect what the jobs have sent or returned."""
        assert self._channel is not None
        while self._reporting:
            self._reporting.pop().report_seen.set()
        posted = drain(self._channel.inbox, timeout)
        written = [(job, event) for job in self._jobs.values() for event in job.read()]
        return [event for job, each in (*written, *posted) for event in self._handle(job, each)]

    def cancel(self, id: int) -> None:
        """Withdraw the task, or else have its `report` raise."""
        if (job := self._jobs.get(id)) is None:
            return
        if self._withdraw(job):
            del self._jobs[id]
        else:
            job.cancel()

    def close(self) -> None:
        """Abandon what is running. The pool stays open."""
        for id in list(self._jobs):
            self.cancel(id)
        if self._channel is not None:
            self._channel.close()
        self._jobs, self._reporting, self._channel = {}, [], None

    def _abandoned_ids(self, cancelled: set[int]) -> set[int]:
        return cancelled & self._jobs.keys()

    def _send(self, task: Task, asked: bool = False) -> None:
        channel = self._channel
        assert channel is not None
        attach = asked or (self._other_host and len(channel.packed) <= SMALL_BYTES)
        self._jobs[task.id] = job = Job(channel, task, attach)
        if self._other_host:
            job.post(Started(task.id))
        self._dispatch(job)

    def _withdraw(self, job: Job) -> bool:
        return not self._other_host and job.withdraw()

    def _handle(self, job: Job | None, message: Any) -> list[Event]:
        if job is None:
            if message is not None:
                raise message
            return []
        if self._jobs.get(id := job.task.id) is not job:
            return []
        if isinstance(message, list):
            # A job returns no events if the pool lost its worker and ran it again.
            unread = message[job.n_read :] or [Lost(id)]
            return [event for each in unread for event in self._handle(job, each)]
        if isinstance(message, Message):
            return without_messages([message])
        if isinstance(message, Progress):
            self._reporting.append(job)
        elif not isinstance(message, Started):
            self._jobs.pop(id).discard()
        if job.cancelled_at is not None:
            return []
        if message is None:
            self._other_host = True
            self._send(job.task, asked=True)
            return []
        if isinstance(message, BrokenExecutor | CancelledError):
            return [Lost(id, f"The pool broke or was shut down: {message!r}")]
        if isinstance(message, BaseException):
            return [Failed(id, f"The pool could not run the evaluation: {message!r}")]
        return [message]


def read_size(pool: Any) -> int | None:
    """Read how many workers a pool has. The standard library has no public name for that."""
    for name in ("_max_workers", "max_workers", "num_workers", "_processes"):
        if isinstance(size := getattr(pool, name, None), int) and size > 0:
            return size
    return None


def in_thread(function: Callable[..., object], *args: Any) -> threading.Thread:
    """Call a function in a thread that does not keep the program from exiting."""
    thread = threading.Thread(target=function, args=args, daemon=True)
    thread.start()
    return thread
