"""Have every rank leave a run the way that rank 0 does, and leave none waiting."""

import contextlib
import pickle
import sys
from dataclasses import dataclass
from typing import Any

from skopt_async._utils.pickling import describe, dumps, portable_exception


@dataclass(frozen=True)
class Ending:
    """What rank 0 returned or raised, as pickles of which the first that loads is used."""

    pickles: list[bytes]
    raised: bool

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
        return cls(pickles, raised)

    def unwrap(self) -> Any:
        """Return or raise it here."""
        thing: Any = None
        for data in self.pickles:
            try:
                thing = pickle.loads(data)
                break
            except Exception as error:
                thing = error
        if isinstance(thing, BaseException) and self.raised:
            raise thing
        if thing is None or isinstance(thing, BaseException):
            raise RuntimeError(f"The run's result did not get here from rank 0: {describe(thing)}")
        return thing


class _AbortHook:
    """Wraps `sys.excepthook`, since a rank that died alone would leave the others waiting."""

    def __init__(self) -> None:
        # This is the last exception that a run raised on every rank.
        self.shared: BaseException | None = None
        self._previous: Any = None

    def install(self, world: Any) -> None:
        if self._previous is None and world.size > 1:
            self._previous, sys.excepthook = sys.excepthook, self

    def __call__(self, kind: type[BaseException], exception: BaseException, trace: Any) -> None:
        from mpi4py import MPI
        from mpi4py.run import set_abort_status

        if exception is not self.shared:
            set_abort_status(1)
        elif not MPI.Is_finalized() and MPI.COMM_WORLD.rank > 0:
            return  # One traceback is enough.
        self._previous(kind, exception, trace)


abort_hook = _AbortHook()
