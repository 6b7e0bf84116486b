"""The plain data that passes between the controller and its workers."""

from dataclasses import dataclass

from skopt_async._core.outcome import Outcome


@dataclass(frozen=True)
class Started:
    """A worker has begun a task. Its timeout counts from when this arrives.

    Attributes
    ----------
    id : int
    worker : str or None
        A name for the record.
    """

    id: int
    worker: str | None = None


@dataclass(frozen=True)
class Progress:
    """The objective has called `report`.

    Attributes
    ----------
    id : int
    step, value : float
    """

    id: int
    step: float
    value: float


@dataclass(frozen=True)
class Finished:
    """The objective has returned or raised. An `Objective` makes these; they always pickle.

    Attributes
    ----------
    id : int
    outcome : object
        The value, or why there is none.
    started, finished : float
        By the worker's clock.
    worker : str
        A name for the record, used if `Started` gave none.
    """

    id: int
    outcome: Outcome
    started: float
    finished: float
    worker: str


@dataclass(frozen=True)
class Failed:
    """A task has killed its worker, or could not be run at all.

    Attributes
    ----------
    id : int
    error : str
        What happened.
    """

    id: int
    error: str


@dataclass(frozen=True)
class Lost:
    """A task's worker has left, perhaps through no fault of the task, which gets one more try.

    Attributes
    ----------
    id : int
    error : str
        What happened.
    """

    id: int
    error: str = "The worker left before the evaluation ended."


Event = Started | Progress | Finished | Failed | Lost
