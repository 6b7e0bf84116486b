"""Give each running evaluation a number from 0 that no other has."""

import heapq

from skopt_async.workers._base import Workers, abandoned_ids
from skopt_async.workers._objective import Objective, home_of


class Slots:
    """Hands out the lowest free number. A cancelled evaluation keeps its own while it runs."""

    def __init__(self, workers: Workers, objective: Objective) -> None:
        self._workers, self._returned = workers, home_of(objective).returned
        self._taken: dict[int, int] = {}  # This maps an evaluation's id to its slot.
        self._free: list[int] = []  # This is a heap.
        self._cancelled: set[int] = set()

    def take(self, id: int) -> int:
        """Return the slot of an evaluation that is about to be submitted."""
        if self._cancelled:
            running = abandoned_ids(self._workers, self._cancelled - self._returned)
            for ended in self._cancelled - running:
                self.release(ended)
        self._taken[id] = heapq.heappop(self._free) if self._free else len(self._taken)
        return self._taken[id]

    def cancel(self, id: int) -> None:
        """Note that an evaluation was cancelled, and may still be running."""
        self._cancelled.add(id)

    def release(self, id: int) -> None:
        """Note that an evaluation has ended, if that is news."""
        self._cancelled.discard(id)
        if id in self._taken:
            heapq.heappush(self._free, self._taken.pop(id))
