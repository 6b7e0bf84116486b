"""Group the failures of a run by their cause, of which a checkpoint has only the message."""

import re
from collections.abc import Iterable

from skopt_async._core.evaluation import Evaluation, Status

MAX_CAUSE = 160  # characters
# What differs from one failure to the next: a folder's path, or a number that is not an exit code.
PARTICULARS = re.compile(r"(?<!\S)/\S+|(?<!exit code )(?<![\w.])-?\d[\w.+-]*")


def first_line(evaluation: Evaluation) -> str:
    """Say briefly why an evaluation has no value."""
    line = (evaluation.error or "").strip().partition("\n")[0].partition(" The end of ")[0]
    line = re.sub(r"^skopt_async[\w.]*\.", "", line)
    return line if len(line) <= MAX_CAUSE else f"{line[:MAX_CAUSE]}\u2026"


def by_cause(evaluations: Iterable[Evaluation]) -> list[list[Evaluation]]:
    """Return those that failed or timed out in groups, the largest first."""
    causes: dict[str, list[Evaluation]] = {}
    for each in evaluations:
        if each.status in (Status.FAILED, Status.TIMEOUT):
            causes.setdefault(PARTICULARS.sub("", first_line(each)), []).append(each)
    return sorted(causes.values(), key=len, reverse=True)
