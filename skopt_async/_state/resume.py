"""Resume a study by replaying its checkpoint, which holds no state of the strategy."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome
from skopt_async._search.proposal import Proposal
from skopt_async._search.search import FittedStrategy, Search, SearchExhausted
from skopt_async._search.trials import Trial, details_of
from skopt_async._state.record import Record
from skopt_async._state.study import Study
from skopt_async._utils.blas import one_blas_thread
from skopt_async._utils.warn import warn


def resume(new_strategy: Callable[[], FittedStrategy], records: Sequence[Record]) -> Study:
    """Return the study that these records lead to; with none, a new one."""
    # A proposal cannot be taken back, so start afresh once one has differed.
    matching = len(records)
    while True:
        with one_blas_thread, contextlib.ExitStack() as cleanup:
            search = Search(new_strategy())
            study = Study(search.encoding, search.problem.objectives, search.trials.budget)
            study.search = search
            cleanup.callback(study.close)
            if (differing := _replay(study, records, matching)) is None:
                _warn_of_outside(study)
                cleanup.pop_all()
                return study
            matching = differing


def cancel_forbidden(study: Study) -> None:
    """Cancel the points left pending that this run's space no longer allows."""
    cancelled = Outcome(Status.CANCELLED)
    ids = [id for id, record in study.pending.items() if not study.allows(record)]
    study.tell([study.ended(id, cancelled, counted=False) for id in ids])


def _replay(study: Study, records: Sequence[Record], matching: int) -> int | None:
    """Add the records, asking the strategy again for the points among the first `matching`.

    Return the index of the first that it proposes differently, if there is one.
    """
    search = study.search
    for index, record in enumerate(map(replace, records)):
        record.encoded = study.encoding.canonical(record.encoded)
        if record.outcome.status != Status.PENDING:
            record.allowed = study.allows(record)  # the constraints may be new
            for step, value in record.reports if record.id in study.pending else ():
                study.report(record.id, step, value)
            study.add(record)
            study.notify()
        elif record.given or index >= matching:
            study.add(record, search.trials.open(record.encoded, Proposal(record.level)))
        elif trial := _ask_for(study, record):
            study.add(record, trial)
        else:
            return index
    return None


def _warn_of_outside(study: Study) -> None:
    """Warn of the sign that a header without quantiles was of another distribution."""
    suspects = (each for each in study.finished if each.counted and not each.allowed)
    if count := sum(bool(study.encoding.outside(each.encoded, rounded=True)) for each in suspects):
        warn(
            f"{count} results of the checkpoint lie outside the variables, so it seems to be of "
            "another distribution. None of them can be the answer."
        )


def _ask_for(study: Study, record: Record) -> Trial | None:
    """Return the strategy's next trial, if that is the one of the record."""
    with contextlib.suppress(SearchExhausted):
        (trial,) = study.search.ask(1)
        details = details_of(trial)
        if np.array_equal(details.encoded, record.encoded) and details.level == record.level:
            return trial
    return None
