"""Send the objective and its tasks to another process, and bring the results home.

The functions, classes and choices that are copied keep their `id` at home as a key. Tasks and
results name them by it, so that each process has one of each.
"""

import contextlib
import dis
import functools
import io
import pickle
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from types import CodeType, FunctionType, ModuleType
from typing import Any

from skopt_async._core.task import Task
from skopt_async._utils.modules import is_being_imported, is_importable
from skopt_async._utils.pickler import Pickler, sharing
from skopt_async._utils.pickling import dumps
from skopt_async.workers._events import Finished
from skopt_async.workers._objective import Cancelled, Objective, home_of, with_keys
from skopt_async.workers._program import noise
from skopt_async.workers._program.messages import read_loggers, sending

# The script's classes and functions that fun does not name are sent up to this size each, and ten
# times that in all.
MAX_SPARE_BYTES = 1_000_000
_KEY_LENGTH = 32
_MANAGERS = "multiprocessing.managers"


@dataclass
class _Copies:
    """What one process has of the things that were copied, by key."""

    definitions: dict[int, Any] = field(default_factory=dict)
    generators: dict[int, Any] = field(default_factory=dict)


# At home, these hold each objective that has been packed and the originals of its copies.
_objectives: weakref.WeakValueDictionary[str, Objective] = weakref.WeakValueDictionary()
_originals: weakref.WeakKeyDictionary[Objective, _Copies] = weakref.WeakKeyDictionary()
# In a worker, these are the modules whose import started the run.
_unfinished: set[str] = set()


def pack(objective: Objective, initializer: Callable[[], object] | None = None) -> bytes:
    """Pickle the objective, once for all workers. Each calls `initializer` before loading it."""
    if again := sorted(filter(is_being_imported, _unfinished)):
        raise RuntimeError(
            f"A worker imported {again[0]}, which starts workers of its own. Put that call under "
            'if __name__ == "__main__".'
        )
    home, file = home_of(objective), io.BytesIO()
    file.write(home.key.encode())
    pickler = _ProgramPickler(file)
    pickler.dump([name for name in list(sys.modules) if is_being_imported(name)])
    with _explained("The initializer must be picklable, but: {}."):
        pickler.dump((initializer, pickler.stand_in(sys.modules["__main__"])))
    with _explained("Every choice in bounds must be picklable, but: {}."):
        pickler.dump(home.choices)
    with _explained(
        "fun and args must be picklable to reach other processes, but: {}. Open files, locks and "
        "connections inside fun, or use threads or workers=1 without a timeout."
    ):
        pickler.dump(objective)
        while pickler.imported:
            pickler.dump(pickler.imported.pop())
    sentinels = {key: each for key, each in home.choices.items() if type(each) is object}
    copies = _Copies(pickler.definitions | sentinels, dict(pickler.generators))
    states = [noise.get_state(noise.global_generator(index)) for index in (0, 1)]
    spare = _pack_spares(copies.definitions)
    parts = copies, list(pickler.parameters), dict(pickler.modules), list(pickler.names)
    pickler.dump((*parts, spare, states, read_loggers()))
    _objectives[home.key], _originals[objective] = objective, copies
    return file.getvalue()


