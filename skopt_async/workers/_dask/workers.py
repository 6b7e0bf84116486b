"""Evaluate on a dask cluster.

All calls to the scheduler run on the client's own event loop and answer through one queue,
so a slow or dead worker never holds up the controller.
"""

import asyncio
import contextlib
import math
import pickle
import time
import uuid
from collections.abc import Coroutine
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any

from skopt_async._core.task import Task
from skopt_async._utils.checks import check_count
from skopt_async.workers._base import CLOSE_SECONDS, Workers, drain
from skopt_async.workers._events import Event, Failed, Lost, Progress, Started
from skopt_async.workers._objective import Objective
from skopt_async.workers._program.messages import Message, without_messages
from skopt_async.workers._shipping import pack, pack_task

COUNT_SECONDS = 0.1  # Counting the workers more often sees changes sooner, but loads the scheduler.


@dataclass
class _Submitted:
    """A task that holds a slot."""

    future: Any
    worker: str | None = None
    started_at: float = math.inf  # This is when `Started` arrived, by our own clock.
    reports: int = 0
    cancelled: bool = False


class DaskWorkers(Workers):
    """The threads of a dask cluster, which may grow and shrink, and stays open after the run.

    This is ``workers=client``, with ``isolate=True`` if `timeout` is set. While the cluster has
    no worker the run waits. A point whose worker leaves or dies is tried once more, as an
    evaluation of its own; dask never repeats one unseen.

    Parameters
    ----------
    client : distributed.Client
    n : int, optional
        The most evaluations at once. The default is one for each thread of the cluster.
    isolate : bool, default=False
        Evaluate in child processes of the workers, where a timeout or a pruner can kill and a
        crash spares the worker. Otherwise `fun` runs in the workers' threads and may call
        ``distributed.get_worker``; a cancelled evaluation then ends at its next `report`, and
        holds its slot until then.
    **options
        For ``client.submit``, such as ``resources={"GPU": 1}`` or `priority`. If they leave
        fewer slots than there are threads, give that number as `n`.
    """

    def __init__(
        self, client: Any, n: int | None = None, *, isolate: bool = False, **options: Any
    ) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise ImportError('Dask workers need: pip install "skopt_async[dask]"') from error
        if not isinstance(client, Client):
            raise TypeError(f"client must be like distributed.Client(cluster); got {client!r}.")
        if client.asynchronous:
            raise ValueError("client must not be asynchronous: minimize would block its loop.")
        allowed = ["allow_other_workers", "fifo_timeout", "priority", "resources", "workers"]
        if unknown := sorted(options.keys() - {*allowed, "pure", "retries"}):
            raise TypeError(f"DaskWorkers got the options {unknown}; it takes {allowed}.")
        self.client: Any = client
        self.isolate = isolate
        self.n = None if n is None else check_count("n", n)
        self.options = options | {"pure": False, "retries": 0}
        self._submitted: dict[int, _Submitted] = {}
        self._threads: dict[str, int] | None = None  # A run keeps each worker's count here.
        self._wake_up: Any = None
        self._plugin: Any = None
        self._opened = contextlib.ExitStack()

    @property
    def slots(self) -> int:
        """The number of threads in the cluster now, or `n` if that is less."""
        if (threads := self._threads) is None:
            self._check_open()
            threads = self.client.nthreads()
        total = 0 if self.client.status == "connecting" else sum(threads.values())
        return min(total, self.n or total)

    @property
    def abandoned(self) -> int:
        """How many cancelled evaluations are still running."""
        return sum(task.cancelled for task in self._submitted.values())

    def start(self, objective: Objective) -> None:
        """Send the objective to every worker, present and future."""
        from distributed import get_worker, rejoin, secede

        from skopt_async.workers._dask.plugin import RunPlugin

        self._objective = objective
        self._name = f"skopt_async-{uuid.uuid4().hex}"
        self._plugin = RunPlugin(self._name, pack(objective), self.isolate)
        self._inbox: SimpleQueue[partial[list[Event]]] = SimpleQueue()
        inbox = self._inbox
        with contextlib.suppress(ValueError):  # It is raised unless this run is a dask task.
            get_worker()
            secede()  # Otherwise the run would hold a thread that its evaluations wait for.
            self._opened.callback(rejoin)
        self._opened.callback(self._end_run)
        self.client.subscribe_topic(self._name, lambda e: inbox.put(partial(self._on_log, e[1])))
        self._install()
        self._threads = self.client.nthreads()
        self._opened.callback(self._in_loop(self._count_threads(inbox)).cancel)

    def submit(self, task: Task) -> None:
        """Submit the task."""
        from skopt_async.workers._dask.plugin import evaluate, task_key

        self._check_open()
        if self.client.scheduler_comm is not self._connection:
            self._install()  # The scheduler removed the run when the client lost its connection.
        key = task_key(self._name, task.id)
        packed = pack_task(task, self._objective)
        future = self.client.submit(evaluate, self._name, packed, key=key, **self.options)
        self._submitted[task.id] = _Submitted(future)
        self._in_loop(self._follow(task.id, future, self._inbox))

    def wait(self, timeout: float) -> list[Event]:
        """Act on the messages from the cluster."""
        if not (events := [event for act in drain(self._inbox, timeout) for event in act()]):
            self._check_open()
        return without_messages(events)

    def cancel(self, id: int) -> None:
        """Tell the task's worker. The future is kept, since only it says when the slot is free."""
        if (task := self._submitted.get(id)) is not None:
            task.cancelled = True
            self._in_loop(self._send_cancel(id, task.worker))

    def close(self) -> None:
        """Take the run off the cluster."""
        try:
            self._opened.close()
        finally:
            self._submitted, self._threads, self._wake_up = {}, None, None
            self._plugin = None

    def _abandoned_ids(self, cancelled: set[int]) -> set[int]:
        return cancelled & self._submitted.keys()

    def _check_open(self) -> None:
        if self.client.status in ("closing", "closed"):
            raise RuntimeError(
                "The dask client is closed, or has lost its scheduler; call again with a new one."
            )

    def _install(self) -> None:
        from skopt_async.workers._dask.cleanup import CleanupPlugin

        self._connection = self.client.scheduler_comm
        self.client.register_plugin(CleanupPlugin(self._name, self.client.id))
        try:
            self.client.register_plugin(self._plugin)
        except OSError:  # A worker left during the call.
            time.sleep(CLOSE_SECONDS)
            self.client.register_plugin(self._plugin)

    def _end_run(self) -> None:
        from distributed import fire_and_forget

        if self.client.status == "running":
            futures = [task.future for task in self._submitted.values()]
            fire_and_forget(futures)  # The scheduler must still know which threads are held.
            with contextlib.suppress(Exception):
                self._in_loop(self._remove_run(self._name, futures)).result(CLOSE_SECONDS)

    # These run in the controller's thread.

    def _on_log(self, message: dict[str, Any]) -> list[Event]:
        if (task := self._submitted.get(id := message["id"])) is None:
            return []
        if "message" in message:
            task.reports += 1
            return without_messages([Message(message["message"])])
        if "report" in message:
            task.reports += 1
            return [Progress(id, *message["report"])]
        task.worker, task.started_at = message["at"], time.monotonic()
        return [Started(id, task.worker)]

    def _on_end(self, id: int, outcome: bytes | Event) -> list[Event]:
        if (task := self._submitted.pop(id, None)) is None or task.cancelled:
            return []
        *reports, last = pickle.loads(outcome) if isinstance(outcome, bytes) else [outcome]
        return [*reports[task.reports :], last]  # The result may overtake the last reports.

    def _on_count(self, asked: float, threads: dict[str, int]) -> list[Event]:
        self._threads = threads
        if threads:
            self._wake_up = None
        elif self._wake_up is None and self.client.status == "running":
            self._wake_up = self.client.submit(int, pure=False)  # An adaptive cluster grows.
        return [
            event
            for id, task in list(self._submitted.items())
            if task.started_at < asked and task.worker not in threads and not task.future.done()
            for event in self._on_end(id, Lost(id))
        ]

    # These run on the client's event loop.

    def _in_loop(self, coroutine: Coroutine[Any, Any, None]) -> "Future[None]":
        return asyncio.run_coroutine_threadsafe(coroutine, self.client.loop.asyncio_loop)

    async def _follow(self, id: int, future: Any, inbox: "SimpleQueue[Any]") -> None:
        from distributed import CancelledError, KilledWorker

        try:
            outcome = await future
        except (KilledWorker, CancelledError, OSError):
            outcome = Lost(id)
        except Exception as error:
            outcome = Failed(id, f"Dask could not run the evaluation: {error!r}")
        inbox.put(partial(self._on_end, id, outcome))

    async def _count_threads(self, inbox: "SimpleQueue[Any]") -> None:
        while self.client.status not in ("closing", "closed"):
            await asyncio.sleep(COUNT_SECONDS)
            asked, threads = time.monotonic(), {}
            with contextlib.suppress(Exception):
                if self.client.status == "running":
                    threads = await self.client.nthreads()
                inbox.put(partial(self._on_count, asked, threads))

    async def _send_cancel(self, id: int, worker: str | None) -> None:
        from skopt_async.workers._dask.plugin import cancel

        workers = None if worker is None else [worker]
        await self.client.run(cancel, self._name, id, workers=workers, on_error="ignore")

    async def _remove_run(self, name: str, futures: list[Any]) -> None:
        from skopt_async.workers._dask.cleanup import remove_run

        self.client.unsubscribe_topic(name)
        await self.client.run_on_scheduler(remove_run, name)
        if self.isolate:  # The child processes are gone once the tasks return.
            await asyncio.gather(*futures, return_exceptions=True)
