"""The one loop: fill the free slots, wait for events, record what has ended.

An evaluation moves one way through these, and is in one at a time::

    ask -> _queue -> _running -> (_held) -> _ended -> the study
             ^                                 |
             +------------- retry -------------+
"""

import contextlib
import copy
import logging
import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.folders import note_folder, remove_folders
from skopt_async._core.outcome import (
    MalformedResult,
    Outcome,
    check_lengths,
    failure,
    read_exception,
)
from skopt_async._core.ranking import max_violation
from skopt_async._core.task import RunTask, evaluation_seed
from skopt_async._loop.failures import FailurePolicy, as_exception, ends_run
from skopt_async._loop.rules import Rules
from skopt_async._loop.signals import Signals
from skopt_async._loop.slots import Slots
from skopt_async._search.search import SearchExhausted
from skopt_async._state.checkpoint.file import Diverted
from skopt_async._state.record import Record
from skopt_async._state.result import Code, summarize
from skopt_async._state.study import Study
from skopt_async._utils.warn import warn
from skopt_async.workers import Finished, Lost, Objective, Progress, Started, Workers
from skopt_async.workers._base import deadline_clock, set_listener
from skopt_async.workers._events import Event
from skopt_async.workers._objective import set_choices

HANG_SECONDS = 3.0  # the least that slots held by abandoned evaluations get to come free
MAX_RESTARTS = 3  # of one evaluation, since signals may also come all the time and harm nothing

logger = logging.getLogger("skopt_async")


@dataclass(frozen=True)
class Ending:
    """Why a run ended."""

    reason: str
    code: Code = Code.NORMAL
    at_target: bool = False


