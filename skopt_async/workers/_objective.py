"""The one function that runs the objective, and what the objective may call from inside."""

import copy
import itertools
import os
import platform
import reprlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from skopt_async._core.outcome import (
    MalformedResult,
    failure,
    read_exception,
    read_number,
    read_outcome,
)
from skopt_async.workers._events import Finished, Progress, Task

Send = Callable[[Progress], object]

_running: ContextVar[tuple[Task, Send | None, Iterator[int]] | None] = ContextVar(
    "skopt_async_evaluation", default=None
)


class Cancelled(BaseException):
    """Raised by `report` to end an evaluation that cannot be killed.

    Like KeyboardInterrupt, it passes through ``except Exception``.
    """


class Objective:
    """The user's function with its extra arguments, as workers receive it.

    Parameters
    ----------
    fun : callable
    args : tuple, default=()
    """

    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...] = ()) -> None:
        self.fun, self.args = fun, args

    def __call__(self, task: Task, send: Send | None = None) -> Finished:
        """Evaluate a task. Whatever the function returns or raises becomes plain data.

        Parameters
        ----------
        task : Task
        send : callable, optional
            Gets a `Progress` event for each `report`. It may raise `Cancelled`.

        Returns
        -------
        Finished
        """
        token = _running.set((task, send, itertools.count()))
        started = time.time()
        try:
            outcome = read_outcome(self.fun(copy.copy(task.x), *self.args))
        except Cancelled:
            outcome = failure("cancelled", "The evaluation was cancelled.")
        except BaseException as exception:  # the controller raises those that must end the run
            outcome = read_exception(exception)
        finally:
            _running.reset(token)
        return Finished(task.id, outcome, started, time.time(), f"{platform.node()}:{os.getpid()}")


def report(value: float, step: float | None = None) -> None:
    """Send a partial result from inside the objective. Outside a run this does nothing.

    If the pruner then ends the evaluation, its process is killed. Where the objective runs in
    the caller's process, this raises an exception instead: let it pass.

    Parameters
    ----------
    value : float
        The result so far; lower is better.
    step : float, optional
        How far the evaluation has come, such as an epoch. By default the reports of an
        evaluation count from 0.
    """
    if (running := _running.get()) is None:
        return
    task, send, counter = running
    count = next(counter)
    try:
        where = count if step is None else read_number(step)
        event = Progress(task.id, int(where) if where % 1 == 0 else where, read_number(value))
    except MalformedResult:
        raise TypeError(
            "report takes one real number, and another as its step; "
            f"got value={reprlib.repr(value)}, step={reprlib.repr(step)}."
        ) from None
    if send is not None:
        send(event)


def current_evaluation() -> Task | None:
    """Tell the objective which evaluation it is, for instance to name a folder.

    Returns
    -------
    Task or None
        With the evaluation's `id` and its point `x`. None outside a run.
    """
    running = _running.get()
    return None if running is None else running[0]
