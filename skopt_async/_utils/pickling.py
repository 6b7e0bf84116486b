"""Send things to other processes: any function, and results even if parts do not pickle."""

import contextlib
import io
import pickle
from typing import Any

from skopt_async._utils.pickler import Pickler


def dumps(thing: Any) -> bytes:
    """Pickle as cloudpickle does, and by value whatever another process could not import."""
    with io.BytesIO() as file:
        Pickler(file).dump(thing)
        return file.getvalue()


def describe(thing: Any) -> str:
    """Return the `repr`, even of an object whose own is broken."""
    try:
        return repr(thing)
    except Exception:
        return object.__repr__(thing)


def message_of(exception: BaseException) -> str:
    """Return the `str`, even of an exception whose own is broken."""
    try:
        return str(exception)
    except Exception:
        return describe(exception)


class FirstThatPickles:
    """Unpickles as the first of several things that survives the trip, or else as None."""

    def __init__(self, *things: Any) -> None:
        self.things = things

    def __reduce__(self) -> tuple[Any, ...]:
        pickles = []
        for thing in self.things:
            with contextlib.suppress(Exception):
                pickles.append(dumps(thing))
        return _first_that_loads, (pickles,)


def _first_that_loads(pickles: list[bytes]) -> Any:
    for data in pickles:
        with contextlib.suppress(Exception):
            return pickle.loads(data)
    return None


def portable_info(info: dict[Any, Any]) -> dict[Any, Any]:
    """Wrap a dict so that a key or value that does not pickle arrives as its `repr`."""
    return {_portable(key): _portable(value) for key, value in info.items()}


def _portable(thing: Any) -> Any:
    if thing is None or type(thing) in (str, float, int, bool, bytes):
        return thing
    return FirstThatPickles(thing, describe(thing)[:1000])


def portable_exception(exception: BaseException) -> FirstThatPickles:
    """Wrap an exception so that it keeps its type and message, whatever else is lost."""
    message = message_of(exception)
    bare = [_Bare(kind, message) for kind in type(exception).__mro__[:2]]
    with contextlib.suppress(Exception):
        # An exception with its own __init__ may load with a garbled message.
        if str(pickle.loads(dumps(exception))) == message:
            return FirstThatPickles(exception, *bare)
    return FirstThatPickles(_Bare(type(exception), message, vars(exception)), *bare)


class _Bare:
    """Unpickles as an exception made without calling its ``__init__``."""

    def __init__(self, kind: type, message: str, state: dict[str, Any] | None = None) -> None:
        self.parts = kind, message, portable_info(state or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return _make_bare, self.parts


def _make_bare(kind: type[BaseException], message: str, state: dict[str, Any]) -> BaseException:
    exception = kind.__new__(kind)
    exception.args = (message,)
    vars(exception).update(state)
    return exception
