"""The one function that runs the objective."""

import copy
import itertools
import os
import platform
import time
from collections.abc import Callable
from typing import Any

from skopt_async._core.outcome import (
    failure,
    read_exception,
    read_outcome,
)
from skopt_async._core.task import Task, running
from skopt_async.workers._events import Finished, Progress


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

    def __call__(self, task: Task, send: Callable[[Progress], object] | None = None) -> Finished:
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

        def on_report(step: float, value: float) -> None:
            if send is not None:
                send(Progress(task.id, step, value))

        token = running.set((task, on_report, itertools.count()))
        started = time.time()
        try:
            outcome = read_outcome(self.fun(copy.copy(task.x), *self.args))
        except Cancelled:
            outcome = failure("cancelled", "The evaluation was cancelled.")
        except BaseException as exception:  # the controller raises those that must end the run
            outcome = read_exception(exception)
        finally:
            running.reset(token)
        return Finished(task.id, outcome, started, time.time(), f"{platform.node()}:{os.getpid()}")