@contextlib.contextmanager
def _explained(message: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise TypeError(message.format(error)) from error


class _ProgramPickler(Pickler):
    """Also notes the generators, and the modules that copied code imports but no worker could."""

    updates_classes = True  # A pool's process may hold a class with the globals of an earlier run.

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.parameters: list[Any] = []
        self.imported: list[ModuleType] = []
        self.generators = {index: noise.global_generator(index) for index in (0, 1)}

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if noise.is_generator(noise.stateful(thing)):
            for index in (0, 1):
                if thing is self.generators[index]:
                    return noise.global_generator, (index,)
            self.generators[id(thing)] = thing
        elif kind is CodeType:
            self.imported += (each for each in _imports(thing) if not is_importable(each))
        elif issubclass(kind, getattr(sys.modules.get(_MANAGERS), "BaseProxy", ())):
            make, (*arguments, options) = thing.__reduce__()  # It leaves out the manager's key.
            return make, (*arguments, options | {"authkey": bytes(vars(thing)["_authkey"])})
        elif hasattr(kind, "get_params"):
            state = noise.stateful(getattr(thing, "random_state", None))
            self.parameters += filter(noise.is_generator, [state])
        return super().reducer_override(thing)


def _imports(code: CodeType) -> list[ModuleType]:
    """Return the modules that have been loaded and that some code imports."""
    if not any(name in sys.modules for name in code.co_names):
        return []
    names = (each.argval for each in dis.get_instructions(code) if each.opname == "IMPORT_NAME")
    return [sys.modules[name] for name in names if type(sys.modules.get(name)) is ModuleType]


class _SmallFile(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > MAX_SPARE_BYTES:
            raise OverflowError
        return super().write(data)


class _SmallPickler(Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if hasattr(type(thing), "nbytes") and thing.nbytes > MAX_SPARE_BYTES:
            raise OverflowError  # A tensor would copy itself before the file could refuse it.
        return super().reducer_override(thing)


def _pack_spares(definitions: dict[int, Any]) -> dict[str, bytes]:
    """Pickle the script's other definitions, which a file that the objective unpickles may name."""
    spare, room = {}, 10 * MAX_SPARE_BYTES
    for name, thing in list(vars(sys.modules["__main__"]).items()):
        is_own = issubclass(type(thing), type | FunctionType) and thing.__module__ == "__main__"
        if is_own and id(thing) not in definitions and room > 0:
            with contextlib.suppress(Exception), sharing(definitions), _SmallFile() as file:
                _SmallPickler(file).dump(thing)
                spare[name], room = file.getvalue(), room - file.tell()
    return spare


def pack_task(task: Task, objective: Objective | None = None) -> bytes:
    """Pickle a task for a worker that has this objective, and so has the choices."""
    plain = isinstance(task.fidelity, int | float | None)
    if plain and getattr(task.x, "dtype", None) == "float64":  # Then pickle is much faster.
        return pickle.dumps(task)
    with _explained("Every choice in bounds must be picklable, but: {}."):
        return dumps(task if objective is None else with_keys(task, objective))


def unpack(packed: bytes, dedicated: bool = False) -> Objective:
    """Load the objective. If that fails, return one that says why at each call.

    A `dedicated` process keeps home's settings between evaluations.
    """
    if (original := _at_home(packed[:_KEY_LENGTH].decode(errors="replace"))) is not None:
        return original
    try:
        if packed.startswith(pickle.PROTO):  # A forked pool may get a plain pickle.
            return pickle.loads(packed)
        return _Unpacked(packed, dedicated)
    except Exception as error:
        return Objective(_raise_unloadable, (error,))


def _raise_unloadable(x: Any, error: Exception) -> None:
    raise ImportError(f"A worker could not load fun and args: {error!r}") from error


def _at_home(key: str) -> Objective | None:
    objective = _objectives.get(key)
    return objective if objective is not None and home_of(objective).is_here else None


class _Unpacked(Objective):
    """The objective in a worker. It sends messages with its reports, and seals its results."""

    def __init__(self, packed: bytes, dedicated: bool) -> None:
        is_alone = threading.current_thread() is threading.main_thread()
        foreign = [] if is_alone else noise.all_generators()
        file = io.BytesIO(packed)
        file.seek(_KEY_LENGTH)
        load = pickle.Unpickler(file).load
        _unfinished.update(load())
        with warnings.catch_warnings(action="ignore"):  # Home has shown those of the imports.
            initializer, script = load()
            initialized = _initialize(initializer, vars(script))
            load()
            self._objective = load()
            while not isinstance(last := load(), tuple):
                pass
        super().__init__(self._objective.fun, self._objective.args)
        self._copies, parameters, modules, names, self._spare, states, loggers = last
        for module, name, thing in names:
            setattr(modules[module], name, thing)
        vars(script).update(initialized)
        script.__getattr__ = functools.partial(
            self._find_in_script, script, sys.modules["__main__"]
        )
        if is_alone and initializer is None:
            for index, state in enumerate(states):
                noise.set_state(noise.global_generator(index), state)
        home = home_of(self._objective)
        home.modules, home.loggers = modules, loggers
        foreign = [each for each in foreign if each not in self._copies.generators.values()]
        home.noise = self._noise = noise.Noise(self._copies.generators, parameters, foreign)
        self._settled = contextlib.ExitStack()
        if dedicated:
            self._settled.enter_context(home.settled())

    def __call__(self, task: Task, send: Any = None, check: Any = None) -> Finished:
        definitions = self._copies.definitions

        def send_message(message: Any) -> None:
            with contextlib.suppress(Cancelled):
                if send is not None:
                    send(message)

        with sending(send_message):
            finished = self._objective(task, send, check)
        with sharing(definitions):
            data = pickle.dumps((finished.outcome, self._noise.advanced()))
        sealed: Any = _Sealed(home_of(self._objective).key, data)
        return replace(finished, outcome=sealed)

    def _find_in_script(self, script: ModuleType, replaced: ModuleType, name: str) -> Any:
        if name not in self._spare:
            return getattr(replaced, name)
        with sharing(self._copies.definitions):
            return vars(script).setdefault(name, pickle.loads(self._spare[name]))


def _initialize(initializer: Any, script: dict[str, Any]) -> dict[str, Any]:
    """Call an initializer, and return the globals that it set, which home's must not replace."""
    before = dict(script)
    if initializer is not None:
        initializer()
    return {name: each for name, each in script.items() if before.get(name, before) is not each}


@dataclass(frozen=True)
class _Sealed:
    """Unpickles as an outcome at home, and as itself in a process that only passes it on."""

    key: str
    data: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _open, (self.key, self.data)


def _open(key: str, data: bytes) -> Any:
    if (objective := _at_home(key)) is None:
        return _Sealed(key, data)
    originals = _originals[objective]
    with sharing(originals.definitions):
        outcome, states = pickle.loads(data)
    for each, state in states.items():
        noise.set_state(originals.generators[each], state)
    return outcome
