"""The one function that runs the objective."""

import copy
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skopt_async._core.outcome import Outcome, failure, read_exception, read_outcome
from skopt_async._core.task import Call, Task, running
from skopt_async.workers._events import Finished, Progress
from skopt_async.workers._program.home import Home, process_name


class Cancelled(BaseException):
    """Raised by `report` to end an evaluation that cannot be killed.

    Like KeyboardInterrupt, it passes through ``except Exception``.
    """


class Objective:
    """The user's function with its extra arguments, as workers receive it.

    A pickle of it carries the warning filters, and reseeds its random generators. Only the built-in
    workers also send log records back to the run.

    Parameters
    ----------
    fun : callable
    args : tuple, default=()
    """

    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...] = ()) -> None:
        self.fun, self.args = fun, args
        self._home = Home()

    def __call__(
        self,
        task: Task,
        send: Callable[[Progress], object] | None = None,
        check: Callable[[], object] | None = None,
    ) -> Finished:
        """Evaluate a task. Whatever the function returns or raises becomes plain data.

        Parameters
        ----------
        task : Task
        send : callable, optional
            Gets a `Progress` event for each `report`. It may raise `Cancelled`.
        check : callable, optional
            A `Command` calls it while its program runs. It may raise `Cancelled` too.

        Returns
        -------
        Finished
        """

        def on_report(step: float, value: float) -> None:
            if send is not None:
                send(Progress(task.id, step, value))

        if choices := self._home.choices:
            task = _map(task, lambda each: choices[each.id] if type(each) is _Key else each)
        token = running.set(call := Call(task, on_report, check or (lambda: None)))
        started, stopwatch = time.time(), time.monotonic()
        try:
            with self._home.evaluating(task):
                outcome = self._evaluate(task.x)
        except Exception as exception:  # A warning about noise may be an error.
            outcome = read_exception(exception)
        finally:
            running.reset(token)
        if call.source is not None:
            outcome = replace(outcome, source=call.source)
        finished = started + (time.monotonic() - stopwatch)  # The clock may have been set.
        return Finished(task.id, outcome, started, finished, process_name())

    def _evaluate(self, x: Any) -> Outcome:
        try:
            return read_outcome(self.fun(copy.copy(x), *self.args))
        except Cancelled:
            return failure("cancelled", "The evaluation was cancelled.")
        except BaseException as exception:  # The controller raises those that must end the run.
            return read_exception(exception)


def home_of(objective: Objective) -> Home:
    """Return what an objective keeps of the process that made it."""
    return objective._home


def set_choices(objective: Objective, choices: Iterable[Any]) -> None:
    """Have the choices travel with the objective, which may hold the same objects."""
    plain = (type(None), bool, int, float, str)
    home_of(objective).choices = {id(each): each for each in choices if type(each) not in plain}


@dataclass(frozen=True)
class _Key:
    """Stands in a point for one of the choices."""

    id: int


def with_keys(task: Task, objective: Objective) -> Task:
    """Replace a task's choices and fidelity by keys, which the objective turns back."""
    choices = home_of(objective).choices
    return _map(task, lambda each: _Key(id(each)) if id(each) in choices else each)


def _map(task: Task, function: Callable[[Any], Any]) -> Task:
    if task.fidelity is not None:
        task = replace(task, fidelity=function(task.fidelity))
    if isinstance(task.x, dict):
        return replace(task, x={name: function(each) for name, each in task.x.items()})
    if getattr(task.x, "dtype", None) == "object":
        return replace(task, x=np.fromiter(map(function, task.x), dtype=object))
    return task
