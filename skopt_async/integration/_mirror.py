"""An `Optimizer` that follows an Optuna study, whichever process runs its trials."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skopt_async._api.method import read_method
from skopt_async._api.optimizer import Optimizer
from skopt_async._core.evaluation import Status
from skopt_async._core.objectives import read_objectives
from skopt_async._core.outcome import Outcome
from skopt_async._search.search import SearchExhausted
from skopt_async._search.strategy import set_budget
from skopt_async._state.study import Given
from skopt_async.integration._space import InferredSpace, Point, infer_space
from skopt_async.integration._trials import Claim, Snapshot
from skopt_async.strategies import Auto

MAX_CLAIMS = 10  # for one trial, while other processes keep claiming the same points
MAX_WORKERS = 64  # that a design plans for; killed processes leave their trials running for ever
FIRST_HORIZON = 25  # trials; a shorter one polishes sooner, and explores less


class _Follower(Optimizer):
    """An optimizer that also takes points which were chosen elsewhere."""

    def adopt(self, x: Point) -> int:
        """Make a point pending, so that it counts against the budget, and return its id."""
        self._study.given.appendleft(Given(self._study.encoding.read_point(x), "optuna"))
        return self._study.ask(1)[0].id

    def plan_ahead(self) -> None:
        """For want of a budget, plan for a short study, and for twice as long if it goes on."""
        search = self._study.search
        # With no end in sight, the default method never turns to the best point's neighbours. But
        # a near end would cut short the restarts that continuous variables need.
        if isinstance(search.strategy, Auto) and search.space.levels.all():
            doublings = (search.trials.asked // FIRST_HORIZON).bit_length()
            set_budget(search.strategy, FIRST_HORIZON * 2**doublings)

    def try_next(self, x: Point) -> None:
        """Hand out this point next, unless it has been tried."""
        if not self.has_tried(x):
            self._study.given.append(Given(self._study.encoding.read_point(x), "x0"))

    def has_tried(self, x: Point) -> bool:
        """Say whether a point is pending or has ended."""
        return self._study.search.trials.at(self._study.encoding.read_point(x)) is not None


class Mirror:
    """The search of one study. It hears of each trial once, until the space turns out to differ.

    Attributes
    ----------
    space : InferredSpace
    """

    def __init__(self, method: Any, seed: int, maxfev: int | None, maximize: list[bool]) -> None:
        # Refuse too many objectives, or a method that cannot serve them, before any trial has run.
        read_method(method, read_objectives(len(maximize), maximize, None).features)
        self._method, self._seed, self._maxfev, self._maximize = method, seed, maxfev, maximize
        self.space = InferredSpace()
        self._optimizer: _Follower | None = None
        self._trials: dict[int, Snapshot] = {}  # by number
        self._ended: set[int] = set()
        self._pending: dict[int, tuple[int, Claim]] = {}  # the optimizer's id, by trial

    def update(self, frozen: Sequence[Any], number: int) -> None:
        """Catch up with the study's trials, for the sake of the one with this number."""
        self._take_in(self._unsettled(frozen), number)

    def propose(self, number: int, publish: Callable[[Claim], Sequence[Any]]) -> dict[str, Any]:
        """Return the values for a trial; none if there is no untried point.

        `publish` stores a claim, and then reads the study's trials. So of two processes that
        claim one point at least one sees the other, and gives way.
        """
        for _ in range(MAX_CLAIMS):
            if (optimizer := self._optimizer) is None:
                break
            if self._maxfev is None:
                optimizer.plan_ahead()
            try:
                point = optimizer.ask()
            except SearchExhausted:
                break
            id, ranges = optimizer.pending[-1].id, self.space.ranges
            claim = {name: ranges[name].to_unit(each) for name, each in point.items()}
            self._assign(number, id, claim)
            trials = self._unsettled(publish(claim))
            rival = next((t for t in trials if t.claim == claim and t.number != number), None)
            if rival is None:
                return {name: ranges[name].value(each) for name, each in point.items()}
            self._assign(rival.number, *self._pending.pop(number))
            self._take_in([trial for trial in trials if trial.number != number], number)
        publish({})  # it may have made a claim, or inherited one as the retry of a failed trial
        return {}

    def _unsettled(self, frozen: Sequence[Any]) -> list[Snapshot]:
        new = (trial for trial in frozen if trial.number not in self._ended)
        return [Snapshot.of(trial) for trial in new if trial.state.name != "WAITING"]

    def _take_in(self, trials: list[Snapshot], number: int) -> None:
        changed = [trial for trial in trials if trial != self._trials.get(trial.number)]
        self._trials.update((trial.number, trial) for trial in changed)
        self._ended.update(trial.number for trial in changed if not trial.running)
        if not all(map(self.space.explains, changed)):
            every = [self._trials[key] for key in sorted(self._trials)]
            if (space := infer_space(every)) != self.space:
                self._restart(space, every, number)
                return
        for trial in changed:
            self._show(trial, self.space.locate(trial))

    def _restart(self, space: InferredSpace, trials: list[Snapshot], number: int) -> None:
        """Begin a search of another space, from the trials that lie in it."""
        points = [space.locate(trial) for trial in trials]
        left_out = [t for t, x in zip(trials, points, strict=True) if x is None and not t.running]
        optimizer = None
        if space.ranges:
            optimizer = _Follower(
                space.bounds(),
                method=self._method,
                maxfev=self._maxfev and max(self._maxfev - len(left_out), 1),
                n_workers=min(max(sum(trial.running for trial in trials), 1), MAX_WORKERS),
                # No two processes start at one trial, so equal seeds give different searches.
                rng=np.random.default_rng([self._seed, number]),
                maximize=self._maximize,
                n_objectives=len(self._maximize),
            )
        if self._optimizer is not None:
            self._optimizer.close()
        self.space, self._optimizer, self._pending = space, optimizer, {}
        for trial, point in zip(trials, points, strict=True):
            self._show(trial, point)
        best = min((trial for trial in trials if trial.complete), key=self._rank, default=None)
        if optimizer is not None and best is not None and best in left_out:
            optimizer.try_next(space.nearest(best))

    def _show(self, trial: Snapshot, point: Point | None) -> None:
        """Tell the optimizer that a trial is running or has ended."""
        if (optimizer := self._optimizer) is None:
            return
        id, claim = self._pending.pop(trial.number, (None, None))
        if id is not None and (point is None or claim != trial.claim):
            optimizer.cancel(id=id)
            id = None
        # A second claim to a point may be withdrawn, which would mark the point as untried.
        if point is None or (id is None and trial.running and optimizer.has_tried(point)):
            return
        id = optimizer.adopt(point) if id is None else id
        if trial.running:
            self._pending[trial.number] = id, trial.claim
        else:
            optimizer.tell(point, self._result(trial), id=id)

    def _assign(self, number: int, id: int, claim: Claim) -> None:
        """Let a pending evaluation stand for a trial, in place of any other."""
        if number in self._pending and self._optimizer is not None:
            self._optimizer.cancel(id=self._pending[number][0])
        self._pending[number] = id, claim

    def _result(self, trial: Snapshot) -> Any:
        if not trial.complete:
            return Outcome(Status.PRUNED if trial.state == "PRUNED" else Status.FAILED)
        # To Optuna a constraint holds if it is not set, or is minus infinity.
        given = {key: each for key, each in trial.constraints.items() if each != -math.inf}
        violation = [given.get(key, 0.0) for key in self.space.constraints]
        return {"fun": trial.values, "violation": violation}

    def _rank(self, trial: Snapshot) -> tuple[float, float]:
        value = trial.values[0]
        return max([0, *trial.constraints.values()]), -value if self._maximize[0] else value
