"""Evaluate on the ranks of an MPI job.

Rank 0 sends the others the pickled objective (bytes), then tasks (an id and a pickle), ids to
cancel, and at last the `Ending`. They send events, and None once they have ended their processes.
"""

import contextlib
import signal
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from skopt_async._core.task import Task
from skopt_async.workers._base import Result, Workers
from skopt_async.workers._events import Event, Progress, Started
from skopt_async.workers._mpi.ending import Ending, abort_hook, let_others_print
from skopt_async.workers._mpi.launcher import check_launcher
from skopt_async.workers._objective import Objective
from skopt_async.workers._process.workers import Subworker
from skopt_async.workers._program.messages import without_messages
from skopt_async.workers._shipping import pack, pack_task

LISTEN_SECONDS = 0.02  # Checking more often for a cancel kills sooner, but uses more CPU.
MAX_BACKLOG = 100  # With this many unread reports, an evaluation has to wait for rank 0.


class MPIWorkers(Workers):
    """The ranks of an MPI job, all of which run the same script and make the same call.

    This is ``workers="mpi"``. Rank 0 runs the search, with its own `fun`, `args` and options. Each
    other rank evaluates in a child process, which is killed and replaced on a timeout or a crash.
    Every rank returns the result, or raises the exception that ended the run. A lone rank does
    both jobs.

    From the first run on, an uncaught exception on any rank aborts the job, so that no rank is
    left waiting.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that take part; by default all. Messages go through a copy of it, so they never
        mix with yours.

    Raises
    ------
    RuntimeError
        If the launcher does not match the MPI library, so that each process is a job of its own.
    """

    def __init__(self, comm: Any = None) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:  # RuntimeError means no MPI library.
            raise ImportError(
                'MPI workers need mpi4py and an MPI library: pip install "skopt_async[mpi]", and '
                "pip install mpich if this machine has no MPI."
            ) from error
        if comm is not None and not (isinstance(comm, MPI.Intracomm) and comm):
            raise TypeError(
                "comm must be a communicator that this rank is in, such as MPI.COMM_WORLD or one "
                f"from its Split; got {comm!r}."
            )
        self.comm = MPI.COMM_WORLD if comm is None else comm
        if self.comm != MPI.COMM_SELF:
            check_launcher(MPI.COMM_WORLD)
        self._ranks = range(1, self.comm.size) or range(1)
        self._world = MPI.COMM_WORLD
        self._busy: dict[int, int] = {}  # This maps a task's id to its rank.

    @property
    def slots(self) -> int:
        """One for each rank but the first, and at least one."""
        return len(self._ranks)

    def host(self, objective: Objective, steer: Callable[[], Result]) -> Result:
        """Run the search on rank 0, and evaluate on the others."""
        from skopt_async.workers._mpi.link import Link

        abort_hook.install(self._world)
        self._link = Link(self.comm)
        try:
            return self._lead(steer) if self.comm.rank == 0 else self._serve().unwrap()
        except BaseException as exception:
            abort_hook.run_raised(exception, everywhere=self.comm.size == self._world.size)
            raise

    def start(self, objective: Objective) -> None:
        """Send the objective to every rank."""
        self._objective, self._idle = objective, deque(self._ranks)
        self._link.send(pack(objective), *self._ranks)

    def submit(self, task: Task) -> None:
        """Send the task to the rank of its slot."""
        message = task.id, pack_task(task, self._objective)
        rank = self._ranks[task.slot % self.slots]
        self._busy[task.id] = rank = rank if rank in self._idle else self._idle[0]
        self._idle.remove(rank)
        self._link.send(message, rank)

    def wait(self, timeout: float) -> list[Event]:
        """Listen to the ranks."""
        if self._only_rank is not None:
            for _, message in self._link.receive(0):
                self._only_rank.handle(message)
            timeout = 0 if self._link.backlog else timeout
            received = [(0, event) for event in self._only_rank.wait(timeout)]
        else:
            received = self._link.receive(timeout)
        events: list[Event] = []
        for rank, event in received:
            if without_messages([event]) and event.id in self._busy:
                started = isinstance(event, Started)
                events.append(Started(event.id, f"rank {rank}") if started else event)
                if not isinstance(event, Started | Progress):
                    self._idle.append(self._busy.pop(event.id))
        return events

    def cancel(self, id: int) -> None:
        """Have the task's rank kill its process."""
        if (rank := self._busy.pop(id, None)) is not None:
            self._link.send(id, rank)
            self._idle.append(rank)

    def close(self) -> None:
        """Kill what is running. The ranks stay until they have the result."""
        for id in list(self._busy):
            self.cancel(id)

    def _lead(self, steer: Callable[[], Result]) -> Result:
        self._only_rank = _Rank() if self.comm.size == 1 else None
        try:
            result = steer()
        except BaseException as exception:
            self._broadcast_ending(exception, raised=True)
            raise
        self._broadcast_ending(result, raised=False)
        return result

    def _broadcast_ending(self, outcome: Any, raised: bool) -> None:
        with self._collective():
            if self._only_rank is not None:
                self._only_rank.close()
                self._link.receive(0)
            elif remaining := set(self._ranks):
                self._link.send(Ending.of(outcome, raised), *remaining)
                while remaining:
                    remaining -= {
                        rank for rank, message in self._link.receive(1) if message is None
                    }
            self._link.close()

    def _serve(self) -> Ending:
        link, ending = self._link, None
        with self._collective():
            with contextlib.closing(_Rank()) as rank:
                while ending is None:
                    if listening := rank.busy and link.backlog < MAX_BACKLOG:
                        for event in rank.wait(0.001 if link.in_transfer else LISTEN_SECONDS):
                            link.send(event, 0)
                    for _, message in link.receive(0 if listening else LISTEN_SECONDS):
                        if isinstance(message, Ending):
                            ending = message
                        else:
                            rank.handle(message)
            link.send(None, 0)
            link.close()
        return ending

    @contextlib.contextmanager
    def _collective(self) -> Iterator[None]:
        """Guard a block that other ranks wait on: ignore signals, and abort the job on an error.

        A launcher signals every rank, and the run on rank 0 then stops them in order.
        """
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is not None:
                    previous[number] = signal.signal(number, lambda *_: None)
        try:
            yield
        except BaseException:
            traceback.print_exc()
            let_others_print()
            self.comm.Abort(1)
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)


class _Rank(Subworker):
    """Carries out rank 0's messages. Only the child process unpickles the objective and tasks."""

    def handle(self, message: bytes | tuple[int, bytes] | int) -> None:
        if isinstance(message, bytes):
            self._packed = message
        elif isinstance(message, tuple):
            self._submit_packed(*message)
        else:
            self.cancel(message)
