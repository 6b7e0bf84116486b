"""Evaluate in the caller's own process."""

from skopt_async._core.task import Task
from skopt_async.workers._base import Workers
from skopt_async.workers._events import Event, Progress, Started
from skopt_async.workers._objective import Cancelled, Objective


class SerialWorkers(Workers):
    """One evaluation at a time, in this process, so that a debugger works.

    This is ``workers=1``. Nothing can be killed here: pruning and `maxtime` end an evaluation
    at its next `report`.
    """

    @property
    def slots(self) -> int:
        """One."""
        return 1

    def start(self, objective: Objective) -> None:
        """Keep the objective."""
        self._objective: Objective | None = objective
        self._task: Task | None = None
        self._raised: BaseException | None = None

    def submit(self, task: Task) -> None:
        """Keep the task for `wait`."""
        self._task = task

    def wait(self, timeout: float) -> list[Event]:
        """Evaluate the task."""
        if (task := self._task) is None or self._objective is None or timeout == 0:
            return []
        self.deliver(Started(task.id))
        finished = self._objective(task, self._send)
        cancelled, self._task = self._task is None, None
        if self._raised is not None:
            raise self._raised
        return [] if cancelled else [finished]

    def cancel(self, id: int) -> None:
        """Have the task's `report` raise."""
        self._task = None

    def close(self) -> None:
        """Let go of the objective."""
        self._objective = self._task = self._raised = None

    def _send(self, event: Progress) -> None:
        try:
            self.deliver(event)
        except BaseException as exception:  # The pruner's error must not count as the objective's.
            self._raised, self._task = exception, None
        if self._task is None:
            raise Cancelled
