"""Keep copies of a random generator from giving every worker the same numbers.

The process that runs evaluation 0 carries on the streams from home, so that one worker draws what a
serial run would. Every other process reseeds its generators once.
"""

import gc
import hashlib
import pickle
import random
import sys
import threading
import warnings
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.random import BitGenerator, RandomState, SeedSequence

from skopt_async._core.task import Task
from skopt_async._utils.modules import is_library

_KINDS = (BitGenerator, RandomState, SeedSequence, random.Random)  # A Generator holds the first.
_lock = threading.Lock()


def global_generator(index: int) -> Any:
    """Return the generator behind the functions of `random` (0) or of `numpy.random` (1)."""
    return (random.random, np.random.normal)[index].__self__  # type: ignore[attr-defined]


def is_generator(thing: Any) -> bool:
    """Say whether a thing is a random generator that has a state."""
    return issubclass(type(thing), _KINDS) and not isinstance(thing, random.SystemRandom)


def stateful(thing: Any) -> Any:
    """Return the part of a numpy Generator that has the state, and anything else as it is."""
    return thing.bit_generator if issubclass(type(thing), np.random.Generator) else thing


def all_generators() -> list[Any]:
    """Find this process's generators, wherever they are held. It takes milliseconds."""
    candidates = [each for each in gc.get_objects() if issubclass(type(each), _KINDS)]
    return list(filter(is_generator, candidates))


def get_state(generator: Any) -> bytes:
    """Return a generator's state in a form that can be compared."""
    state: Any
    generator = stateful(generator)
    if isinstance(generator, random.Random):
        state = generator.getstate()
    elif isinstance(generator, RandomState):
        state = generator.get_state(legacy=False)
    elif isinstance(generator, BitGenerator):
        state = generator.state
    else:
        state = generator.n_children_spawned
    return pickle.dumps(state)


def set_state(generator: Any, pickled: bytes) -> None:
    """Undo `get_state`."""
    generator, state = stateful(generator), pickle.loads(pickled)
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, RandomState):
        generator.set_state(state)
    elif isinstance(generator, BitGenerator):
        generator.state = state
    else:
        generator.__init__(**generator.state | {"n_children_spawned": state})


def _reseed(generator: Any, task: Task) -> None:
    """Mix the task into a generator's state. A seed sequence only gets other children."""
    salt = f"{task.seed} {task.id}".encode()
    seed = int.from_bytes(hashlib.sha256(get_state(generator) + salt).digest())
    if isinstance(generator, random.Random):
        generator.seed(seed)
    elif isinstance(generator, RandomState):
        name = generator.get_state(legacy=False)["bit_generator"]
        generator.set_state(getattr(np.random, name)(seed).state)
    elif isinstance(generator, BitGenerator):
        generator.state = type(generator)(seed).state
    else:
        set_state(generator, pickle.dumps(seed % 2**31))


class Noise:
    """The generators of a process that evaluates away from home.

    Parameters
    ----------
    copied : mapping
        Those that came from home, by their keys there.
    parameters : iterable
        Those that are an estimator's `random_state`. Each clone of it must start from the same
        state, so they are reseeded only if they turn out to be drawn from.
    foreign : iterable
        Those that other threads may be using.
    """

    def __init__(
        self,
        copied: Mapping[int, Any] | None = None,
        parameters: Iterable[Any] = (),
        foreign: Iterable[Any] = (),
    ) -> None:
        self._copied, self._foreign = dict(copied or {}), list(foreign)
        self._parameters = [(each, get_state(each)) for each in parameters]
        self._carries_on: bool | None = None
        self._states: dict[int, bytes] = {}
        self._modules: set[str] = set()

    def before(self, task: Task) -> None:
        """Reseed, if this is the process's first task."""
        with _lock:
            if self._carries_on is not None:
                return
            self._carries_on, self._modules = task.id == 0, set(sys.modules)
            if self._carries_on:
                self._states = {key: get_state(each) for key, each in self._copied.items()}
                return
            parameters = [each for each, _ in self._parameters]
            spared = set(map(id, [*self._foreign, *parameters, *gc.get_referents(*parameters)]))
            for generator in all_generators():
                if id(generator) not in spared:
                    _reseed(generator, task)

    def after(self, task: Task) -> None:
        """Reseed the generators that `before` had to leave, and warn that it is late."""
        if self._carries_on:
            return
        with _lock:
            late = [each for each, state in self._parameters if get_state(each) != state]
            self._parameters = [each for each in self._parameters if each[0] not in late]
            if len(sys.modules) != len(self._modules):
                imported, self._modules = set(sys.modules) - self._modules, set(sys.modules)
                for module in map(sys.modules.get, imported):
                    if type(module) is ModuleType and not is_library(module):
                        late += filter(is_generator, map(stateful, list(vars(module).values())))
            for generator in late:
                _reseed(generator, task)
        if late:
            warnings.warn(
                "Each worker has its own random generator, from an estimator or from a "
                "module that fun imports, so their first evaluations may draw the same random "
                "numbers. Seed it inside fun with current_evaluation().seed.",
                stacklevel=1,
            )

    def advanced(self) -> dict[int, bytes]:
        """Return the states that home should take over, so that its next run draws new numbers."""
        with _lock:
            before, self._states = (
                self._states,
                {k: get_state(self._copied[k]) for k in self._states},
            )
            return {key: state for key, state in self._states.items() if state != before[key]}
