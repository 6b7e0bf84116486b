"""What an objective keeps of the process that made it, and how another process takes that on."""

import contextlib
import os
import platform
import sys
import threading
import uuid
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from skopt_async._core.task import Task
from skopt_async.workers._program.messages import apply_filters, apply_loggers, read_filters
from skopt_async.workers._program.noise import Noise


def process_name() -> str:
    """Name this process for the record."""
    return f"{platform.node()}:{os.getpid()}"


class Home:
    """It travels with the objective, however that is sent.

    Attributes
    ----------
    key : str
        The same in every copy.
    choices : dict
        The objects among the choices, by their `id` at home.
    returned : set of int
        The tasks that have ended in this process.
    noise : Noise or None
        Set in a process away from home.
    modules, loggers : dict
        What `settle` installs. Only `unpack` fills them.
    """

    def __init__(self) -> None:
        self.key, self._process = uuid.uuid4().hex, process_name()
        self.choices: dict[int, Any] = {}
        self.returned: set[int] = set()
        self.noise: Noise | None = None
        self.modules: dict[str, ModuleType] = {}
        self.loggers: dict[str, dict[str, Any]] = {}
        self._filters, self._recursion_limit = read_filters(), sys.getrecursionlimit()
        self._errors: Any = {k: v for k, v in np.geterr().items() if v not in ("call", "log")}

    @property
    def is_here(self) -> bool:
        """Whether this is the process that made it."""
        return self._process == process_name()

    @contextlib.contextmanager
    def evaluating(self, task: Task) -> Iterator[None]:
        """Surround a call of the user's function."""
        self.returned.discard(task.id)
        try:
            if self.is_here:
                yield
                return
            self.noise = self.noise or Noise()
            with self.settled(), np.errstate(**self._errors):
                self.noise.before(task)
                yield
                self.noise.after(task)
        finally:
            self.returned.add(task.id)

    @contextlib.contextmanager
    def settled(self) -> Iterator[None]:
        """Give this process home's settings until the last thread that needs them has left."""
        with _lock:
            if _applied[-1:] != [self.key]:
                self._apply()
            _applied.append(self.key)
        try:
            yield
        finally:
            with _lock:
                _applied.remove(self.key)
                if not _applied:
                    _undo.close()

    def _apply(self) -> None:
        apply_filters(self._filters, _undo)
        if self._recursion_limit > sys.getrecursionlimit():
            _undo.callback(sys.setrecursionlimit, sys.getrecursionlimit())
            sys.setrecursionlimit(self._recursion_limit)
        if self.loggers:
            apply_loggers(self.loggers, _undo)
        for name, module in self.modules.items():
            if name in sys.modules:
                _undo.callback(sys.modules.update, {name: sys.modules[name]})
            else:
                _undo.callback(sys.modules.pop, name, None)
            sys.modules[name] = module


_lock = threading.Lock()
_applied: list[str] = []  # This has the key of each block that is open.
_undo = contextlib.ExitStack()
