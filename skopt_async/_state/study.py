"""The one study: the pending and finished evaluations of a run."""

import zlib
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.objectives import ONE_OBJECTIVE, Objectives
from skopt_async._core.outcome import Outcome, check_lengths
from skopt_async._core.ranking import Front, new_ranking
from skopt_async._search.budget import Budget
from skopt_async._search.proposal import Proposal
from skopt_async._search.search import Search, SearchExhausted
from skopt_async._search.trials import Trial, details_of
from skopt_async._state.checkpoint.file import Checkpoint
from skopt_async._state.history import History, front_of, part_of, rank_in, view
from skopt_async._state.record import Estimate, Record
from skopt_async._utils.blas import one_blas_thread
from skopt_async._utils.warn import warn
from skopt_async.space._encoding import Encoding
from skopt_async.space._rounding import rounding_error

Answer = tuple[Evaluation, Any]  # the best evaluation, and its value or the estimate of it

# An evaluation shows each field of the outcome and of the record that has the same name.
_OF_OUTCOME, _OF_RECORD = (
    [each.name for each in fields(Evaluation) if each.name in kind.__dataclass_fields__]
    for kind in (Outcome, Record)
)


class Given(NamedTuple):
    """A point to hand out before the strategy is asked, at full fidelity."""

    encoded: np.ndarray
    proposed_by: str


