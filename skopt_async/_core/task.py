"""The evaluation that is running, and what the objective may call from inside it."""

import hashlib
import itertools
import reprlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from typing import Any

from skopt_async._core.folders import Folder
from skopt_async._core.outcome import MalformedResult, read_number


@dataclass(frozen=True)
class Task:
    """A point to evaluate.

    Attributes
    ----------
    id : int
        The evaluation's id.
    x : ndarray or dict
        The point.
    slot : int
        From 0 to one less than the number of workers, and shared by no two running evaluations.
        Use it to pick a GPU or a folder.
    seed : int
        From 0 to ``2**31 - 1``. It is fixed by the run's seed and the id, and differs between the
        evaluations of a run.
    fidelity : object
        That at which to evaluate; None in a run without `fidelity`.
    """

    id: int
    x: Any
    slot: int = 0
    seed: int = 0
    fidelity: Any = None


@dataclass(frozen=True)
class RunTask(Task):
    """A task as a run sends it, with the `lengths` of the vectors that it has accepted so far."""

    lengths: dict[str, int] = field(default_factory=dict, repr=False)

    def plain(self) -> Task:
        """Return the task as the objective sees it."""
        return Task(**{each.name: getattr(self, each.name) for each in fields(Task)})


def evaluation_seed(run_seed: int, id: int) -> int:
    """Return a seed that fits a signed 32-bit integer. An odd step gives each id its own."""
    digest = hashlib.sha256(hex(run_seed).encode()).digest()
    start = int.from_bytes(digest[:4])
    step = int.from_bytes(digest[4:8]) | 1
    return (start + step * id) % 2**31


@dataclass
class Call:
    """What a running objective shares with its worker."""

    task: Task
    send: Callable[[float, float], object]  # takes the step and value of a report
    check: Callable[[], object]  # raises if the evaluation has been cancelled
    counter: Iterator[int] = field(default_factory=itertools.count)  # of the reports
    source: str | None = None  # becomes that of the outcome
    is_command: bool = False  # whether the objective is a `Command` itself, and does not call one
    stopped: bool = False  # whether `check` has ended it, where a worker process would be killed
    paths: list[str] = field(default_factory=list)  # of every folder that a `Command` has made
    folders: list[Folder] = field(default_factory=list)  # those that stay only if this fails


running: ContextVar[Call | None] = ContextVar("skopt_async_evaluation", default=None)


@dataclass(frozen=True)
class AtFidelity:
    """An objective that gets the running task's fidelity after the point."""

    fun: Callable[..., Any]

    def __call__(self, x: Any, *args: Any) -> Any:
        call = running.get()
        assert call is not None
        return self.fun(x, call.task.fidelity, *args)


def report(value: float, step: float | None = None) -> None:
    """Send a partial result from inside the objective. Outside a run this does nothing.

    If the pruner then ends the evaluation, its process is killed. Where the objective runs in
    the caller's process, this raises an exception instead: let it pass.

    Parameters
    ----------
    value : float
        The result so far, in the objective's own sign: lower is better unless the run maximizes.
    step : float, optional
        How far the evaluation has come, such as an epoch. By default the reports of an
        evaluation count from 0.
    """
    if (current := running.get()) is None:
        return
    count = next(current.counter)
    try:
        where = count if step is None else read_number(step)
        number = read_number(value)
    except MalformedResult:
        raise TypeError(
            "report takes one real number, and another as its step; "
            f"got value={reprlib.repr(value)}, step={reprlib.repr(step)}."
        ) from None
    current.send(int(where) if where % 1 == 0 else where, number)


def current_evaluation() -> Task | None:
    """Tell the objective which evaluation it is, for instance to name a folder.

    Returns
    -------
    Task or None
        With the evaluation's `id`, its point `x`, its `slot`, its `seed` and its `fidelity`. None
        outside a run.
    """
    current = running.get()
    return None if current is None else current.task
