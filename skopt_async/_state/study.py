"""The one study: the pending and finished evaluations of a run."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.outcome import Outcome, check_lengths
from skopt_async._core.ranking import Ranking, rank
from skopt_async._search.search import Search, SearchExhausted
from skopt_async._search.trials import Trial
from skopt_async._state.checkpoint.file import Checkpoint
from skopt_async._state.history import view
from skopt_async._state.record import Estimate, Record
from skopt_async._utils.blas import one_blas_thread
from skopt_async._utils.warn import warn
from skopt_async.space._encoding import Encoding

Answer = tuple[Evaluation, float]  # the best evaluation, and its value or the estimate of it

# An evaluation shows each field of the outcome and of the record that has the same name.
_OF_OUTCOME, _OF_RECORD = (
    [each.name for each in fields(Evaluation) if each.name in kind.__dataclass_fields__]
    for kind in (Outcome, Record)
)


class Study:
    """Keeps a run's evaluations. A result goes to the disk, then the history, then the strategy.

    Attributes
    ----------
    search : Search
        Not set in a study that is only read.
    file : Checkpoint or None
    pending : dict of int to Record
        By id, oldest first.
    history : History
    given : deque of ndarray
        Encoded points to hand out before the strategy is asked.
    counts : Counter
        The statuses of the `nfev` evaluations that count.
    lengths : dict of str to int
        The length of each kind of vector that the results have had.
    """

    search: Search

    def __init__(self, encoding: Encoding) -> None:
        self.encoding = encoding
        self.file: Checkpoint | None = None
        self.pending: dict[int, Record] = {}
        self._finished: list[Evaluation] = []
        self.history = view(encoding, self._finished)
        self.given: deque[np.ndarray] = deque()
        self.counts: Counter[Status] = Counter()
        self.lengths: dict[str, int] = {}
        self.nfev = self._next_id = 0
        self._ranking = Ranking[Evaluation]()
        self._unobserved: deque[Record] = deque()
        self._by_trial: dict[int, Record] = {}  # the last try of each trial that has ended
        self._estimate_is_stale = False

    @property
    def best(self) -> Evaluation | None:
        """The evaluation that ranks first by its observed value."""
        return self._ranking.best

    @property
    def failures(self) -> int:
        """How many evaluations failed or timed out."""
        return self.counts[Status.FAILED] + self.counts[Status.TIMEOUT]

    def new_id(self) -> int:
        """Reserve an id."""
        self._next_id += 1
        return self._next_id - 1

    def ask(self, n: int, started: float | None = None) -> list[Record]:
        """Open up to `n` evaluations; raise `SearchExhausted` if there is not even one."""
        search, given = self.search, min(n, len(self.given))
        trials = [search.trials.open(self.given.popleft()) for _ in range(given)]
        try:
            with one_blas_thread:
                trials += search.ask(n - given) if n > given else []
        except SearchExhausted:
            if not trials:
                raise
        records = [
            Record(self.new_id(), search.trials.encoded(trial), started=started, given=i < given)
            for i, trial in enumerate(trials)
        ]
        try:
            self._write(records, sync=False)
        except (OSError, ValueError):
            for record, trial in zip(records, trials, strict=True):
                search.finish(trial, Outcome(Status.CANCELLED), record.encoded)
            raise
        for record, trial in zip(records, trials, strict=True):
            self.add(record, trial)
        return records

    def start(self, id: int, started: float | None, worker: str | None) -> None:
        """Note when and where a pending evaluation began."""
        for each in (self.pending[id], self.pending[id].evaluation):
            each.started, each.worker = started, worker

    def report(self, id: int, step: float, value: float) -> None:
        """Note a partial result of a pending evaluation."""
        record = self.pending[id]
        record.reports.append((step, value))
        assert record.trial is not None
        with one_blas_thread:
            self.search.report(record.trial, step, value)

    def ended(self, id: int, outcome: Outcome, **changes: Any) -> Record:
        """Make the finished record of a pending evaluation, changing nothing."""
        return replace(self.pending[id], outcome=outcome, **changes)

    def unasked(self, encoded: np.ndarray, outcome: Outcome, **more: Any) -> Record:
        """Make the record of a result from outside."""
        allowed = self.search.feasible.allows(encoded)
        return Record(self.new_id(), encoded, outcome, allowed=allowed, **more)

    def tell(self, records: Sequence[Record]) -> None:
        """Save finished records, and notify the strategy."""
        self.save(records)
        self.notify()

    def save(self, records: Sequence[Record]) -> None:
        """Put finished records on the disk and in the history, or if the disk refuses, nowhere."""
        self._write(records)
        self._estimate_is_stale |= bool(records)
        for record in records:
            self.add(record)

    def add(self, record: Record, trial: Trial | None = None) -> None:
        """Take in a pending or a finished record, without writing it."""
        self._next_id = max(self._next_id, record.id + 1)
        before = self.pending.pop(record.id, None)
        record.trial = trial if before is None else before.trial
        record.evaluation = Evaluation(record.id, None) if before is None else before.evaluation
        self._show(record)
        if (outcome := record.outcome).status == Status.PENDING:
            self.pending[record.id] = record
            return
        self._finished.append(record.evaluation)
        self._unobserved.append(record)
        self.counts[outcome.status] += record.counted
        self.nfev += record.counted
        self.lengths = check_lengths([outcome], self.lengths)
        self._ranking.add(
            record.evaluation, rank(outcome.fun, outcome.violation, record.allowed), record.id
        )
        if record.retry is not None:
            self.add(again := Record(record.retry, record.encoded))
            before = before or record
            again.was_lost = before.was_lost or record.lost
            again.retries = before.retries + (again.was_lost == before.was_lost)  # one loss is free

    def notify(self) -> None:
        """Show the strategy the results that it has not seen, which may take it some time."""
        with one_blas_thread:
            while self._unobserved:
                record = self._unobserved.popleft()
                trial = record.trial or self.search.trials.open(record.encoded, asked=False)
                if record.retry is None:
                    self._by_trial[trial.number] = record
                    self.search.finish(trial, record.outcome, record.encoded, record.allowed)
                else:
                    trial.reports.clear()
                    self.pending[record.retry].trial = trial

    def id_of(self, trial: Trial | None) -> int | None:
        """Return the id of a trial's pending evaluation, if it has one."""
        records = self.pending.values() if trial else ()
        return next((each.id for each in records if each.trial is trial), None)

    def take_kills(self) -> list[int]:
        """Return the ids that the strategy has asked to be killed since the last call."""
        wanted = self.search.trials.to_kill
        ids = [id for trial in wanted if (id := self.id_of(trial)) is not None]
        wanted.clear()
        return ids

    def observed_answer(self) -> Answer | None:
        """Return the best evaluation and its observed value, which takes no strategy."""
        return None if self.best is None else (self.best, self.best.fun)

    def answer(self) -> Answer | None:
        """Return the best evaluation and its value, as the strategy recommends them."""
        if (best := self.best) is None:
            return None
        strategy, seen = self.search.strategy, self.search.trials.best
        up_to_date = seen is not None and self._by_trial[seen.number].evaluation is best
        if up_to_date or strategy.noisy_:  # within a batch it has not seen the latest results
            with one_blas_thread:
                found = strategy.recommend()
            if found is not None and (record := self._by_trial[found[0].number]).allowed:
                return record.evaluation, float(found[1])
        return self.observed_answer()

    def finish(self) -> None:
        """End a run in good order: let the answer rest on every result, even of half a batch."""
        if self.search.strategy.noisy_:
            self.notify()
            with one_blas_thread:
                self.search.flush()
            self.save_estimate()

    def save_estimate(self) -> None:
        """Under noise write down the answer, since `load` has no model to estimate it with."""
        wanted = self.file is not None and self._estimate_is_stale and self.search.strategy.noisy_
        if wanted and (answer := self.answer()):
            self._write([Estimate(answer[0].id, answer[1])])
            self._estimate_is_stale = False

    def close(self) -> None:
        """Release the checkpoint and whatever the strategy holds."""
        if self.file is not None:
            self.file.close()
        self.search.strategy.close()

    def __getstate__(self) -> dict[str, Any]:
        if self.file is not None:
            warn(f"A copy of an Optimizer does not write to its checkpoint {self.file.path}.")
        return vars(self) | {"file": None}

    def _write(self, lines: Sequence[Record | Estimate], sync: bool = True) -> None:
        if self.file is not None and lines:
            self.file.write(lines, sync)

    def _show(self, record: Record) -> None:
        shown = vars(record.evaluation)
        shown.update({name: getattr(record.outcome, name) for name in _OF_OUTCOME})
        shown.update({name: getattr(record, name) for name in _OF_RECORD})
        shown["x"] = self.encoding.point(record.encoded)
