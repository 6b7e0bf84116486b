"""The failures of a run, by cause."""

from skopt_async._cli.causes import by_cause, cause_of
from skopt_async._cli.report.markup import Markup, counted, note, section, tag
from skopt_async._cli.report.run import Run
from skopt_async._core.evaluation import Evaluation

MAX_CAUSES, MAX_IDS = 20, 12
MAX_ERROR = 4000  # characters


def failures(run: Run) -> Markup | None:
    """List the causes, the commonest first, each with its latest message in full."""
    if not (groups := by_cause(each for each in run.history if each not in run.earlier)):
        return None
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
        tag("summary", tag("b", f"{len(group):,}"), tag("bdi", cause_of(latest) or latest.status)),
        note(f"Evaluations {ids}. The last of them:" if group[1:] else f"Evaluation {ids}:"),
        tag("pre", error),
        class_="cause",
    )
