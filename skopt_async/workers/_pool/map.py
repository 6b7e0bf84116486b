"""Evaluate through a map-like callable, as scipy's ``workers=`` takes."""

import reprlib
import time
from collections.abc import Callable, Iterable
from queue import SimpleQueue
from typing import Any

from skopt_async.workers._events import Event
from skopt_async.workers._pool.base import PoolWorkers, in_thread
from skopt_async.workers._pool.jobs import Job, call

STALL_SECONDS = 0.5  # The next call waits this long for a cancelled evaluation to end.

Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


class MapWorkers(PoolWorkers):
    """Calls ``map(function, jobs)`` on `n` jobs at a time.

    The call is made in a thread, and results do not wait for it to return. So they are recorded
    as they come, and one that hangs takes no other with it.
    """

    def __init__(self, map: Map, n: int) -> None:
        super().__init__(getattr(map, "__self__", None))
        self.map, self.n = map, n
        self._waiting: list[Job] = []
        self._open_call: list[Job] = []  # The call's thread empties this when it ends.

    @property
    def slots(self) -> int:
        """None is free while a call is open."""
        return len(self._jobs) if self._open_call else self.n

    def wait(self, timeout: float) -> list[Event]:
        """Make the next call once the controller has no more to submit, and listen."""
        assert self._channel is not None
        if any(map(self._stalls, jobs := list(self._open_call))):
            self._open_call = []
            for job in jobs:
                if self._jobs.get(job.task.id) is job and self._withdraw(job):
                    self._send(job.task)  # It may be queued behind the one that hangs.
        if self._waiting and timeout > 0 and not self._open_call:
            self._open_call, self._waiting = self._waiting, []
            in_thread(self._map, self._open_call, self._channel.inbox)
        return super().wait(timeout)

    def close(self) -> None:
        """Abandon what is running."""
        super().close()
        self._waiting, self._open_call = [], []

    def _dispatch(self, job: Job) -> None:
        self._waiting.append(job)

    def _stalls(self, job: Job) -> bool:
        if job.cancelled_at is None or job.task.id not in self._jobs:
            return False
        return time.monotonic() - job.cancelled_at > STALL_SECONDS

    def _map(self, jobs: list[Job], inbox: "SimpleQueue[Any]") -> None:
        failure = None
        try:
            values = self.map(call, list(jobs))
            values = list(values) if isinstance(values, Iterable) else values
            if not (
                isinstance(values, list)
                and len(values) == len(jobs)
                and all(value is None or isinstance(value, list) for value in values)
            ):
                raise TypeError(
                    "workers(function, items) must return function(item) for each item, as map "
                    f"does; for {len(jobs)} items it returned {reprlib.repr(values)}."
                )
            for message in zip(jobs, values, strict=True):
                inbox.put(message)
        except BaseException as exception:
            failure = exception
        jobs.clear()
        inbox.put((None, failure))
