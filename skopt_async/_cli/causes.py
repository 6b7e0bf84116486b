"""Group the failures of a run by their cause, of which a checkpoint has only the message."""

import re
from collections.abc import Iterable

from skopt_async._core.evaluation import Evaluation, Status

MAX_CAUSE = 160  # characters, of the error and of the program's own words
# What differs from one failure to the next: a path, or a number that is not an exit code.
PARTICULARS = re.compile(r"(?<![\w.])/\S+|(?<!exit code )(?<![\w.])-?\d[\w.+-]*")
_STDERR = re.compile(r"The end of stderr:\n(.*?)(?:\n\nThe program's files|\n\nTraceback|\Z)", re.S)
# What a language's runtime prints after the program's own message.
_EPILOGUE = re.compile(
    r"\s|#\d|Error termination|Backtrace|Could not print backtrace|Note: The following float"
    r"|(ERROR )?STOP\s*\d*$|Execution halted|Calls: |Image +PC|\S+ +[\dA-F]{16} "
)


def cause_of(evaluation: Evaluation) -> str:
    """Say briefly why an evaluation has no value."""
    error = (evaluation.error or "").strip()
    line = re.sub(
        r"^skopt_async[\w.]*: ", "", error.partition("\n")[0].partition(" The end of ")[0]
    )
    stderr = found[1].splitlines() if (found := _STDERR.search(error)) else []
    said = [each.rstrip() for each in stderr if each and not _EPILOGUE.match(each)]
    return " ".join(map(_shortened, [line, *said[-1:]]))


def by_cause(evaluations: Iterable[Evaluation]) -> list[list[Evaluation]]:
    """Return those that failed or timed out in groups, the largest first."""
    causes: dict[str, list[Evaluation]] = {}
    for each in evaluations:
        if each.status in (Status.FAILED, Status.TIMEOUT):
            causes.setdefault(PARTICULARS.sub("", cause_of(each)), []).append(each)
    return sorted(causes.values(), key=len, reverse=True)


def _shortened(line: str) -> str:
    return line if len(line) <= MAX_CAUSE else f"{line[:MAX_CAUSE]}\u2026"
