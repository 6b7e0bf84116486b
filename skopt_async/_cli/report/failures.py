"""The failures of a run, by cause."""

from skopt_async._cli.failures import Group, group_failures
from skopt_async._cli.report.markup import Markup, counted, note, section, tag
from skopt_async._cli.report.run import Run

MAX_IDS = 12  # that are listed of a group
MAX_ERROR = 4000  # characters


def failures(run: Run) -> Markup | None:
    """List the causes, the commonest first, each with its latest message in full."""
    groups, others = group_failures(run.study)
    if not groups:
        return None
    rest = None
    if others is not None:
        rest = note(f"{counted(len(others.records), 'failure')} of rarer causes: see the table.")
    return section(
        "Failures",
        note(f"{run.study.failures:,} of {counted(run.study.nfev, 'evaluation')} failed."),
        *map(_cause, groups),
        rest,
    )


def _cause(group: Group) -> Markup:
    records = group.records
    error = records[-1].outcome.error or "No message was recorded."
    if len(error) > MAX_ERROR:
        error = f"{error[: MAX_ERROR // 2]}\n…\n{error[-MAX_ERROR // 2 :]}"
    ids = ", ".join(str(each.id) for each in records[-MAX_IDS:])
    if len(records) > MAX_IDS:
        ids = f"…, {ids}"
    return tag(
        "details",
        tag("summary", tag("b", f"{len(records):,}"), tag("bdi", group.label)),
        note(f"Evaluations {ids}. The last of them:" if records[1:] else f"Evaluation {ids}:"),
        tag("pre", error),
        class_="cause",
    )
