"""The one loop: fill the free slots, wait for events, record what has ended.

An evaluation moves one way through these, and is in one at a time::

    ask -> _queue -> _running -> (_held) -> _ended -> the book
             ^                                 |
             +------------- retry -------------+
"""

import contextlib
import copy
import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skopt_async._api.callbacks import Callback
from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.outcome import MalformedResult, Outcome, check_violations, read_exception
from skopt_async._loop.failures import FailurePolicy, as_exception, ends_run
from skopt_async._loop.signals import Signals
from skopt_async._search.strategy import SearchExhausted
from skopt_async._state.book import Book
from skopt_async._state.history import History
from skopt_async._state.ledger import Code, Pending, Told, maxcv
from skopt_async.workers import Finished, Lost, Objective, Progress, Started, Task, Workers
from skopt_async.workers._events import Event

HANG_SECONDS = 3.0  # the least that slots held by abandoned evaluations get to come free

logger = logging.getLogger("skopt_async")


@dataclass(frozen=True)
class Rules:
    """The checked arguments of `minimize` that the loop obeys. A limit not given is infinite."""

    maxfev: float
    maxtime: float
    f_target: float
    batch_size: int | None
    timeout: float
    retries: int
    on_error: str
    expected: Sequence[str]
    pruner: Callable[[Evaluation, History], bool] | None
    callbacks: Sequence[Callback]


@dataclass(frozen=True)
class Ending:
    """Why a run ended."""

    reason: str
    code: Code = Code.NORMAL


