"""Resume a study by replaying its checkpoint, which holds no state of the strategy."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome
from skopt_async._search.search import FittedStrategy, Search, SearchExhausted
from skopt_async._search.trials import Trial
from skopt_async._state.record import Record
from skopt_async._state.study import Study
from skopt_async._utils.blas import one_blas_thread


def resume(new_strategy: Callable[[], FittedStrategy], records: Sequence[Record]) -> Study:
    """Return the study that these records lead to; with none, a new one."""
    # A proposal cannot be taken back, so start afresh once one has differed.
    matching = len(records)
    while True:
        with one_blas_thread, contextlib.ExitStack() as cleanup:
            search = Search(new_strategy())
            study = Study(search.encoding)
            study.search = search
            cleanup.callback(study.close)
            if (differing := _replay(study, records, matching)) is None:
                cleanup.pop_all()
                return study
            matching = differing


def cancel_forbidden(study: Study) -> None:
    """Cancel the points left pending that this run's constraints no longer allow."""
    allows, cancelled = study.search.feasible.allows, Outcome(Status.CANCELLED)
    ids = [id for id, record in study.pending.items() if not allows(record.encoded)]
    study.tell([study.ended(id, cancelled, counted=False) for id in ids])


def _replay(study: Study, records: Sequence[Record], matching: int) -> int | None:
    """Add the records, asking the strategy again for the points among the first `matching`.

    Return the index of the first that it proposes differently, if there is one.
    """
    search = study.search
    for index, record in enumerate(map(replace, records)):
        if record.outcome.status != Status.PENDING:
            record.allowed = search.feasible.allows(record.encoded)  # the constraints may be new
            for step, value in record.reports if record.id in study.pending else ():
                study.report(record.id, step, value)
            study.add(record)
            study.notify()
        elif record.given or index >= matching:
            study.add(record, search.trials.open(record.encoded))
        elif trial := _ask_for(search, record.encoded):
            study.add(record, trial)
        else:
            return index
    return None


def _ask_for(search: Search, encoded: np.ndarray) -> Trial | None:
    with contextlib.suppress(SearchExhausted):
        (trial,) = search.ask(1)
        if np.array_equal(search.trials.encoded(trial), encoded):
            return trial
    return None
