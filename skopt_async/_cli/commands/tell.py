"""Record a result. This appends a line to the checkpoint, and never starts the search."""

import contextlib
import math
import time
from pathlib import Path
from typing import Any

from skopt_async._cli.study.file import StudyFile
from skopt_async._cli.terminal import SUCCESS, say
from skopt_async._cli.turns import in_turn
from skopt_async._command.numbers import read_word
from skopt_async._core.outcome import Outcome, check_lengths, failure
from skopt_async._state.checkpoint.file import Checkpoint
from skopt_async._state.study import Study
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
        values = [read_word(word) for word in words]
        violation = [read_word(word) for word in violations]
    except ValueError as error:
        raise ValueError(f"{error}. Write numbers as 0.5 or 1e-3, or use --failed.") from None
    if len(values) == 1 and not math.isfinite(values[0]):
        return file.problem.read_told(values[0])  # One NaN stands for all.
    result: dict[str, Any] = {"violation": violation}
    count = file.objectives.count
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
    return file.problem.read_told(result)


def _record(file: StudyFile, id: int, outcome: Outcome) -> None:
    """End the evaluation in a study that has no search, since nothing more is asked of it."""
    encoding = encoding_of(file.box)
    checkpoint = Checkpoint(file.checkpoint, encoding, None, file.fingerprint, file.objectives)
    with contextlib.closing(checkpoint):
        study = Study(encoding, file.objectives)
        # Of the other evaluations only the lengths matter, and taking them all in would be slow.
        study.lengths = check_lengths((record.outcome for record in checkpoint.records), {})
        for record in checkpoint.records:
            if id in (record.id, record.retry):
                study.add(record)
        if any(record.id == id for record in study.finished):
            raise ValueError(
                f"Evaluation {id} of {file.path} already has a result, which stays as it is."
            )
        if id not in study.pending:
            raise ValueError(
                f"Evaluation {id} was never asked of {file.path}. Give an id from ask."
            )
        study.write_to(checkpoint)
        study.save([study.ended(id, outcome, finished=time.time())])
