"""Let many jobs write to one checkpoint, each in its turn.

Those that hold it briefly queue at a lock of their own. Whoever has that lock and still finds the
checkpoint locked knows that a run has it, and does not wait for hours.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from skopt_async._state.checkpoint.disk import try_to_lock
from skopt_async._utils.errors import Locked

POLL_SECONDS = 0.05  # Looking more often passes the turn on sooner, but slows the job that has it.
GRACE_SECONDS = 10.0  # for a holder that does not queue, such as an Optimizer in a script
LEAST_SHARE = 0.2  # of it, that is left to a job however long it has queued

Result = TypeVar("Result")


def in_turn(checkpoint: Path, write: Callable[[], Result]) -> Result:
    """Call a function that opens the checkpoint, once nobody else has it."""
    arrived = time.monotonic()
    with _turn(checkpoint):
        # Time in the queue counts, or 50 jobs behind a run would wait 50 times as long.
        deadline = max(arrived + GRACE_SECONDS, time.monotonic() + LEAST_SHARE * GRACE_SECONDS)
        while True:
            try:
                return write()
            except Locked:
                if time.monotonic() > deadline:
                    raise RuntimeError(
                        f"A run is using {checkpoint}, so nothing was recorded. It evaluates the "
                        "pending points itself; use ask and tell when it has ended."
                    ) from None
            time.sleep(POLL_SECONDS)


@contextlib.contextmanager
def _turn(checkpoint: Path) -> Iterator[None]:
    path = Path(f"{checkpoint.resolve()}.lock")
    while True:
        with open(path, "ab") as file:
            while not try_to_lock(file, checkpoint):
                time.sleep(POLL_SECONDS)
            try:
                current = os.path.samestat(os.fstat(file.fileno()), path.stat())
            except OSError:
                current = False
            if current:  # Otherwise the last holder has removed it, and the queue is at a new one.
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):
                        path.unlink()
                return
