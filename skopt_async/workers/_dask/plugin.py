"""The part of a run that lives on each dask worker.

A plugin reaches each worker once, those that join later included. Scattered data would be lost
with the last worker, and would draw tasks to the workers that hold it.
"""

import asyncio
import contextlib
import pickle
import threading
from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin, get_worker

from skopt_async._core.task import Task
from skopt_async.workers._events import Event, Lost, Progress, Started
from skopt_async.workers._objective import Cancelled, Objective
from skopt_async.workers._process.workers import Subworker
from skopt_async.workers._program.messages import Message
from skopt_async.workers._shipping import unpack

LISTEN_SECONDS = 0.05  # Checking more often for a cancel kills sooner, but uses more CPU.


def task_key(run: str, id: int) -> str:
    """Name a task."""
    return f"{run}-{id}"


def evaluate(run: str, packed_task: bytes) -> bytes:
    """Be the dask task: return the evaluation's reports and its last event, pickled."""
    task = pickle.loads(packed_task)
    plugin: Any = get_worker().plugins.get(run)
    return pickle.dumps([Lost(task.id)] if plugin is None else plugin.evaluate(task))


def cancel(run: str, id: int, dask_worker: Any) -> None:
    """On a worker, kill an evaluation or have its `report` raise."""
    if (plugin := dask_worker.plugins.get(run)) is not None:
        plugin.cancelled.add(task_key(run, id))


class RunPlugin(WorkerPlugin):
    """Holds a run's objective. `name` is also its topic of events, and its key of metadata."""

    def __init__(self, name: str, packed: bytes, isolate: bool) -> None:
        self.name, self._packed, self._isolate = name, packed, isolate

    def setup(self, worker: Any) -> None:
        """Join a worker."""
        self.cancelled: set[str] = set()
        self._worker, self._loop = worker, asyncio.get_running_loop()
        self._lock, self._loading = threading.Lock(), threading.Lock()
        self._objective: Objective | None = None
        self._idle: list[Subworker] = []
        self._over = False

    async def teardown(self, worker: Any) -> None:
        """Cancel what is running, and end the idle processes."""
        with self._lock:
            self._over, idle, self._idle = True, self._idle, []
        await asyncio.gather(*(asyncio.to_thread(subworker.close) for subworker in idle))

    def transition(self, key: Any, start: str, finish: str, **details: Any) -> None:
        """Notice that nobody wants a task any more, as when it is cancelled through dask."""
        if finish == "cancelled" and str(key).startswith(self.name):
            self.cancelled.add(key)

    def evaluate(self, task: Task) -> list[Event]:
        """Run a task, unless dask has started it before on a worker that then left."""
        if not asyncio.run_coroutine_threadsafe(self._claim(task.id), self._loop).result():
            return [Lost(task.id)]
        key = task_key(self.name, task.id)
        events: list[Event] = []

        def send(event: Any) -> None:
            self._check(key)
            if isinstance(event, Started):
                asyncio.run_coroutine_threadsafe(self._announce(task.id), self._loop).result()
                return
            if isinstance(event, Progress):
                # msgpack cannot send a larger integer.
                step = event.step if abs(event.step) < 2**63 else float(event.step)
                self._worker.log_event(self.name, {"id": task.id, "report": (step, event.value)})
            if isinstance(event, Message):
                self._worker.log_event(self.name, {"id": task.id, "message": event.data})
            events.append(event)

        with contextlib.suppress(Cancelled):
            (self._in_child if self._isolate else self._in_thread)(task, send)
            return events
        return [Lost(task.id)]

    def _in_thread(self, task: Task, send: Callable[[Event], None]) -> None:
        with self._loading:
            if self._objective is None:
                self._objective, self._packed = unpack(self._packed), b""
        send(Started(task.id))
        send(self._objective(task, send, lambda: self._check(task_key(self.name, task.id))))

    def _in_child(self, task: Task, send: Callable[[Event], None]) -> None:
        key = task_key(self.name, task.id)
        with self._lock:
            subworker = self._idle.pop() if self._idle else Subworker(self._packed)
        with contextlib.ExitStack() as unless_kept:
            unless_kept.callback(subworker.close)
            subworker.submit(task)
            while subworker.busy:
                self._check(key)
                for event in subworker.wait(LISTEN_SECONDS):
                    send(event)
            with self._lock:
                if not self._over:
                    self._idle.append(subworker)
                    unless_kept.pop_all()

    def _check(self, key: str) -> None:
        if self._over or key in self.cancelled:
            raise Cancelled

    async def _claim(self, id: int) -> bool:
        scheduler, keys = self._worker.scheduler, [self.name, str(id)]
        if await scheduler.get_metadata(keys=keys, default=False):
            return False
        # The claim is recorded before the objective can crash the worker.
        await scheduler.set_metadata(keys=keys, value=True)
        return True

    async def _announce(self, id: int) -> None:
        # The worker's own log_event only queues it, and the objective may then keep the GIL.
        message = {"id": id, "at": self._worker.address}
        await self._worker.scheduler.log_event(topic=self.name, msg=message)
