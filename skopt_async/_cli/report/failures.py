"""The failures of a run, by cause."""

import re

from skopt_async._cli.report.markup import Markup, counted, note, section, tag
from skopt_async._cli.report.run import Run
from skopt_async._core.evaluation import Evaluation, Status

MAX_CAUSES, MAX_IDS = 20, 12
MAX_CAUSE, MAX_ERROR = 160, 4000  # characters
# What differs from one failure to the next: a folder's path, or a number that is not an exit code.
PARTICULARS = re.compile(r"(?<!\S)/\S+|(?<!exit code )(?<![\w.])-?\d[\w.+-]*")


def first_line(evaluation: Evaluation) -> str:
    """Say briefly why an evaluation has no value."""
    line = (evaluation.error or "").strip().partition("\n")[0].partition(" The end of ")[0]
    return line if len(line) <= MAX_CAUSE else f"{line[:MAX_CAUSE]}…"


def failures(run: Run) -> Markup | None:
    """List the causes, the commonest first, each with its latest message in full."""
    causes: dict[str, list[Evaluation]] = {}
    for each in run.history:
        if each.status in (Status.FAILED, Status.TIMEOUT) and each not in run.earlier:
            causes.setdefault(PARTICULARS.sub("", first_line(each)), []).append(each)
    if not causes:
        return None
    groups = sorted(causes.values(), key=len, reverse=True)
    rest = groups[MAX_CAUSES:]
    more = f"{counted(sum(map(len, rest)), 'failure')} of rarer causes: see the table."
    return section(
        "Failures",
        note(f"{run.study.failures:,} of {counted(run.study.nfev, 'evaluation')} failed."),
        *map(_cause, groups[:MAX_CAUSES]),
        note(more) if rest else None,
    )


def _cause(group: list[Evaluation]) -> Markup:
    latest = group[-1]
    error = latest.error or "No message was recorded."
    if len(error) > MAX_ERROR:
        error = f"{error[: MAX_ERROR // 2]}\n…\n{error[-MAX_ERROR // 2 :]}"
    ids = "…, " * (len(group) > MAX_IDS) + ", ".join(str(each.id) for each in group[-MAX_IDS:])
    return tag(
        "details",
        tag(
            "summary", tag("b", f"{len(group):,}"), tag("bdi", first_line(latest) or latest.status)
        ),
        note(f"Evaluations {ids}. The last of them:" if group[1:] else f"Evaluation {ids}:"),
        tag("pre", error),
        class_="cause",
    )
