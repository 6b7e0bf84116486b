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
from skopt_async.workers._pool.jobs import Job, Mail

SMALL_BYTES = 100_000  # an objective this small is cheaper to send again than to be asked for


class PoolWorkers(Workers):
    """Follows jobs through somebody else's pool. A subclass says how to hand one over."""

    longest_wait = 0.02  # between looks at the jobs' files: prompt pruning against idle CPU

    def __init__(self) -> None:
        self._jobs: dict[int, Job] = {}  # each holds a slot
        self._unjudged: list[Job] = []
        self._mail: Mail | None = None
        self._far = False  # some worker is on another machine, and cannot say when it starts

    @abstractmethod
    def _dispatch(self, job: Job) -> None:
        """Have the job called, and then its value or exception passed to `Job.post`."""

    @property
    def abandoned(self) -> int:
        """How many cancelled evaluations are still running."""
        return sum(job.cancelled_at is not None for job in self._jobs.values())

    def start(self, objective: Objective) -> None:
        """Keep the objective. It is pickled only if the pool pickles a task."""
        self._mail, self._far = Mail(objective), False

    def submit(self, task: Task) -> None:
        """Hand the task to the pool."""
        self._send(task)

    def wait(self, timeout: float) -> list[Event]:
        """Collect what the jobs have sent or returned."""
        assert self._mail is not None
        while self._unjudged:
            self._unjudged.pop().judged.set()
        notes = drain(self._mail.inbox, timeout)
        written = [(job, event) for job in self._jobs.values() for event in job.read()]
        return [event for job, note in (*written, *notes) for event in self._hear(job, note)]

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
        if self._mail is not None:
            self._mail.close()
        self._jobs, self._unjudged, self._mail = {}, [], None

    def _send(self, task: Task, asked: bool = False) -> None:
        mail = self._mail
        assert mail is not None
        enclose = asked or (self._far and len(mail.packed) <= SMALL_BYTES)
        self._jobs[task.id] = job = Job(mail, task, enclose)
        if self._far:
            job.post(Started(task.id))
        self._dispatch(job)

    def _withdraw(self, job: Job) -> bool:
        return not self._far and job.withdraw()

    def _hear(self, job: Job | None, note: Any) -> list[Event]:
        if job is None:
            if note is not None:
                raise note
            return []
        if self._jobs.get(id := job.task.id) is not job:
            return []
        if isinstance(note, list):
            unread = note[job.n_read :] or [Lost(id)]  # the pool ran it again after losing a worker
            return [event for each in unread for event in self._hear(job, each)]
        if isinstance(note, Progress):
            self._unjudged.append(job)
        elif not isinstance(note, Started):
            self._jobs.pop(id).discard()
        if job.cancelled_at is not None:
            return []
        if note is None:
            self._far = True
            self._send(job.task, asked=True)
            return []
        if isinstance(note, BrokenExecutor | CancelledError):
            return [Lost(id, f"The pool broke or was shut down: {note!r}")]
        if isinstance(note, BaseException):
            return [Failed(id, f"The pool could not run the evaluation: {note!r}")]
        return [note]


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
