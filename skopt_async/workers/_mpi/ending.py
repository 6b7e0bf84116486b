"""Have every rank leave a run the way that rank 0 does, and leave none waiting."""

import atexit
import contextlib
import pickle
import sys
import time
import traceback
from dataclasses import dataclass
from typing import Any

from skopt_async._utils.pickling import describe, dumps, portable_exception

# An abort kills every rank, and may drop the output that the launcher has not passed on. A longer
# wait before it suits a busier machine, but delays the end of every job that has failed.
PRINT_SECONDS = 1.0


class RankTraceback(Exception):
    """The traceback on rank 0, which a pickle does not hold."""


@dataclass(frozen=True)
class Ending:
    """What rank 0 returned or raised, as pickles of which the first that loads is used."""

    pickles: list[bytes]
    trace: str | None  # This is None unless it was raised.

    @classmethod
    def of(cls, thing: Any, raised: bool) -> "Ending":
        """Pickle by name if possible: the ranks' own classes are those that they can catch."""
        pickles = []
        with contextlib.suppress(Exception):
            data = pickle.dumps(thing)
            if not raised or str(pickle.loads(data)) == str(thing):
                pickles.append(data)
        if raised or not pickles:
            with contextlib.suppress(Exception):
                pickles.append(dumps(portable_exception(thing) if raised else thing))
        return cls(pickles, "".join(traceback.format_exception(thing)) if raised else None)

    def unwrap(self) -> Any:
        """Return or raise it here."""
        thing: Any = None
        for data in self.pickles:
            try:
                thing = pickle.loads(data)
                break
            except Exception as error:
                thing = error
        if isinstance(thing, BaseException) and self.trace is not None:
            raise thing from RankTraceback(f"on rank 0:\n{self.trace}")
        if thing is None or isinstance(thing, BaseException):
            raise RuntimeError(f"The run's result did not get here from rank 0: {describe(thing)}")
        return thing


def let_others_print() -> None:
    """Before a possible abort, give the other ranks and the launcher time to print its cause."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()
    time.sleep(PRINT_SECONDS)


class _AbortHook:
    """Wraps `sys.excepthook`, since a rank that died alone would leave the others waiting."""

    def __init__(self) -> None:
        # This is the last exception that a run raised on every rank.
        self._shared: BaseException | None = None
        self._previous: Any = None

    def install(self, world: Any) -> None:
        if self._previous is None and world.size > 1:
            self._previous, sys.excepthook = sys.excepthook, self
            self._rank = world.rank

    def run_raised(self, exception: BaseException, everywhere: bool) -> None:
        self._shared = exception if everywhere else None
        if self._previous is not None:
            self._delay_exit()  # The script may print it on one rank, and call sys.exit on all.

    def __call__(self, kind: type[BaseException], exception: BaseException, trace: Any) -> None:
        from mpi4py.run import set_abort_status

        if exception is not self._shared:
            set_abort_status(1)
            self._delay_exit()
        elif self._rank > 0:
            # One traceback is enough. But under `-m mpi4py` this rank is about to abort the job,
            # and rank 0 has not printed one unless it does so first.
            modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(trace))
            if "mpi4py.run" not in modules:
                return
            time.sleep(2 * PRINT_SECONDS)
        self._previous(kind, exception, trace)

    def _delay_exit(self) -> None:
        atexit.unregister(let_others_print)
        atexit.register(let_others_print)  # mpi4py aborts after these functions have run.


abort_hook = _AbortHook()
