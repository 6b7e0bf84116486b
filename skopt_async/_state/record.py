"""An evaluation as the study keeps it and the checkpoint stores it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Evaluation
from skopt_async._core.outcome import Outcome
from skopt_async._search.trials import Trial


@dataclass(eq=False)
class Record:
    """One try of a point. When it ends, a copy with the outcome takes its place.

    A finished record that replaces no pending one is a result from outside.
    """

    id: int
    encoded: np.ndarray
    outcome: Outcome = field(default_factory=Outcome)
    reports: list[tuple[float, float]] = field(default_factory=list)
    started: float | None = None
    finished: float | None = None
    worker: str | None = None
    given: bool = False  # from x0, not from the strategy
    counted: bool = True  # in nfev
    allowed: bool = True  # by the bounds, the choices and the cheap constraints
    feasible: bool = False  # said of a known result without violations, if its source had some
    foreign: dict[int, Any] = field(default_factory=dict)  # values that cannot be encoded, by index
    lost: bool = False  # with its worker
    retry: int | None = None  # the id of the point's next try, which is pending from now on
    level: float | None = None  # of fidelity, if it is below the full one
    cost: float | None = None  # in a run with fidelities
    proposed_by: str | None = None
    # The study sets these. They are neither stored nor copied.
    evaluation: Evaluation = field(init=False)  # what the user sees
    trial: Trial | None = field(init=False, default=None)  # what the strategy sees
    retries: int = field(init=False, default=0)  # that the point has used up
    was_lost: bool = field(init=False, default=False)  # in an earlier try

    def next_try(self) -> "Record":
        """Return the pending record that `retry` names."""
        assert self.retry is not None
        return Record(
            self.retry, self.encoded, level=self.level, cost=self.cost, proposed_by=self.proposed_by
        )


@dataclass
class Estimate:
    """What only a search can tell of the answer: its value under noise, or that it is a minimum.

    Attributes
    ----------
    id : int
        Of the best evaluation.
    fun : float or ndarray
        Its estimated value.
    front : dict of int to ndarray
        With several objectives, the estimated values of each evaluation of the front, by id.
    excluded : str or None
        A digest of the ids that could not be the answer, since other constraints may change them.
    converged : bool
        Whether a run with an open bound ended with success.
    """

    id: int
    fun: Any
    front: dict[int, np.ndarray] = field(default_factory=dict)
    excluded: str | None = None
    converged: bool = False