class Controller:
    """Runs one search on one set of workers. `show` gets the number running at every turn."""

    def __init__(
        self, book: Book, workers: Workers, rules: Rules, show: Callable[[int], None] | None = None
    ) -> None:
        self._book, self._ledger, self._workers = book, book.ledger, workers
        self._rules, self._show = rules, show or (lambda running: None)
        self._policy = FailurePolicy(rules.on_error, len(book.space.variables), rules.expected)
        self._signals = Signals()
        left_pending = list(self._ledger.pending.values())
        self._queue = deque(
            left_pending[: int(np.clip(rules.maxfev - self._ledger.nfev, 0, 2**31))]
        )
        self._running: dict[int, Pending] = {}
        self._deadlines: dict[int, float] = {}  # in order of starting, and so of expiry
        self._events: deque[Event] = deque()
        self._held: list[Told] = []
        self._ended: deque[Told] = deque()
        self._exhausted: str | None = None
        self._ending: Ending | None = None
        self._hung_since = math.inf
        self._can_listen = False  # not before the start, nor after an interrupted wait

    def run(self, objective: Objective) -> Ending:
        """Run to the end. However that comes, every result is kept and the workers are closed."""
        with self._signals:
            try:
                self._workers._listener = self._hear
                self._workers.start(objective)
                self._stop_time = self._workers.now() + self._rules.maxtime
                self._check_target()
                while (ending := self._find_ending()) is None:
                    more_to_fill = self._fill()
                    self._show(len(self._running))
                    self._turn(0 if more_to_fill else self._time_to_spare())
                self._ending = ending
                self._turn(0)  # what has finished meanwhile
            finally:
                with self._signals.held():
                    try:
                        self._wind_up()
                    finally:
                        vars(self._workers).pop("_listener", None)
                        self._workers.close()
        if self._ledger.best is None and ending.code != Code.CALLBACK:
            self._policy.give_up()
        return ending

    def _turn(self, timeout: float) -> None:
        self._can_listen = False
        self._events.extend(self._workers.wait(timeout))
        self._can_listen = True
        now = self._workers.now()  # a result that comes while we work below is not late
        self._signals.check()
        while self._events:
            short = not isinstance(self._events[0], Progress)  # a pruner may take its time
            with self._signals.held() if short else contextlib.nullcontext():
                self._hear(self._events.popleft())
        self._expire(now)
        self._record_ended()

    # Sending out

    @property
    def _out(self) -> int:
        return len(self._queue) + len(self._running) + len(self._held) + len(self._ended)

    @property
    def _room(self) -> float:
        """How many more evaluations the budget can pay for."""
        return self._rules.maxfev - self._ledger.nfev - self._out

    @property
    def _free(self) -> int:
        return self._workers.slots - self._workers.abandoned - len(self._running)

    @property
    def _may_ask(self) -> bool:
        batch_is_out = self._rules.batch_size is not None and self._out
        return self._room > 0 and not (self._queue or batch_is_out or self._exhausted)

    def _fill(self) -> bool:
        """Ask at most once, so that each ask sees the newest results. Say whether to go on."""
        if self._free > 0 and self._may_ask:
            try:
                self._queue.extend(
                    self._book.ask(int(min(self._rules.batch_size or 1, self._room)))
                )
            except SearchExhausted as exhausted:
                self._exhausted = str(exhausted) or "The strategy has no more points."
                return True
            self._obey_kills()
        while self._queue and self._free > 0:
            pending = self._queue.popleft()
            pending.evaluation.started = None  # an Optimizer may have asked for it long ago
            self._running[id := pending.evaluation.id] = pending
            self._workers.submit(Task(id, self._book.space._point(pending.row)))
        return bool(self._ended) or (self._free > 0 and self._may_ask)

    def _time_to_spare(self) -> float:
        deadline = min(self._stop_time, next(iter(self._deadlines.values()), math.inf))
        return min(max(deadline - self._workers.now(), 0.0), self._workers.longest_wait)

    # Taking in

    def _hear(self, event: Event) -> None:
        if (pending := self._running.get(event.id)) is None:
            return
        evaluation = pending.evaluation
        if isinstance(event, Started):
            evaluation.started, evaluation.worker = self._workers.now(), event.worker
            self._deadlines.setdefault(event.id, evaluation.started + self._rules.timeout)
        elif isinstance(event, Progress):
            self._judge(evaluation, event)
            self._show(len(self._running))
        elif isinstance(event, Finished):
            if ends_run(event.outcome.exception):
                raise as_exception(event.outcome)
            evaluation.started, evaluation.worker = event.started, evaluation.worker or event.worker
            self._end(event.id, event.outcome.status, event.outcome).finished = event.finished
        else:
            lost = isinstance(event, Lost)
            outcome = Outcome(cause="lost" if lost else "crash", error=event.error)
            self._end(event.id, Status.FAILED, outcome).lost = lost

    def _judge(self, evaluation: Evaluation, progress: Progress) -> None:
        self._book.report(progress.id, progress.step, progress.value)
        if self._rules.pruner is not None and self._rules.pruner(evaluation, self._ledger.history):
            self._kill(progress.id, Status.PRUNED, f"Pruned at step {progress.step}.")
        self._obey_kills()
        over = self._workers.now() >= self._stop_time or self._book.stop_reason is not None
        if over and not self._can_listen:  # it runs in this thread, so this is the only chance
            self._workers.cancel(progress.id)

    def _expire(self, now: float) -> None:
        while self._deadlines and self._deadlines[id := next(iter(self._deadlines))] <= now:
            self._kill(id, Status.TIMEOUT, f"Timed out after {self._rules.timeout:g} seconds.")

    def _obey_kills(self) -> None:
        for id in self._book.take_kills():
            for pending in [each for each in self._queue if each.evaluation.id == id]:
                self._queue.remove(pending)
                self._running[id] = pending
                self._end(id, Status.PRUNED, Outcome(error="Dropped by the strategy."))
            if id in self._running:
                self._kill(id, Status.PRUNED, "Killed by the strategy.")

    def _kill(self, id: int, status: Status, why: str) -> None:
        self._workers.cancel(id)
        self._end(id, status, Outcome(cause=status, error=why))

    def _end(self, id: int, status: Status, outcome: Outcome) -> Told:
        evaluation, row = self._running[id].evaluation, self._running[id].row
        times = evaluation.started, self._workers.now()
        told = Told(id, row, status, outcome, evaluation.reports, *times, evaluation.worker)
        # Which failures of a batch the budget lets us retry must not depend on their timing.
        held = self._rules.batch_size is not None and self._rules.retries and _failed(told)
        (self._held if held else self._ended).append(told)
        del self._running[id]
        self._deadlines.pop(id, None)
        return told

    # Recording

    def _record_ended(self) -> None:
        while self._ended or (self._held and not self._running and not self._queue):
            if not self._ended:
                self._ended.extend(sorted(self._held, key=lambda told: told.id))
                self._held.clear()
            with self._signals.held():
                told = self._checked(self._ended[0])
                told.retry = self._ledger.new_id() if self._deserves_retry(told) else None
                self._book.record([told])
                self._ended.popleft()
            if told.retry is not None:
                self._queue.append(self._ledger.pending[told.retry])
            evaluation = self._ledger.history[-1]
            logger.info(
                "Evaluation %d %s: %s", told.id, told.status, evaluation.error or evaluation.fun
            )
            self._book.teach()
            self._policy.see(told)
            self._call_back(evaluation)
            self._check_target()
            self._obey_kills()

    def _checked(self, told: Told) -> Told:
        try:
            check_violations([told.outcome], self._ledger.n_violations)
        except MalformedResult as error:
            told.status, told.outcome = Status.FAILED, read_exception(error)
        return told

    def _deserves_retry(self, told: Told) -> bool:
        if not _failed(told) or self._room <= 0:
            return False
        pending = self._ledger.pending[told.id]
        return pending.tries < self._rules.retries or (told.lost and not pending.was_lost)

    def _call_back(self, evaluation: Evaluation) -> None:
        if not self._rules.callbacks or (self._ending and self._ending.code == Code.CALLBACK):
            return
        answer = self._book.answer()
        for callback in self._rules.callbacks:
            result = self._ledger.summary(answer)
            result.x = copy.copy(evaluation.x) if answer is None else result.x
            result.update(evaluation=evaluation, history=self._ledger.history)
            try:
                verdict = callback(result)
            except StopIteration:
                verdict = True
            if isinstance(verdict, bool | np.bool_) and verdict:
                self._ending = Ending("A callback stopped the run.", Code.CALLBACK)

    # Ending

    def _check_target(self) -> None:
        target, best = self._rules.f_target, self._ledger.best
        if self._ending or best is None or best.fun > target:
            return
        if self._rules.batch_size is not None and self._out:
            return  # stopping within a batch would make the result depend on timing
        if (answer := self._book.answer()) and answer[1] <= target and maxcv(answer[0]) == 0:
            self._ending = Ending(f"The target f_target={target:g} was reached.")

    def _find_ending(self) -> Ending | None:
        rules, now = self._rules, self._workers.now()
        if self._ending is not None:
            return self._ending
        if self._book.stop_reason is not None:
            return Ending(f"The strategy stopped the run: {self._book.stop_reason.rstrip('.')}.")
        if not self._out and self._room <= 0:
            return Ending(f"The budget of maxfev={rules.maxfev} evaluations was spent.")
        if not self._out and self._exhausted:
            return Ending(self._exhausted)
        if now >= self._stop_time:
            return Ending(f"The time limit of maxtime={rules.maxtime:g} seconds was reached.")
        stuck = not self._running and self._workers.abandoned and self._free <= 0
        self._hung_since = min(self._hung_since, now) if stuck else math.inf
        if now - self._hung_since > max(rules.timeout, HANG_SECONDS):
            return Ending("Every worker hangs in an evaluation that cannot be killed.", Code.HUNG)
        return None

    def _wind_up(self) -> None:
        """Keep what has finished and cancel the rest, running none of the user's code."""
        if self._can_listen:
            with contextlib.suppress(Exception):
                self._events.extend(self._workers.wait(0))
        for event in self._events:
            good = isinstance(event, Finished) and event.outcome.cause is None
            if good or isinstance(event, Started):
                self._hear(event)
        for told in map(self._checked, (*self._ended, *self._held)):
            told.retry = None
            try:
                self._book.record([told])
            except OSError:  # the disk is full, but the result in memory can still have it
                self._book.record([told], durable=False)
        # These stay pending in the checkpoint, so that a resumed run evaluates them.
        for id, pending in list(self._running.items()):
            if pending.evaluation.started is not None:
                told = self._end(id, Status.CANCELLED, Outcome(error="The run ended first."))
                self._book.record([told], durable=False)


def _failed(told: Told) -> bool:
    return told.status in (Status.FAILED, Status.TIMEOUT)
