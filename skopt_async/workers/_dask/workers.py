"""Evaluate on a dask cluster.

All talk with the scheduler runs on the client's own event loop and comes back through one queue,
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
from skopt_async.workers._objective import Objective, pack, pack_task

CENSUS_SECONDS = 0.1  # between counts of the workers: prompt news against the scheduler's load


@dataclass
class _Flight:
    """A task that holds a slot."""

    future: Any
    worker: str | None = None
    since: float = math.inf  # when we heard that it had started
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
        fewer places than there are threads, give that number as `n`.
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
        self._flights: dict[int, _Flight] = {}
        self._threads: dict[str, int] | None = None  # of each worker, during a run
        self._demand: Any = None
        self._opened = contextlib.ExitStack()

    @property
    def slots(self) -> int:
        """The number of threads in the cluster now, or `n` if that is less."""
        if (threads := self._threads) is None:
            self._check_open()
            threads = self.client.nthreads()
        total = sum(threads.values())
        return min(total, self.n or total)

    @property
    def abandoned(self) -> int:
        """How many cancelled evaluations are still running."""
        return sum(flight.cancelled for flight in self._flights.values())

    def start(self, objective: Objective) -> None:
        """Send the objective to every worker, present and future."""
        from distributed import get_worker, rejoin, secede

        from skopt_async.workers._dask.plugin import RunPlugin

        self._name = f"skopt_async-{uuid.uuid4().hex}"
        plugin = RunPlugin(self._name, pack(objective), self.isolate)
        self._inbox: SimpleQueue[partial[list[Event]]] = SimpleQueue()
        inbox = self._inbox
        with contextlib.suppress(ValueError):  # raised unless this run is itself a dask task
            get_worker()
            secede()  # or it would hold a thread that its evaluations wait for
            self._opened.callback(rejoin)
        self._opened.callback(self._leave)
        self.client.subscribe_topic(self._name, lambda e: inbox.put(partial(self._on_news, e[1])))
        try:
            self.client.register_plugin(plugin)
        except OSError:  # a worker left just then
            time.sleep(CLOSE_SECONDS)
            self.client.register_plugin(plugin)
        self._threads = self.client.nthreads()
        self._opened.callback(self._in_loop(self._take_census(inbox)).cancel)

    def submit(self, task: Task) -> None:
        """Submit the task."""
        from skopt_async.workers._dask.plugin import evaluate, task_key

        self._check_open()
        key = task_key(self._name, task.id)
        future = self.client.submit(evaluate, self._name, pack_task(task), key=key, **self.options)
        self._flights[task.id] = _Flight(future)
        self._in_loop(self._follow(task.id, future, self._inbox))

    def wait(self, timeout: float) -> list[Event]:
        """Act on the news from the cluster."""
        if not (events := [event for act in drain(self._inbox, timeout) for event in act()]):
            self._check_open()
        return events

    def cancel(self, id: int) -> None:
        """Tell the task's worker. The future is kept, since only it says when the slot is free."""
        if (flight := self._flights.get(id)) is not None:
            flight.cancelled = True
            self._in_loop(self._tell_cancel(id, flight.worker))

    def close(self) -> None:
        """Take the run off the cluster."""
        try:
            self._opened.close()
        finally:
            self._flights, self._threads, self._demand = {}, None, None

    def _check_open(self) -> None:
        if self.client.status in ("closing", "closed"):
            raise RuntimeError(
                "The dask client is closed, or has lost its scheduler; call again with a new one."
            )

    def _leave(self) -> None:
        from distributed import fire_and_forget

        if self.client.status == "running":
            futures = [flight.future for flight in self._flights.values()]
            fire_and_forget(futures)  # so that the scheduler still knows which threads are held
            with contextlib.suppress(Exception):
                self._in_loop(self._clear(self._name, futures)).result(CLOSE_SECONDS)

    # News, acted on in the controller's thread

    def _on_news(self, news: dict[str, Any]) -> list[Event]:
        if (flight := self._flights.get(id := news["id"])) is None:
            return []
        if "report" in news:
            flight.reports += 1
            return [Progress(id, *news["report"])]
        flight.worker, flight.since = news["at"], time.monotonic()
        return [Started(id, flight.worker)]

    def _on_end(self, id: int, outcome: bytes | Event) -> list[Event]:
        if (flight := self._flights.pop(id, None)) is None or flight.cancelled:
            return []
        *reports, last = pickle.loads(outcome) if isinstance(outcome, bytes) else [outcome]
        return [*reports[flight.reports :], last]  # the result may overtake the last reports

    def _on_census(self, asked: float, threads: dict[str, int]) -> list[Event]:
        self._threads = threads
        if threads:
            self._demand = None
        elif self._demand is None and self.client.status == "running":
            self._demand = self.client.submit(int, pure=False)  # wakes an adaptive cluster
        return [
            event
            for id, flight in list(self._flights.items())
            if flight.since < asked and flight.worker not in threads and not flight.future.done()
            for event in self._on_end(id, Lost(id))
        ]

    # On the client's loop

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

    async def _take_census(self, inbox: "SimpleQueue[Any]") -> None:
        while self.client.status not in ("closing", "closed"):
            await asyncio.sleep(CENSUS_SECONDS)
            asked, threads = time.monotonic(), {}
            with contextlib.suppress(Exception):
                if self.client.status == "running":
                    threads = await self.client.nthreads()
                inbox.put(partial(self._on_census, asked, threads))

    async def _tell_cancel(self, id: int, worker: str | None) -> None:
        from skopt_async.workers._dask.plugin import cancel

        workers = None if worker is None else [worker]
        await self.client.run(cancel, self._name, id, workers=workers, on_error="ignore")

    async def _clear(self, name: str, futures: list[Any]) -> None:
        self.client.unsubscribe_topic(name)
        try:
            await self.client.unregister_worker_plugin(name)
        finally:
            await self.client.set_metadata(name, {})
        if self.isolate:  # their processes are gone once they return
            await asyncio.gather(*futures, return_exceptions=True)
