"""Keep a strategy, its ledger and its checkpoint in step.

`Optimizer` is this for a person, and the controller uses it directly.
"""

import contextlib
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skopt_async._api.method import read_method, read_seed, seeded
from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.outcome import Outcome
from skopt_async._search.strategy import SearchExhausted
from skopt_async._search.trials import Trial
from skopt_async._state.checkpoint.file import Checkpoint
from skopt_async._state.checkpoint.format import Answer, Record
from skopt_async._state.history import History
from skopt_async._state.ledger import Asked, Code, Ledger, Pending, Told
from skopt_async._utils.blas import one_blas_thread
from skopt_async._utils.warn import warn
from skopt_async.space import Space


class Book:
    """A search with its record. A result goes to the disk, then the ledger, then the strategy.

    Parameters
    ----------
    space : Space
    method, rng, checkpoint
        As for `Optimizer`.
    args, fingerprint
        As for `Checkpoint`.
    **pace
        For `Strategy.fit`.

    Attributes
    ----------
    resumed : bool
        Whether the checkpoint held anything.
    """

    def __init__(
        self,
        space: Space,
        method: Any,
        rng: Any,
        checkpoint: Any = None,
        args: tuple[Any, ...] | None = None,
        fingerprint: Mapping[str, str] | None = None,
        **pace: Any,
    ) -> None:
        self.space = space
        prototype, seed = read_method(method), read_seed(rng)
        self._file = (
            None if checkpoint is None else Checkpoint(checkpoint, space, args, fingerprint)
        )
        self._given: deque[np.ndarray] = deque()
        records = [] if self._file is None else self._file.records
        self.resumed = bool(records)
        if self._file and self._file.seed is not None and not isinstance(rng, Integral):
            seed = self._file.seed
        try:
            with one_blas_thread:
                # A proposal cannot be taken back, so start afresh once one has differed.
                matching: int | None = len(records)
                while matching is not None:
                    self._close_strategy()
                    self.strategy = seeded(prototype, seed).fit(space, **pace)
                    matching = self._replay(records, matching)
            if self._file is not None:
                self._file.begin(seed)
                records.clear()
            self._cancel_forbidden()
        except BaseException:
            self.close()
            raise

    def start_from(self, rows: Sequence[np.ndarray], outcomes: Sequence[Outcome] | None) -> None:
        """Queue points to be asked first, or record their known results; skip those we have."""
        trials = self.strategy.trials_
        have = Counter(tuple(each._row) for each in (*trials.finished, *trials.pending.values()))
        known = []
        repeats = self.strategy.noisy_ or outcomes is not None  # then each is an observation
        for index, row in enumerate(rows):
            if have[key := tuple(row)] > 0:
                have[key] -= repeats
                continue
            have[key] += not repeats
            if outcomes is None:
                self._given.append(row)
            else:
                known.append(self.unasked(row, outcomes[index], counted=False))
        self.tell(known)

    def ask(self, n: int, started: float | None = None) -> list[Pending]:
        """Open up to `n` evaluations; raise `SearchExhausted` if there is not even one."""
        given = min(n, len(self._given))
        trials = [self.strategy.trials_._open(self._given.popleft()) for _ in range(given)]
        try:
            with one_blas_thread:
                trials += self.strategy._ask_trials(n - given) if n > given else []
        except SearchExhausted:
            if not trials:
                raise
        asks = [
            Asked(self.ledger.new_id(), trial._row, index < given, started)
            for index, trial in enumerate(trials)
        ]
        try:
            self._write(asks)
        except (OSError, ValueError):
            for trial in trials:
                self.strategy._finish(trial, Outcome(), Status.CANCELLED)
            raise
        return [self._open(asked, trial) for asked, trial in zip(asks, trials, strict=True)]

    def report(self, id: int, step: float, value: float) -> None:
        """Note a partial result."""
        self.ledger.pending[id].evaluation.reports.append((step, value))
        with one_blas_thread:
            self.strategy._report(self._trials[id], step, value)

    def unasked(self, row: np.ndarray, outcome: Outcome, **fields: Any) -> Told:
        """Make the record of a result from outside."""
        id, allowed = self.ledger.new_id(), bool(self.space._allows(row))
        return Told(id, row, outcome.status, outcome, allowed=allowed, **fields)

    def tell(self, results: Sequence[Told]) -> None:
        """Record results, and teach the strategy."""
        self.record(results)
        self.teach()

    def record(self, results: Sequence[Told], durable: bool = True) -> None:
        """Put results on the disk and in the ledger. If the disk refuses, nothing changes."""
        if durable:
            self._write(results)
        for told in results:
            self._untaught.append((told, self.ledger.close(told)))

    def teach(self) -> None:
        """Show the strategy what has been recorded, which may take it some time."""
        with one_blas_thread:
            while self._untaught:
                told, evaluation = self._untaught.popleft()
                trial = self._trials.pop(told.id, None)
                trial = trial or self.strategy.trials_._open(told.row, asked=False)
                if told.retry is not None:
                    trial.reports.clear()
                    self._trials[told.retry] = trial
                    continue
                self._evaluations[trial.number] = evaluation
                moved = told.row is not trial._row
                self.strategy._finish(trial, told.outcome, told.status, told.row if moved else None)

    def id_of(self, trial: Trial) -> int | None:
        """Return the id of a trial's pending evaluation."""
        return next((id for id, each in self._trials.items() if each is trial), None)

    def take_kills(self) -> list[int]:
        """Return the ids that the strategy has asked to be killed since the last call."""
        wanted = self.strategy.trials_._to_kill
        ids = [id for trial in wanted if (id := self.id_of(trial)) is not None]
        wanted.clear()
        return ids

    @property
    def stop_reason(self) -> str | None:
        """Why the strategy has ended the run, if it has."""
        return self.strategy.trials_._stop_reason

    def answer(self, estimate: bool = True) -> tuple[Evaluation, float] | None:
        """Return the best evaluation and its value. Under noise this asks the model."""
        if (best := self.ledger.best) is None:
            return None
        seen = self.strategy.trials_.best
        # The strategy may not have seen the best yet, or may prefer a point that is not allowed.
        in_step = seen is not None and self._evaluations[seen.number] is best
        if estimate and (in_step or self.strategy.noisy_):
            with one_blas_thread:
                found = self.strategy.recommend()
            if found is not None and self.space._allows(found[0]._row):
                return self._evaluations[found[0].number], float(found[1])
        return best, best.fun

    def result(self, reason: str, code: Code = Code.NORMAL) -> OptimizeResult:
        """Return the result so far."""
        if code == Code.EXCEPTION:
            answer = self.answer(estimate=False)
            with contextlib.suppress(Exception):  # the strategy may have been cut off mid-step
                answer = self.answer()
        else:
            answer = self.answer()
        return self.ledger.result(answer, reason, code, self.strategy.batch_size_)

    def finish(self) -> None:
        """End a run in good order: let the answer rest on every result, even of half a batch."""
        if self.strategy.noisy_:
            self.teach()
            with one_blas_thread:
                self.strategy._catch_up()
            self.save_answer()

    def save_answer(self) -> None:
        """Under noise write down the estimate, since `load` has no model to make it with."""
        changed = self._file is not None and self._wrote_results
        if changed and self.strategy.noisy_ and (answer := self.answer()):
            self._write([Answer(answer[0].id, answer[1])])

    def close(self) -> None:
        """Release the checkpoint and whatever the strategy holds."""
        if self._file is not None:
            self._file.close()
        self._close_strategy()

    def __getstate__(self) -> dict[str, Any]:
        if self._file is not None:
            warn(f"A copy of an Optimizer does not write to its checkpoint {self._file.path}.")
        return vars(self) | {"_file": None}

    def _close_strategy(self) -> None:
        if hasattr(self, "strategy"):
            self.strategy.close()

    def _write(self, records: Sequence[Record]) -> None:
        if self._file is not None and records:
            self._file.write(records)
            if not isinstance(records[0], Asked):
                self._wrote_results = isinstance(records[0], Told)

    def _open(self, asked: Asked, trial: Trial) -> Pending:
        self._trials[asked.id] = trial
        return self.ledger.open(asked)

    def _replay(self, records: Sequence[Record], matching: int) -> int | None:
        """Start the ledger from `records`, putting the first `matching` to the strategy again.

        Return the index of the first of those that it answers differently, if there is one.
        """
        space = self.space
        history = History(space.names, space.variables, space._has_choices)
        self.ledger = Ledger(history, space._point)
        self._trials: dict[int, Trial] = {}  # of the pending evaluations, by id
        self._evaluations: dict[int, Evaluation] = {}  # of the ended trials, by number
        self._untaught: deque[tuple[Told, Evaluation]] = deque()
        self._wrote_results = False
        for index, record in enumerate(records):
            if isinstance(record, Told):
                record.allowed = bool(space._allows(record.row))  # the constraints may be new
                for step, value in record.reports if record.id in self._trials else ():
                    self.strategy._report(self._trials[record.id], step, value)
                self.record([record], durable=False)
                self.teach()
            elif isinstance(record, Asked) and (record.given or index >= matching):
                self._open(record, self.strategy.trials_._open(record.row))
            elif isinstance(record, Asked):
                try:
                    (trial,) = self.strategy._ask_trials(1)
                except SearchExhausted:
                    return index
                if not np.array_equal(trial._row, record.row):
                    return index
                self._open(record, trial)
        return None

    def _cancel_forbidden(self) -> None:
        """Cancel the points left pending that this run's constraints no longer allow."""
        pending = self.ledger.pending.items()
        forbidden = [(id, each.row) for id, each in pending if not self.space._allows(each.row)]
        self.tell([Told(id, row, Status.CANCELLED, counted=False) for id, row in forbidden])