class Study:
    """Keeps a run's evaluations. A result goes to the disk, then the history, then the strategy.

    Attributes
    ----------
    search : Search
        Not set in a study that is only read.
    objectives : Objectives
    sign : int or ndarray
        -1 if maximizing. Records keep the user's sign, and the search minimizes.
    seed : int
        The run's seed, from which each evaluation gets its own.
    file : Checkpoint or None
    pending : dict of int to Record
        By id, oldest first.
    finished : list of Record
    history : History
        The evaluations of `finished`.
    given : deque of Given
    counts : Counter
        The statuses of the `nfev` evaluations that count.
    budget : Budget
        It is charged for those and for the pending ones.
    estimate : Estimate or None
        The answer of a noisy run as it was last made or read, until another result comes.
    lengths : dict of str to int
        The length of each kind of vector that the results have had.
    """

    search: Search
    seed = 0

    def __init__(
        self,
        encoding: Encoding,
        objectives: Objectives = ONE_OBJECTIVE,
        budget: Budget | None = None,
    ) -> None:
        self.encoding = encoding
        self.objectives = objectives
        self.sign = objectives.sign
        self.budget = budget or Budget()
        self.file: Checkpoint | None = None
        self.pending: dict[int, Record] = {}
        self.finished: list[Record] = []
        self._evaluations: list[Evaluation] = []
        self._excluded: set[int] = set()  # the ids of those that may not be the answer
        self.history = view(encoding, self._evaluations, objectives, self._excluded)
        self.given: deque[Given] = deque()
        self.counts: Counter[Status] = Counter()
        self.lengths: dict[str, int] = {}
        self.nfev = 0
        self._next_id = 0
        self._ranking = new_ranking(objectives)
        self._unobserved: deque[Record] = deque()
        self._by_trial: dict[int, Record] = {}  # the last try of each trial that has ended
        self._unverified: list[Record] = []  # known results that say nothing of violations
        self._demoted: list[Record] = []  # those of them that the strategy has yet to hear of
        self._warned_of_residuals = False
        self.estimate: Estimate | None = None
        self._estimate_is_saved = False

    @property
    def best(self) -> Evaluation | None:
        """The evaluation that ranks first by its observed value, or a balanced one of the front."""
        return self._ranking.best

    @property
    def leaders(self) -> list[Evaluation]:
        """The evaluations that none is better than."""
        return self._ranking.leaders

    @property
    def pareto(self) -> History:
        """The feasible evaluations that none dominates; with an `estimate`, by its values."""
        assert isinstance(self._ranking, Front)
        if self.estimate is None:
            return part_of(self.history, self._ranking.members)
        values = self.estimate.front
        members = (each for each in self._evaluations if each.id in values)
        return part_of(self.history, [replace(each, fun=values[each.id]) for each in members])

    @property
    def failures(self) -> int:
        """How many evaluations failed or timed out."""
        return self.counts[Status.FAILED] + self.counts[Status.TIMEOUT]

    @property
    def best_is_unchecked(self) -> bool:
        """Whether the best is a known result, and nothing shows if it should have violations."""
        best = self.best
        known = any(record.evaluation is best for record in self._unverified)
        return known and not self.counts[Status.COMPLETED]

    def write_to(self, file: Checkpoint, noisy: bool = False) -> None:
        """Go on in the checkpoint whose records the study has taken in."""
        self.file = file
        self._n_finished_at_resume = len(self.finished)
        # A replay may leave the model a little other than it was, so the file's estimate stands.
        if noisy and file.estimate is not None and file.estimate.excluded == self._exclusions():
            self.estimate = file.estimate
            self._estimate_is_saved = True
        file.begin(self.seed, noisy)

    def new_id(self) -> int:
        """Reserve an id."""
        self._next_id += 1
        return self._next_id - 1

    def ask(self, n: int, started: float | None = None) -> list[Record]:
        """Open up to `n` evaluations; raise `SearchExhausted` if there is not even one."""
        asked: list[tuple[Record, Trial]] = []
        try:
            with one_blas_thread:
                for trial, given in self._new_trials(n):
                    asked.append((self._charged(trial, given, started), trial))
            self._write([record for record, _ in asked], sync=False)
        except BaseException as exception:
            for record, trial in asked:
                self.budget.refund(record.id)
                if isinstance(exception, Exception):  # an interrupt may have cut a step in half
                    self.search.finish(trial, Outcome(Status.CANCELLED), record.encoded)
            raise
        for record, trial in asked:
            self.add(record, trial)
        return [record for record, _ in asked]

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

    def allows(self, record: Record) -> bool:
        """Say whether a record's point is within the bounds, choices and cheap constraints."""
        encoded, asked = record.encoded, self.pending.get(record.id, record).encoded
        if record.foreign or self.encoding.outside(encoded, rounded=record.counted):
            return False
        # Printed digits do not take the point that was asked outside a constraint.
        if (asked != encoded).any() and (abs(asked - encoded) <= rounding_error(encoded)).all():
            encoded = asked
        return self.search.feasible.allows(encoded)

    def admit(self, record: Record) -> Record:
        """Give a result from outside its id, and note whether it may be the answer."""
        cost = self.budget.cost_of(record.level) if record.counted else None
        return replace(record, id=self.new_id(), allowed=self.allows(record), cost=cost)

    def tell(self, records: Sequence[Record]) -> None:
        """Save finished records, and notify the strategy."""
        self.save(records)
        self.notify()

    def save(self, records: Sequence[Record]) -> None:
        """Put finished records on the disk and in the history; if either refuses, in neither."""
        check_lengths((record.outcome for record in records), self.lengths)
        self._write(records)
        for record in records:
            self.add(record)

    def add(self, record: Record, trial: Trial | None = None) -> None:
        """Take in a pending or a finished record, without writing it."""
        self._next_id = max(self._next_id, record.id + 1)
        before = self.pending.pop(record.id, None)
        record.trial = trial if before is None else before.trial
        record.evaluation = Evaluation(record.id, None) if before is None else before.evaluation
        if record.outcome.exception is not None:  # its traceback holds the objective's memory
            record.outcome = replace(record.outcome, exception=None)
        self._show(record)
        if record.counted:
            self.budget.charge(record.id, record.cost)
        else:
            self.budget.refund(record.id)
        if (outcome := record.outcome).status == Status.PENDING:
            self.pending[record.id] = record
            return
        self.estimate = None
        self._estimate_is_saved = False
        self.finished.append(record)
        self._evaluations.append(record.evaluation)
        self._unobserved.append(record)
        self.counts[outcome.status] += record.counted
        self.nfev += record.counted
        self.lengths = check_lengths([outcome], self.lengths)
        if outcome.status == Status.COMPLETED and outcome.violation is None:
            self._unverified += [] if record.counted or record.feasible else [record]
        if self._unverified and "violation" in self.lengths:
            self._demote_unverified()
        self._rank(record)
        if record.retry is not None:
            self._add_retry(record, before or record)

    def notify(self) -> None:
        """Show the strategy the results that it has not seen, which may take it some time."""
        ignores_residuals = any(record.outcome.ignored_residuals for record in self._unobserved)
        with one_blas_thread:
            while self._unobserved:
                record = self._unobserved.popleft()
                if (trial := record.trial or self._open_unasked(record)) is None:
                    continue
                record.trial = trial
                if record.retry is None:
                    self._by_trial[trial.number] = record
                    self.search.finish(trial, record.outcome, record.encoded, record.allowed)
                else:
                    trial.reports.clear()
                    self.pending[record.retry].trial = trial
        if demoted := self._demoted:
            self._demoted = []
            self.search.trials.exclude([record.trial for record in demoted if record.trial])
            warn(
                f"{len(demoted)} known results have no violations, though others of this run do. "
                "They may be infeasible, so none is the answer. Give the earlier result as "
                "warm_start, which brings its violations."
            )
        # Not in `save`, which a warning that is an error would leave half done.
        if ignores_residuals and not self._warned_of_residuals:
            self._warned_of_residuals = True
            warn(
                'A result has both "fun" and "residuals", so the search ignores the residuals. If '
                '"fun" is their sum of squares, leave it out: the search then models each residual '
                "and needs far fewer evaluations. Otherwise give the residuals another key."
            )

    def record_of(self, trial: Trial) -> Record:
        """Return the last try of a trial that has ended."""
        return self._by_trial[trial.number]

    def point(self, record: Record) -> Any:
        """Return a record's point as the user sees it."""
        return self.encoding.point(record.encoded, record.foreign)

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
        return None if (best := self.best) is None else (best, best.fun)

    def last_answer(self) -> Answer | None:
        """Return that of `estimate`, or else the observed one. This takes no strategy either."""
        if self.estimate is None:
            return self.observed_answer()
        id = self.estimate.id
        fun = self.estimate.fun
        if self.objectives.several and (balanced := front_of(self.pareto).best):
            id = balanced.id  # by this run's reference point
            fun = balanced.fun
        return next(each for each in self._evaluations if each.id == id), fun

    def answer(self) -> Answer | None:
        """Return the best evaluation and its value, as the strategy or a model recommends them."""
        if not self.search.problem.noisy:
            return self._recommended() or self.observed_answer()
        if not self._estimate_is_saved:
            self.estimate = self._new_estimate()
        return self.last_answer()

    def finish(self) -> None:
        """End a run in good order: let the answer rest on every result, even of half a batch."""
        if self.search.strategy.noisy_:
            self.notify()
            with one_blas_thread:
                self.search.flush()
            self.save_estimate()

    def save_estimate(self) -> None:
        """Under noise write down the answer, since `load` has no model to estimate it with."""
        if self.file is None or not self.search.problem.noisy or self._estimate_is_saved:
            return
        self.estimate = self._new_estimate()
        if self.estimate is not None:
            self.estimate.excluded = self._exclusions()
            self._write([self.estimate])
            self._estimate_is_saved = True

    def save_convergence(self) -> None:
        """Write down a success with an open bound, since `load` has no search to show it."""
        file = self.file
        if file is None or not self.encoding.is_open.any() or (answer := self.answer()) is None:
            return
        is_unchanged = len(self.finished) == self._n_finished_at_resume
        if is_unchanged and file.estimate is not None and file.estimate.converged:
            return
        front = {each.id: each.fun for each in self.pareto} if self.objectives.several else {}
        self._write([Estimate(answer[0].id, answer[1], front, self._exclusions(), converged=True)])

    def close(self) -> None:
        """Release the checkpoint and whatever the strategy holds."""
        if self.file is not None:
            self.file.close()
        self.search.strategy.close()

    def __getstate__(self) -> dict[str, Any]:
        if self.file is not None:
            warn(f"A copy of an Optimizer does not write to its checkpoint {self.file.path}.")
        return vars(self) | {"file": None}

    def _new_trials(self, n: int) -> Iterator[tuple[Trial, bool]]:
        """Start up to `n` trials, and say of each whether its point was given."""
        n_given = 0
        while self.given and n_given < n and self.budget.affords(None):
            encoded, proposed_by = self.given.popleft()
            yield self.search.trials.open(encoded, Proposal(proposed_by=proposed_by)), True
            n_given += 1
        try:
            for trial in self.search.ask(n - n_given) if n > n_given else ():
                yield trial, False
        except SearchExhausted:
            if not n_given:
                raise

    def _charged(self, trial: Trial, given: bool, started: float | None) -> Record:
        """Make the record of a new trial. It is charged now, so the rest of a batch sees that."""
        details = details_of(trial)
        record = Record(
            self.new_id(),
            details.encoded,
            started=started,
            given=given,
            level=details.level,
            cost=self.budget.cost_of(details.level),
            proposed_by=details.proposed_by,
        )
        self.budget.charge(record.id, record.cost)
        return record

    def _add_retry(self, ended: Record, before: Record) -> None:
        """Make the next try of a point pending. `before` is the last try as it was pending."""
        again = ended.next_try()
        self.add(again)
        again.was_lost = before.was_lost or ended.lost
        first_loss = ended.lost and not before.was_lost
        is_free = first_loss or ended.outcome.status == Status.CANCELLED
        again.retries = before.retries if is_free else before.retries + 1

    def _recommended(self) -> Answer | None:
        """Return the strategy's answer, if it has one that may be given."""
        if self.objectives.several or self.best is None:
            return None
        seen = self.search.trials.best
        up_to_date = seen is not None and self.record_of(seen).evaluation is self.best
        # Within a batch it has not seen the latest results.
        if not (up_to_date or self.search.problem.noisy):
            return None
        with one_blas_thread:
            found = self.search.strategy.recommend()
        if found is None or not (record := self.record_of(found[0])).allowed:
            return None
        return record.evaluation, self.sign * float(found[1])

    def _exclusions(self) -> str | None:
        """Return a digest of the ids of the results that may not be the answer, if any."""
        ids = sorted(each.id for each in self.finished if not each.allowed)
        return f"{zlib.crc32(repr(ids).encode()):08x}" if ids else None

    def _new_estimate(self) -> Estimate | None:
        if not self.objectives.several:
            answer = self._recommended() or self.observed_answer()
            return None if answer is None else Estimate(answer[0].id, answer[1])
        from skopt_async.strategies._kit.estimate import estimate_front  # it loads scikit-learn

        trials = self.search.trials
        with one_blas_thread:
            front = estimate_front(trials)
        if front is None or front.best is None or not front.members:
            return None
        ids = [self.record_of(trials.finished[index]).id for index in front.members]
        values = dict(zip(ids, self.sign * front.values, strict=True))
        best = self.record_of(trials.finished[front.best]).id
        return Estimate(best, values[best], values)

    def _write(self, lines: Sequence[Record | Estimate], sync: bool = True) -> None:
        if self.file is not None and lines:
            self.file.write(lines, sync)

    def _show(self, record: Record) -> None:
        shown = vars(record.evaluation)
        shown.update({name: getattr(record.outcome, name) for name in _OF_OUTCOME})
        shown.update({name: getattr(record, name) for name in _OF_RECORD})
        shown["x"] = self.point(record)
        if self.objectives.several:
            shown["fun"] = np.full(self.objectives.count, record.outcome.fun)
        if fidelities := self.objectives.fidelities:
            shown["fidelity"] = fidelities.value(record.level)
            shown["cost"] = float(record.cost or 0) if record.counted else 0.0

    def _rank(self, record: Record) -> None:
        if not record.allowed or record.level is not None:
            self._excluded.add(record.id)
        self._ranking.add(record.evaluation, rank_in(self.history, record.evaluation), record.id)

    def _demote_unverified(self) -> None:
        """Exclude the known results of unknown feasibility, now that there are violations."""
        demoted, self._unverified = self._unverified, []
        for record in demoted:
            record.allowed = False
            record.evaluation.violation = np.full(self.lengths["violation"], np.nan)
        self._demoted += demoted
        self._excluded.update(record.id for record in demoted)
        if any(each.id in self._excluded for each in self.leaders):
            self._ranking = new_ranking(self.objectives)
            for record in self.finished:
                self._rank(record)

    def _open_unasked(self, record: Record) -> Trial | None:
        """Start the trial of a result from outside, unless no model could use it."""
        u = None if record.foreign else self.encoding.extrapolate(record.encoded)
        if u is None and not record.allowed:
            return None
        u = None if record.allowed else u
        return self.search.trials.open(record.encoded, Proposal(record.level), asked=False, u=u)
