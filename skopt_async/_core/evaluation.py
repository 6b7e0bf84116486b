"""The record of one call of the objective."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np


class Status(StrEnum):
    """Where an evaluation stands. Each member equals its name in lower case."""

    PENDING = "pending"
    COMPLETED = "completed"
    FAILED = "failed"
    TIMEOUT = "timeout"
    PRUNED = "pruned"
    CANCELLED = "cancelled"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(eq=False)
class Evaluation:
    """One call of the objective. Each try of a point is an evaluation of its own.

    Attributes
    ----------
    id : int
        Counts from 0 in the order of asking.
    x : ndarray or dict
        The point, in the form that the objective receives.
    fun : float or ndarray
        The value, or one per objective; NaN unless `status` is ``"completed"``.
    violation : ndarray or None
        One number per expensive constraint, feasible where all are <= 0.
    status : str
        ``"pending"``, ``"completed"``, ``"failed"``, ``"timeout"``, ``"pruned"`` or
        ``"cancelled"``.
    error : str or None
        Why there is no value, with the traceback if there is one.
    info : dict
        Whatever else the objective returned.
    reports : list of (step, value)
        The partial results, in the order they were sent.
    started, finished : float or None
        Unix seconds, or simulated seconds under simulation.
    worker : str or None
        Who evaluated it.
    residuals : ndarray or None
        Those whose sum of squares, or whose loss, is `fun`.
    jac : ndarray or None
        The gradient, or the Jacobian of the residuals, if the run has `jac`.
    fidelity : object
        What the objective got as its second argument; None in a run without `fidelity`.
    cost : float or None
        What it takes of `maxcost`: 0 for a known result, and None in a run without `fidelity`.
    proposed_by : str or None
        What chose the point: ``"x0"``, ``"design"``, a step of the default method such as
        ``"coordinate"``, or the class of another strategy. None for a result from elsewhere.
    """

    id: int
    x: Any
    fun: Any = math.nan
    violation: np.ndarray | None = None
    status: Status = Status.PENDING
    error: str | None = None
    info: dict[Any, Any] = field(default_factory=dict)
    reports: list[tuple[float, float]] = field(default_factory=list)
    started: float | None = None
    finished: float | None = None
    worker: str | None = None
    residuals: np.ndarray | None = None
    jac: np.ndarray | None = None
    fidelity: Any = None
    cost: float | None = None
    proposed_by: str | None = None

    def __repr__(self) -> str:
        text = f"id={self.id}, x={self.x!r}, fun={self.fun!r}, status={self.status!r}"
        if self.cost is not None:
            text += f", fidelity={self.fidelity!r}"
        if self.violation is not None:
            text += f", violation={self.violation!r}"
        if self.error:
            text += f", error={self.error.splitlines()[0][:200]!r}"
        return f"Evaluation({text})"
