"""What the controller needs from whatever runs the evaluations."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from skopt_async._core.task import Task
from skopt_async.workers._events import Event
from skopt_async.workers._objective import Objective

CLOSE_SECONDS = 1.0  # A backend gets this long to shut down, since an evaluation may hang.
MAX_MESSAGES = 1000  # Reading no more at once keeps a flood of reports from delaying timeouts.

Result = TypeVar("Result")


class Workers(ABC):
    """Base class of everything that evaluates points.

    A run calls `start`, then `submit`, `wait` and `cancel` in any order, then `close`, all from
    one thread. The same object may serve another run afterwards.

    Each task gives a `Started` event, any number of `Progress` events, and then one of
    `Finished`, `Failed` or `Lost`. Events of a task that has ended or was cancelled are ignored.
    Timeouts, retries and pruning are the controller's work, not the workers'.

    Attributes
    ----------
    longest_wait : float
        The most seconds that `wait` is asked for, and so how soon a change of `slots` is seen.
    """

    longest_wait = 0.1
    _listener: Callable[[Event], None] | None = None

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many evaluations can run at once, busy or not.

        It is read at every turn of the loop, and once before `start` to set up the strategy.
        It may change, and while it is 0 the run waits.
        """

    @property
    def abandoned(self) -> int:
        """How many slots are still held by cancelled tasks that could not be killed."""
        return 0

    @abstractmethod
    def start(self, objective: Objective) -> None:
        """Begin a run.

        Parameters
        ----------
        objective : Objective
            The function with its `args`, which may be large: send it to each worker once.
            ``objective(task, send)`` evaluates a task and returns its `Finished` event.
        """

    @abstractmethod
    def submit(self, task: Task) -> None:
        """Take a task without waiting for it. This is called only while a slot is free.

        Parameters
        ----------
        task : Task
        """

    @abstractmethod
    def wait(self, timeout: float) -> list[Event]:
        """Return the events since the last call, waiting for one if there is none yet.

        It may return early with none. All have been acted on by the next call, so a task that
        has not been cancelled by then has passed the pruner.

        Parameters
        ----------
        timeout : float
            The most seconds to wait. Workers that evaluate inside this call take as long as they
            must, but start nothing when it is 0.

        Returns
        -------
        list of events
        """

    @abstractmethod
    def cancel(self, id: int) -> None:
        """Kill a task, or else count it in `abandoned` until it ends. It may have just ended.

        Parameters
        ----------
        id : int
        """

    @abstractmethod
    def close(self) -> None:
        """End the run within a second, killing or abandoning what is still running.

        It is called however the run ends, even if `start` raised.
        """

    def now(self) -> float:
        """Tell the time, in Unix seconds.

        If you override this, `timeout` and `maxtime` follow your clock. Otherwise they follow
        `time.monotonic`, which does not move when the computer's clock is set.

        Returns
        -------
        float
        """
        return time.time()

    def deliver(self, event: Event) -> None:
        """Have the controller act on an event at once. Call this only from inside `wait`.

        It is for workers that evaluate in the controller's own thread, and so cannot return
        from `wait` in time for the pruner. `cancel` may be called before it returns.

        Parameters
        ----------
        event : Started or Progress
        """
        assert self._listener is not None, "deliver may be called only during a run."
        self._listener(event)

    def host(self, objective: Objective, steer: Callable[[], Result]) -> Result:
        """Decide this process's part in a run. Override it if several run the same script.

        Parameters
        ----------
        objective : Objective
        steer : callable
            The whole run, from checking the arguments and opening the checkpoint to `close`.
            One process must call it; the others evaluate until it has ended.

        Returns
        -------
        result
            What `steer` returned.
        """
        return steer()

    def _abandoned_ids(self, cancelled: set[int]) -> set[int]:
        """Say which of these cancelled tasks may still run. A count alone cannot single one out."""
        return cancelled if self.abandoned else set()


def abandoned_ids(workers: Workers, cancelled: set[int]) -> set[int]:
    """Say which of some cancelled tasks may still be running."""
    return workers._abandoned_ids(cancelled)


def deadline_clock(workers: Workers) -> Callable[[], float]:
    """Return the clock for deadlines: the workers' own, or else one that is never set."""
    is_default = getattr(workers.now, "__func__", None) is Workers.now
    return time.monotonic if is_default else workers.now


def set_listener(workers: Workers, listener: Callable[[Event], None] | None) -> None:
    """Choose what `Workers.deliver` calls. None lets go of the run that has ended."""
    workers._listener = listener


def drain(queue: "SimpleQueue[Any]", timeout: float) -> list[Any]:
    """Wait for an item, and return all that are there by then."""
    items = []
    with contextlib.suppress(Empty):
        items.append(queue.get(timeout=timeout))
        items.extend(queue.get_nowait() for _ in range(queue.qsize()))
    return items
