"""Record a result. This appends a line to the checkpoint, and never starts the search."""

import contextlib
import time
from pathlib import Path
from typing import Any

from skopt_async._cli.study.file import StudyFile
from skopt_async._cli.terminal import SUCCESS, say
from skopt_async._cli.turns import in_turn
from skopt_async._command.numbers import read_word
from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome, check_lengths, failure, read_outcome
from skopt_async._state.checkpoint.file import Checkpoint
from skopt_async._state.record import Record
from skopt_async.space._space import encoding_of


def main(study: Path, id: int, values: list[str], violation: list[str], failed: bool) -> int:
    file = StudyFile(study)
    if failed == bool(values) or (failed and violation):
        raise ValueError(f"tell needs either the value of evaluation {id}, or --failed alone.")
    outcome = failure("told", "Told as failed.") if failed else _read(file, values, violation)
    if not file.checkpoint.is_file():
        raise ValueError(
            f"{file.checkpoint} does not exist, so {id} was never asked. Use ask first."
        )
    in_turn(file.checkpoint, lambda: _record(file, id, outcome))
    if outcome.failed and not failed:
        say(f"warning: evaluation {id} was recorded as failed. {outcome.error}")
    return SUCCESS


def _read(file: StudyFile, words: list[str], violations: list[str]) -> Outcome:
    try:
        values, violation = ([*map(read_word, each)] for each in (words, violations))
    except ValueError as error:
        raise ValueError(f"{error}. Write numbers as 0.5 or 1e-3, or use --failed.") from None
    result: dict[str, Any] = {"violation": violation}
    count = file.objectives.count
    if len(values) == 1 and (outcome := read_outcome(values[0])).failed:
        return outcome  # One NaN stands for all.
    if file.observed:
        result["residuals"] = file.observed.told_residuals(values)
    elif len(values) == count:
        result["fun"] = values
    else:
        raise ValueError(f"Got {len(values)} values, but {file.path} has n_objectives = {count}.")
    if file.limits and len(violation) != len(file.limits):
        raise ValueError(
            f"--violation needs a number for each limit of {file.path}, at most 0 where it is met: "
            f"{', '.join(each.label for each in file.limits)}."
        )
    return read_outcome(result, n_objectives=count)


def _record(file: StudyFile, id: int, outcome: Outcome) -> None:
    encoding, fingerprint = encoding_of(file.box), file.fingerprint
    checkpoint = Checkpoint(file.checkpoint, encoding, None, fingerprint, file.objectives)
    with contextlib.closing(checkpoint):
        records = checkpoint.records
        # The next try of a point that failed has no line of its own until it ends.
        last = next((each for each in reversed(records) if id in (each.id, each.retry)), None)
        if last is None:
            raise ValueError(
                f"Evaluation {id} was never asked of {file.path}. Give an id from ask."
            )
        if last.id == id and last.outcome.status != Status.PENDING:
            raise ValueError(
                f"Evaluation {id} of {file.path} already has a result, which stays as it is."
            )
        check_lengths([*(each.outcome for each in records), outcome], {})
        record = Record(id, last.encoded, outcome, level=last.level, cost=last.cost)
        record.proposed_by = last.proposed_by
        record.started = last.started if last.id == id else None
        record.finished = time.time()
        checkpoint.write([record])
