"""A pickler that sends by value whatever another process could not import.

It is cloudpickle's, but the globals of a copied function are those of a module, which can stand in
for the original in ``sys.modules``.
"""

import contextlib
import copyreg
import functools
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from skopt_async._utils.modules import is_importable, with_parents

_registry_lock = threading.RLock()  # cloudpickle's list of modules to send by value is global.
_shared: ContextVar[Mapping[int, Any]] = ContextVar("skopt_async_shared")
_empty_classes: weakref.WeakSet[type] = weakref.WeakSet()
_CACHED = type(functools.cache(int))
_OF_THE_IMPORT = ("__builtins__", "__cached__", "__loader__", "__spec__")


@contextlib.contextmanager
def sharing(things: Mapping[int, Any]) -> Iterator[None]:
    """Pickle and unpickle as their keys some things that both processes have."""
    token = _shared.set(things)
    try:
        yield
    finally:
        _shared.reset(token)


class Pickler(cloudpickle.Pickler):
    """Pickles several things to one file, if need be, keeping the identity of their parts.

    Attributes
    ----------
    updates_classes : bool
        Whether a class that the receiver has already is overwritten, as cloudpickle would do.
    definitions : dict
        The functions and classes that were sent by value, by their `id`.
    modules : dict
        By name, what unpickles as the stand-in of a module that was sent by value.
    names : list
        The module, the name and the object of each definition at the top of such a module.
    """

    updates_classes = False

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.definitions: dict[int, Any] = {}
        self.modules: dict[str, Any] = {}
        self.names: list[tuple[str, str, Any]] = []
        self._keys = {id(thing): key for key, thing in _shared.get({}).items()}
        self._met = set(self._keys)  # This has the `id` of each class that has been written.
        self._importable = functools.cache(is_importable)

    def dump(self, thing: Any) -> None:
        """Write one pickle."""
        with _registry_lock, contextlib.ExitStack() as self._cleanup:
            super().dump(thing)

    def stand_in(self, module: ModuleType) -> Any:
        """Return what unpickles as a module with only the names that copied functions use."""
        if sys.modules.get(module.__name__) is module and module.__name__ not in self.modules:
            for name in with_parents(module.__name__):
                if name in sys.modules and not self._importable(sys.modules[name]):
                    self.modules[name] = self._globals(vars(sys.modules[name])).arguments[0]
        return self._globals(vars(module)).arguments[0]

    def reducer_override(self, thing: Any) -> Any:
        """Say how to rebuild a thing, or leave it to pickle."""
        kind = type(thing)
        if id(thing) in self._keys:
            return _find_shared, (self._keys[id(thing)],)
        if kind is CodeType:  # cloudpickle may drop the file name that tracebacks need.
            return _make_code, (*self.dispatch_table[CodeType](thing), thing.co_filename)
        if kind is ModuleType and not self._importable(thing):
            whole = {name: each for name, each in vars(thing).items() if name not in _OF_THE_IMPORT}
            return _last, (self.stand_in(thing),), None if thing.__name__ == "__main__" else whole
        if kind is FunctionType or issubclass(kind, type):
            return self._reduce_definition(thing)
        if kind is functools.cached_property:  # It holds a lock before Python 3.12.
            return kind, (thing.func,), {"attrname": thing.attrname}
        if kind is _CACHED and self._is_copied(thing):
            return _make_cached, (thing.__wrapped__, thing.cache_parameters())
        return self._reduce_instance(thing)

    def _reduce_definition(self, thing: Any) -> Any:
        is_copied = self._is_copied(thing)
        if isinstance(thing, FunctionType):
            if is_copied and thing.__code__ is _DISPATCH_CODE:  # Its cache holds weak references.
                dispatcher: Any = thing
                registry = dict(dispatcher.registry)
                return (
                    functools.singledispatch,
                    (registry[object],),
                    registry,
                    None,
                    None,
                    _register,
                )
            self._globals(thing.__globals__)
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or len(reduced) < 6:  # It goes by name.
            self._met.add(id(thing))
            return reduced
        self.definitions[id(thing)] = thing
        if isinstance(thing, FunctionType):
            return reduced
        # A base or a metaclass may list its classes. Met from within one, it would make that twice.
        parents = (*thing.__bases__, type(thing))
        if not self._met.issuperset(map(id, parents)):
            return _last, (*parents, thing)
        self._met.add(id(thing))
        make, arguments, state, _, _, fill = reduced
        state[0]["__qualname__"] = thing.__qualname__  # pickle finds a nested class by this.
        if self.updates_classes:
            return reduced
        arguments = make, arguments, thing.__base__
        return _make_class, arguments, (fill, state), None, None, _fill_class

    def _reduce_instance(self, thing: Any) -> Any:
        """Copy an object that would be pickled as a name in the script, such as a sentinel."""
        kind = type(thing)
        if kind.__reduce__ is object.__reduce__ or kind in self.dispatch_table:
            return NotImplemented
        if not isinstance(reduced := thing.__reduce_ex__(self.proto), str):
            return reduced
        if kind.__new__ is object.__new__ and self._is_copied(thing, reduced):
            return copyreg.__newobj__, (kind,), vars(thing)  # type: ignore[attr-defined]
        return reduced

    def _is_copied(self, thing: Any, name: str | None = None) -> bool:
        """Say whether a definition's module goes by value, and if so prepare for that."""
        module = sys.modules.get(getattr(thing, "__module__", ""))
        if not isinstance(module, ModuleType) or self._importable(module):
            return False
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        self.stand_in(module)
        if vars(module).get(name := name or getattr(thing, "__qualname__", "")) is thing:
            self.definitions[id(thing)] = thing
            self.names.append((module.__name__, name, thing))
        return True

    def _globals(self, original: dict[str, Any]) -> "_Call":
        if id(original) not in self.globals_ref:
            kept = ("__name__", "__package__", "__path__", "__file__")
            known = {name: original[name] for name in kept if name in original}
            spec_name = getattr(original.get("__spec__"), "name", None)
            self.globals_ref[id(original)] = _Call(vars, (_Call(_make_module, (known, spec_name)),))
        return self.globals_ref[id(original)]


_DISPATCH_CODE = functools.singledispatch(int).__code__  # type: ignore[attr-defined]


@dataclass(eq=False)
class _Call:
    """Unpickles as what a function returns."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _last(*things: Any) -> Any:
    return things[-1]


def _find_shared(key: int) -> Any:
    return _shared.get()[key]


def _make_code(make: Any, arguments: tuple[Any, ...], filename: str) -> CodeType:
    return make(*arguments).replace(co_filename=filename)


def _make_module(known: dict[str, Any], spec_name: str | None) -> ModuleType:
    module = ModuleType(str(known.get("__name__")))
    vars(module).update(known, __spec__=spec_name and ModuleSpec(spec_name, None))
    return module


def _make_cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _register(dispatcher: Any, registry: dict[type, Any]) -> None:
    for kind, function in registry.items():
        dispatcher.register(kind, function)


def _make_class(make: Any, arguments: tuple[Any, ...], base: type) -> type:
    """Call cloudpickle, which returns the receiver's own class if it has seen that before."""
    existing: list[type] = type.__subclasses__(base)
    made = make(*arguments)
    if not any(made is each for each in existing):
        _empty_classes.add(made)
    return made


def _fill_class(made: type, filling: tuple[Any, Any]) -> None:
    if made in _empty_classes:
        _empty_classes.discard(made)
        fill, state = filling
        fill(made, state)
