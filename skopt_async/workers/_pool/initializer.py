"""Keep the script's globals that a pool's initializer has set, which home's copies would hide."""

import dis
import functools
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any


def keeping_globals(pool: Any) -> Callable[[], None] | None:
    """Return the initializer for `pack` that does so, or None if there are no such globals."""
    initializer = getattr(pool, "_initializer", None)  # The standard library has no public name.
    initializer = getattr(initializer, "func", initializer)
    if not isinstance(initializer, FunctionType) or initializer.__module__ != "__main__":
        return None
    names = _set_by(initializer, {initializer})
    return functools.partial(_take_over, initializer, names) if names else None


def _set_by(function: FunctionType, seen: set[FunctionType]) -> set[str]:
    """Name the globals that a function or its helpers assign, and the empty ones that they use."""
    names, script = set(), function.__globals__
    for instruction in dis.get_instructions(function):
        if instruction.opname == "STORE_GLOBAL":
            names.add(instruction.argval)
        elif instruction.opname == "LOAD_GLOBAL":
            thing = script.get(instruction.argval)
            if isinstance(thing, dict | list | set) and not thing:
                names.add(instruction.argval)
            elif type(thing) is FunctionType and thing.__globals__ is script and thing not in seen:
                seen.add(thing)
                names |= _set_by(thing, seen)
    return names


def _take_over(copy: FunctionType, names: set[str]) -> None:
    """In the pool's process, give a copy of its initializer the globals that the original set."""
    original = getattr(sys.modules["__main__"], copy.__name__, None)
    script = getattr(original, "__globals__", {})
    copy.__globals__.update({name: script[name] for name in names if name in script})
