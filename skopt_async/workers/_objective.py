"""The one function that runs the objective, and how it and its tasks reach another process."""

import copy
import os
import pickle
import platform
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from skopt_async._core.outcome import failure, read_exception, read_outcome
from skopt_async._core.task import Call, Task, running
from skopt_async._utils.pickling import dumps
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

        token = running.set(call := Call(task, on_report, check or (lambda: None)))
        started, stopwatch = time.time(), time.monotonic()
        try:
            outcome = read_outcome(self.fun(copy.copy(task.x), *self.args))
        except Cancelled:
            outcome = failure("cancelled", "The evaluation was cancelled.")
        except BaseException as exception:  # The controller raises those that must end the run.
            outcome = read_exception(exception)
        finally:
            running.reset(token)
        if call.source is not None:
            outcome = replace(outcome, source=call.source)
        finished = started + (time.monotonic() - stopwatch)  # The clock may have been set.
        return Finished(task.id, outcome, started, finished, process_name())


def process_name() -> str:
    """Name this process for the record."""
    return f"{platform.node()}:{os.getpid()}"


def pack(objective: Objective) -> bytes:
    """Pickle the objective, once for all workers."""
    try:
        return dumps(objective)
    except Exception as error:
        raise TypeError(
            f"fun and args must be picklable to reach other processes, but: {error}. Open files, "
            "locks and connections inside fun, or use threads or workers=1 without a timeout."
        ) from error


def unpack(packed: bytes) -> Objective:
    """Load the objective. If that fails, return one that says why at each call."""
    try:
        return pickle.loads(packed)
    except Exception as error:
        return Objective(_raise_unloadable, (error,))


def _raise_unloadable(x: Any, error: Exception) -> None:
    raise ImportError(f"A worker could not load fun and args: {error!r}") from error


def pack_task(task: Task) -> bytes:
    """Pickle a task, whatever choices its point holds."""
    is_plain = getattr(task.x, "dtype", None) == "float64"  # Then pickle is much faster.
    try:
        return pickle.dumps(task) if is_plain else dumps(task)
    except Exception as error:
        raise TypeError(f"Every choice in bounds must be picklable, but: {error}.") from error
