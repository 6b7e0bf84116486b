"""The one function that runs the objective."""

import contextlib
import copy
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skopt_async._core.folders import note_folder, remove_folders
from skopt_async._core.outcome import (
    MalformedResult,
    Outcome,
    check_lengths,
    failure,
    read_exception,
    read_outcome,
)
from skopt_async._core.task import Call, RunTask, Task, running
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
        self.fun = fun
        self.args = args
        self._home = Home()
        self._is_command = False
        # Results with folders, from before the run knew the lengths of their vectors.
        self._undecided: list[Outcome] = []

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
        lengths = None
        if isinstance(task, RunTask):
            lengths = task.lengths
            task = task.plain()
            self._decide_earlier(lengths)
        call = Call(task, on_report, check or (lambda: None), is_command=self._is_command)
        token = running.set(call)
        started = time.time()
        stopwatch = time.monotonic()
        try:
            with self._home.evaluating(task):
                outcome = self._evaluate(call, lengths or {})
        except Exception as exception:  # A warning about noise may be an error.
            outcome = read_exception(exception)
        finally:
            running.reset(token)
        if call.paths:
            outcome = self._settle_folders(_with_source(outcome, call), call, lengths)
        finished = started + (time.monotonic() - stopwatch)  # The clock may have been set.
        return Finished(task.id, outcome, started, finished, process_name())

    def _evaluate(self, call: Call, lengths: dict[str, int]) -> Outcome:
        try:
            outcome = read_outcome(self.fun(copy.copy(call.task.x), *self.args))
            check_lengths([outcome], lengths)
            return outcome
        except Cancelled:
            if not call.stopped:
                remove_folders(call.folders)
            return failure("cancelled", "The evaluation was cancelled.")
        except MalformedResult as exception:
            for folder in call.folders[-1:]:
                note_folder(exception, folder.path)
            return read_exception(exception)
        except BaseException as exception:  # The controller raises those that must end the run.
            return read_exception(exception)

    def _settle_folders(
        self, outcome: Outcome, call: Call, lengths: dict[str, int] | None
    ) -> Outcome:
        """Remove the folders of a result that the run will accept, or hand them on if in doubt."""
        if outcome.failed or not call.folders:
            return outcome
        if lengths is None or check_lengths([outcome], lengths) == lengths:
            remove_folders(call.folders)
            return outcome
        # The first vector to reach the run sets the length, and that may be another worker's.
        outcome = replace(outcome, folders=tuple(call.folders))
        self._undecided.append(outcome)
        return outcome

    def _decide_earlier(self, lengths: dict[str, int]) -> None:
        """Remove the folders that were handed on in vain, as to a run on another machine."""
        earlier = self._undecided
        self._undecided = []
        for outcome in earlier:
            with contextlib.suppress(MalformedResult):  # It has failed, so its folders stay.
                if check_lengths([outcome], lengths) == lengths:
                    remove_folders(outcome.folders)
                else:
                    self._undecided.append(outcome)


def _with_source(outcome: Outcome, call: Call) -> Outcome:
    """Add where a `Command` read the value, and take its folders out of a failure's summary."""
    summary = outcome.summary
    if summary is not None:  # Failures that differ only in their folders are of one kind.
        for path in sorted(call.paths, key=len, reverse=True):
            summary = summary.replace(path, "<folder>")
    return replace(outcome, source=call.source, summary=summary)


def mark_as_command(objective: Objective) -> None:
    """Note that what the run reads is a `Command`'s own result, which it then need not judge."""
    objective._is_command = True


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
