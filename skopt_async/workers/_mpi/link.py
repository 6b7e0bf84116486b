"""Messages of any size between ranks, without the busy waiting of MPI's blocking calls."""

import pickle
import time
from typing import Any

from mpi4py import MPI

from skopt_async.workers._base import MAX_MESSAGES

# A rank that waits sleeps for a share of the time since its last message, within limits. Shorter
# sleeps answer sooner but use more CPU. The longest uses about 2% of a core.
SLEEP_SHARE = 0.05
MIN_SLEEP = 50e-6
MAX_SLEEP = 4e-3
LARGE_BYTES = 4096  # MPI libraries send anything smaller in one piece.


class Link:
    """A private copy of a communicator. Making and closing one are collective."""

    def __init__(self, comm: Any) -> None:
        self._comm, made = comm.Idup()
        while not made.Test():
            time.sleep(MAX_SLEEP)
        self._sending: list[tuple[Any, bytes]] = []
        self._status = MPI.Status()
        self._last_active = time.monotonic()

    def send(self, message: Any, *ranks: int) -> None:
        """Start sending. Later calls of `receive` and `close` carry it on."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        # In any but the synchronous mode, MPI would buffer unread messages without limit.
        self._sending += [(self._comm.Issend([data, MPI.BYTE], rank), data) for rank in ranks]
        self._last_active = time.monotonic()

    def receive(self, timeout: float) -> list[tuple[int, Any]]:
        """Return the messages so far, each with its sender, waiting for one if there is none."""
        deadline = time.monotonic() + timeout
        while not (messages := self._poll()) and (now := time.monotonic()) < deadline:
            pause = 0 if self.in_transfer else SLEEP_SHARE * (now - self._last_active)
            time.sleep(min(max(pause, MIN_SLEEP), MAX_SLEEP, deadline - now))
        return messages

    def close(self) -> None:
        """Finish sending, and free the communicator."""
        while self._sending:
            self.receive(MAX_SLEEP)
        self._comm.Free()

    @property
    def backlog(self) -> int:
        """How many messages had not been received at the last look."""
        return len(self._sending)

    @property
    def in_transfer(self) -> bool:
        """Whether one of them is large, and so moves only while we keep calling `receive`."""
        return any(len(data) > LARGE_BYTES for _, data in self._sending)

    def _poll(self) -> list[tuple[int, Any]]:
        self._sending = [each for each in self._sending if not each[0].Test()]
        messages: list[tuple[int, Any]] = []
        while len(messages) < MAX_MESSAGES and (found := self._comm.Improbe(status=self._status)):
            data = bytearray(self._status.Get_count(MPI.BYTE))
            found.Recv([data, MPI.BYTE])
            messages.append((self._status.Get_source(), pickle.loads(data)))
            self._last_active = time.monotonic()
        return messages
