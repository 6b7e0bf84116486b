"""Evaluate on a simulated clock."""

import copy
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

from skopt_async._core.task import Task
from skopt_async._utils.checks import MAX_WORKERS, check_count
from skopt_async.workers._base import Workers
from skopt_async.workers._events import Event, Progress, Started
from skopt_async.workers._objective import Objective


class SimulatedWorkers(Workers):
    """Any number of workers on one core: the objective runs at once, and its result comes later.

    The clock starts at 0 and charges nothing for the search. `timeout`, `maxtime` and the times
    in the history are all in simulated seconds. An evaluation's reports are spread evenly over
    its duration.

    Parameters
    ----------
    n : int
        How many workers.
    duration : float or callable, default=1.0
        The seconds that an evaluation takes, or ``duration(x)`` giving them; ``inf`` is a hang.
    """

    longest_wait = math.inf

    def __init__(self, n: int, duration: float | Callable[[Any], float] = 1.0) -> None:
        self.n = check_count("n", n, most=MAX_WORKERS)
        self.duration = duration if callable(duration) else _check_duration(duration)
        self._clock = 0.0

    @property
    def slots(self) -> int:
        """The number of workers."""
        return self.n

    def start(self, objective: Objective) -> None:
        """Set the clock to 0."""
        self._objective = objective
        self._clock = 0.0
        self._idle = list(range(self.n))  # This is a heap.
        self._busy: dict[int, int] = {}  # This maps a task's id to its worker.
        self._future_events: list[tuple[float, int, Event]] = []  # This is a heap.
        self._order = itertools.count()

    def submit(self, task: Task) -> None:
        """Evaluate the task, and schedule its events."""
        duration = self.duration
        seconds = _check_duration(duration(copy.copy(task.x))) if callable(duration) else duration
        self._busy[task.id] = heapq.heappop(self._idle)
        reports: list[Progress] = []
        finished = self._objective(task, reports.append)
        start, end = self._clock, self._clock + seconds
        self._schedule(start, Started(task.id, f"simulated-{self._busy[task.id]}"))
        for count, progress in enumerate(reports, start=1):
            self._schedule(start + seconds * (count / len(reports)), progress)
        self._schedule(end, replace(finished, started=start, finished=end))

    def wait(self, timeout: float) -> list[Event]:
        """Move the clock to the next event, or by `timeout` if that is sooner."""
        upcoming = self._future_events
        while upcoming and upcoming[0][2].id not in self._busy:
            heapq.heappop(upcoming)
        until = min(self._clock + timeout, upcoming[0][0] if upcoming else math.inf)
        if until == math.inf:
            raise RuntimeError("The simulated evaluations never end; set timeout or maxtime.")
        self._clock = until
        events = []
        while upcoming and upcoming[0][0] <= until:
            events.append(event := heapq.heappop(upcoming)[2])
            if not isinstance(event, Started | Progress):
                self.cancel(event.id)
        return events

    def cancel(self, id: int) -> None:
        """Free the task's worker."""
        if id in self._busy:
            heapq.heappush(self._idle, self._busy.pop(id))

    def close(self) -> None:
        """Forget what was still to come."""
        self._future_events = []

    def now(self) -> float:
        """Tell the simulated time."""
        return self._clock

    def _schedule(self, time: float, event: Event) -> None:
        heapq.heappush(self._future_events, (time, next(self._order), event))


def _check_duration(seconds: Any) -> float:
    if not isinstance(seconds, Real):
        raise TypeError(f"duration must be, or return, a number of seconds; got {seconds!r}.")
    if not float(seconds) >= 0:
        raise ValueError(f"duration must be, or return, at least 0 seconds; got {seconds!r}.")
    return float(seconds)