class Controller:
    """Runs one search on one set of workers. `show` gets the number running at every turn."""

    def __init__(
        self,
        study: Study,
        workers: Workers,
        rules: Rules,
        show: Callable[[int], None] | None = None,
    ) -> None:
        self._study = study
        self._workers = workers
        self._rules = rules
        self._show = show or (lambda running: None)
        self._policy = FailurePolicy(rules, len(study.encoding.variables), study.finished)
        self._signals = Signals()
        self._clock = deadline_clock(workers)
        self._signals_before: dict[int, int] = {}  # how many had come when each was submitted
        self._restarts: Counter[int] = Counter()
        self._budget = study.budget
        self._queue = deque(study.pending[id] for id in self._budget.payable([*study.pending]))
        self._running: dict[int, Record] = {}
        self._deadlines: dict[int, float] = {}  # in order of starting, and so of expiry
        self._events: deque[Event] = deque()
        self._held: list[Record] = []
        self._ended: deque[Record] = deque()
        self._exhausted: str | None = None
        self._ending: Ending | None = None
        self._hung_since = math.inf
        self._can_listen = False  # not before the start, nor after an interrupted wait

    def run(self, objective: Objective) -> Ending:
        """Run to the end. However that comes, every result is kept and the workers are closed."""
        self._slots = Slots(self._workers, objective)
        levels = self._study.objectives.listed_levels
        set_choices(objective, [*self._study.encoding.choices, *levels])
        with self._signals:
            try:
                set_listener(self._workers, self._handle)
                self._workers.start(objective)
                self._stop_time = self._clock() + self._rules.maxtime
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
                        set_listener(self._workers, None)
                        self._workers.close()
        if self._study.best is None and ending.code != Code.CALLBACK:
            self._policy.give_up()
        return ending

    def _turn(self, timeout: float) -> None:
        self._can_listen = False
        self._events.extend(self._workers.wait(timeout))
        self._can_listen = True
        now = self._clock()  # a result that comes while we work below is not late
        self._signals.check()
        while self._events:
            short = not isinstance(self._events[0], Progress)  # a pruner may take its time
            with self._signals.held() if short else contextlib.nullcontext():
                self._handle(self._events.popleft())
        self._expire(now)
        self._save_ended()

    # Sending out

    @property
    def _out(self) -> int:
        return len(self._queue) + len(self._running) + len(self._held) + len(self._ended)

    @property
    def _free(self) -> int:
        return self._workers.slots - self._workers.abandoned - len(self._running)

    @property
    def _nothing_to_ask(self) -> str | None:
        """Why the run will end once what is out has finished, if it will."""
        return self._exhausted or self._rules.patience.reason(self._study)

    @property
    def _has_room(self) -> bool:
        batch_is_out = self._rules.batch_size is not None and self._out
        return self._budget.calls_left > 0 and not (self._queue or batch_is_out or self._exhausted)

    @property
    def _may_ask(self) -> bool:
        return self._has_room and not self._rules.patience.reason(self._study)

    @property
    def _count(self) -> int:
        """How many points to ask for at once."""
        return int(min(self._rules.batch_size or 1, self._budget.calls_left))

    def _take_last_points(self) -> None:
        """Queue the points that are to come before the end, which puts off an end by patience."""
        study = self._study
        last_points = self._rules.last_points
        if last_points is not None and self._free > 0 and self._has_room and not study.given:
            is_ending = self._rules.patience.reason(study) is not None
            study.given.extend(last_points(self._count, is_ending))

    def _fill(self) -> bool:
        """Ask at most once, so that each ask sees the newest results. Say whether to go on."""
        if self._free > 0 and self._may_ask:
            count = self._count
            if self._study.given and self._rules.patience.is_used_up(self._study):
                count = min(count, len(self._study.given))
            try:
                self._queue.extend(self._study.ask(count))
            except SearchExhausted as exhausted:
                self._exhausted = str(exhausted) or "The strategy has no more points."
                return True
            self._obey_kills()
        while self._queue and self._free > 0:
            self._submit(self._queue.popleft())
        return bool(self._ended) or (self._free > 0 and self._may_ask)

    def _submit(self, record: Record) -> None:
        id = record.id
        x = self._study.encoding.point(record.encoded)
        self._study.start(id, None, None)  # an Optimizer may have asked for it long ago
        self._running[id] = record
        self._signals_before[id] = self._signals.count
        seed = evaluation_seed(self._study.seed, id)
        slot = self._slots.take(id)
        fidelity = record.evaluation.fidelity
        self._workers.submit(RunTask(id, x, slot, seed, fidelity, self._study.lengths))

    def _time_to_spare(self) -> float:
        deadline = min(self._stop_time, next(iter(self._deadlines.values()), math.inf))
        return min(max(deadline - self._clock(), 0.0), self._workers.longest_wait)

    # Taking in

    def _handle(self, event: Event) -> None:
        if not isinstance(event, Started | Progress):
            self._slots.release(event.id)
        if (record := self._running.get(event.id)) is None:
            return
        if isinstance(event, Started):
            self._study.start(event.id, self._workers.now(), event.worker)
            self._deadlines.setdefault(event.id, self._clock() + self._rules.timeout)
        elif isinstance(event, Progress):
            self._take_report(record.evaluation, event)
            self._show(len(self._running))
        elif self._died_of_signal(event):
            record.reports.clear()
            self._restarts[event.id] += 1
            self._queue.appendleft(self._take_off(event.id))
        elif isinstance(event, Finished):
            if ends_run(event.outcome.exception):
                raise as_exception(event.outcome)
            self._study.start(event.id, event.started, record.worker or event.worker)
            self._end(event.id, event.outcome).finished = event.finished
        else:
            lost = isinstance(event, Lost)
            self._end(event.id, failure("lost" if lost else "crash", event.error)).lost = lost

    def _died_of_signal(self, event: Event) -> bool:
        """Say whether a failure may be due to a scheduler, which signals every process of a job.

        The user's handler has let the run go on, so the evaluation starts again.
        """
        signalled = self._signals_before[event.id] < self._signals.count
        if not signalled or self._restarts[event.id] == MAX_RESTARTS:
            return False
        if isinstance(event, Finished):
            return event.outcome.failed and not ends_run(event.outcome.exception)
        return True

    def _take_report(self, evaluation: Evaluation, progress: Progress) -> None:
        self._study.report(progress.id, progress.step, progress.value)
        if self._rules.pruner is not None and self._rules.pruner(evaluation, self._study.history):
            self._kill(progress.id, Status.PRUNED, f"Pruned at step {progress.step}.")
        self._obey_kills()
        over = self._clock() >= self._stop_time or self._study.search.trials.stop_reason is not None
        if over and not self._can_listen:  # it runs in this thread, so this is the only chance
            self._workers.cancel(progress.id)

    def _expire(self, now: float) -> None:
        while self._deadlines and self._deadlines[id := next(iter(self._deadlines))] <= now:
            self._kill(id, Status.TIMEOUT, f"Timed out after {self._rules.timeout:g} seconds.")

    def _obey_kills(self) -> None:
        for id in self._study.take_kills():
            for record in [each for each in self._queue if each.id == id]:
                self._queue.remove(record)
                self._running[id] = record
                self._end(id, Outcome(Status.PRUNED, error="Dropped by the strategy."))
            if id in self._running:
                self._kill(id, Status.PRUNED, "Killed by the strategy.")

    def _kill(self, id: int, status: Status, why: str) -> None:
        self._workers.cancel(id)
        self._slots.cancel(id)
        self._end(id, Outcome(status, cause=status, error=why))

    def _end(self, id: int, outcome: Outcome) -> Record:
        record = self._study.ended(id, outcome, finished=self._workers.now())
        # Which failures of a batch the budget lets us retry must not depend on their timing.
        held = self._rules.batch_size is not None and self._rules.retries and outcome.failed
        (self._held if held else self._ended).append(record)
        self._take_off(id)
        return record

    def _take_off(self, id: int) -> Record:
        self._deadlines.pop(id, None)
        self._signals_before.pop(id, None)
        return self._running.pop(id)

    # Recording

    def _save_ended(self) -> None:
        while self._ended or (self._held and not self._running and not self._queue):
            if not self._ended:
                self._ended.extend(sorted(self._held, key=lambda record: record.id))
                self._held.clear()
            with self._signals.held():
                record = self._checked(self._ended[0])
                record.retry = self._study.new_id() if self._deserves_retry(record) else None
                with_exception = replace(record)
                self._study.save([record])
                self._ended.popleft()
            if record.retry is not None:
                self._queue.append(self._study.pending[record.retry])
            evaluation = record.evaluation
            logger.info(
                "Evaluation %d %s: %s",
                record.id,
                evaluation.status,
                evaluation.error or evaluation.fun,
            )
            self._study.notify()
            self._policy.see(with_exception)
            self._call_back(evaluation)
            self._check_target()
            self._obey_kills()

    def _checked(self, record: Record) -> Record:
        """Finish judging a result that set out before the lengths of its vectors were known."""
        folders = record.outcome.folders
        try:
            check_lengths([record.outcome], self._study.lengths)
        except MalformedResult as error:
            for folder in folders[-1:]:
                note_folder(error, folder.path)
            record.outcome = read_exception(error)
        else:
            remove_folders(folders)
        return record

    def _deserves_retry(self, record: Record) -> bool:
        if not (record.outcome.failed and self._affords_another(record)):
            return False
        pending = self._study.pending[record.id]
        return pending.retries < self._rules.retries or (record.lost and not pending.was_lost)

    def _affords_another(self, record: Record) -> bool:
        return self._budget.calls_left > 0 and self._budget.affords(record.level)

    def _call_back(self, evaluation: Evaluation) -> None:
        if not self._rules.callbacks or (self._ending and self._ending.code == Code.CALLBACK):
            return
        answer = self._study.answer()
        for callback in self._rules.callbacks:
            result = summarize(self._study, answer)
            result.x = copy.copy(evaluation.x) if answer is None else result.x
            result.update(evaluation=evaluation, history=self._study.history)
            try:
                verdict = callback(result)
            except StopIteration:
                verdict = True
            if isinstance(verdict, bool | np.bool_) and verdict:
                self._ending = Ending("A callback stopped the run.", Code.CALLBACK)

    # Ending

    def _check_target(self) -> None:
        target = self._rules.f_target
        sign = self._study.sign
        if self._ending or target is None:
            return
        if (best := self._study.best) is None or sign * best.fun > sign * target:
            return
        if self._rules.batch_size is not None and self._out:
            return  # stopping within a batch would make the result depend on timing
        if (
            (answer := self._study.answer())
            and sign * answer[1] <= sign * target
            and not max_violation(answer[0].violation)
        ):
            self._ending = Ending(f"The target f_target={target:g} was reached.", at_target=True)

    def _find_ending(self) -> Ending | None:
        rules = self._rules
        now = self._clock()
        if self._ending is not None:
            return self._ending
        if (reason := self._study.search.trials.stop_reason) is not None:
            return Ending(f"The strategy stopped the run: {reason.rstrip('.')}.")
        self._take_last_points()
        if not self._out and self._budget.calls_left <= 0:
            return Ending(self._budget.out_of_calls)
        if not self._out and (reason := self._nothing_to_ask):
            return Ending(reason)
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
            good = isinstance(event, Finished) and not event.outcome.failed
            if good or isinstance(event, Started):
                self._handle(event)
        for record in map(self._checked, (*self._ended, *self._held)):
            record.retry = None
            self._keep(record)
        for id, running in list(self._running.items()):
            if running.started is not None:
                self._cut_off(id)

    def _cut_off(self, id: int) -> None:
        """Cancel an evaluation that has started. A resumed run tries its point again."""
        record = self._end(id, Outcome(Status.CANCELLED, error="The run ended first."))
        if self._budget.maxcost == math.inf:
            self._study.add(record)  # it stays pending in the checkpoint
            return
        # Its cost is spent, so the checkpoint must show that, and the next try pays again.
        record.retry = self._study.new_id() if self._affords_another(record) else None
        self._keep(record)

    def _keep(self, record: Record) -> None:
        try:
            self._save_anywhere(record)
        except OSError:  # the disk is full, but the result in memory can still have it
            self._study.add(record)

    def _save_anywhere(self, record: Record) -> None:
        try:
            self._study.save([record])
        except Diverted as diverted:  # the run is ending anyway
            self._study.save([record])
            warn(str(diverted))
