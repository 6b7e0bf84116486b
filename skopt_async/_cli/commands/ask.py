"""Hand out points for the user to evaluate."""

import contextlib
import json
import time
from pathlib import Path

from skopt_async._cli.study.file import StudyFile
from skopt_async._cli.terminal import SUCCESS, say
from skopt_async._cli.turns import in_turn
from skopt_async._search.search import SearchExhausted
from skopt_async._state.record import Record


def main(study: Path, n: int) -> int:
    file = StudyFile(study)
    with file.blamed():
        records = in_turn(file.checkpoint, lambda: _ask(file, n))
    for each in (record.evaluation for record in records):
        fidelity = {"fidelity": each.fidelity} if file.objectives.fidelities else {}
        print(json.dumps({"id": each.id, "x": each.x, **fidelity}))
    return SUCCESS


def _ask(file: StudyFile, n: int) -> list[Record]:
    search = file.search()
    with contextlib.closing(search.open_study(file.n_workers)) as study:
        try:
            if reason := search.patience.reason(study):
                raise SearchExhausted(reason)
            records = study.ask(n, time.time())
        except SearchExhausted as exhausted:
            say(f"There is nothing more to ask. {exhausted}")
            return []
    budget = study.budget
    if budget.calls_left < 0:
        say(f"warning: {budget.calls} points have been asked, past maxfev = {budget.maxfev}.")
    return records
