"""The table of all evaluations. table.js sorts it, and turns its pages."""

import math

import numpy as np

from skopt_async._cli.failures import label_of
from skopt_async._cli.report.markup import Markup, note, number, section, shortened, tag
from skopt_async._cli.report.run import Run
from skopt_async._core.evaluation import Evaluation
from skopt_async._core.ranking import max_violation

PAGE = 200  # rows shown at once; a browser takes seconds to lay out thousands

Column = tuple[str, list[Markup]]  # a title, and the cells


def table(run: Run) -> Markup | None:
    """Show every evaluation, the best first."""
    if not (evaluations := run.best_first()):
        return None
    titles, columns = zip(*_columns(run, evaluations), strict=True)
    head = [tag("th", button, scope="col") for button in shortened("button", titles)]
    rows = [
        tag(
            "tr",
            *cells,
            class_="best" if evaluations[index] is run.best and not run.result.maxcv else None,
            hidden="" if index >= PAGE else None,
        )
        for index, cells in enumerate(zip(*columns, strict=True))
    ]
    whole = tag("table", tag("thead", tag("tr", *head)), tag("tbody", *rows), data_page=PAGE)
    pager = tag(
        "nav",
        tag("button", "Previous", id="previous", disabled=""),
        tag("output", f"1 to {PAGE} of {len(rows):,}"),
        tag("button", "Next", id="next"),
        aria_label="Pages of the table",
    )
    return section(
        "Evaluations",
        note("The best come first. Choose a title to sort by it."),
        tag("div", whole, class_="scroll", tabindex=0, role="region", aria_label="Evaluations"),
        pager if len(rows) > PAGE else None,
    )


def _columns(run: Run, evaluations: list[Evaluation]) -> list[Column]:
    front = {each.id for each in run.result.get("pareto", ())}
    statuses = ["on the front" if each.id in front else run.outcome(each) for each in evaluations]
    values = np.reshape([each.fun for each in evaluations], (len(evaluations), -1)).T.tolist()
    points = zip(*map(run.texts, evaluations), strict=True)
    before = {"violation": [_violation(each) for each in evaluations]}
    if run.objectives.fidelities:
        before["fidelity"] = [number(each.fidelity) for each in evaluations]
        before["cost"] = [number(each.cost) for each in evaluations]
    after = {
        "seconds": [_seconds(each) for each in evaluations],
        "worker": [each.worker or "" for each in evaluations],
    }
    notes = _notes(run, evaluations)
    titles = run.value_names if run.objectives.several else ["value"]
    return [
        ("id", [tag("td", each.id) for each in evaluations]),
        ("status", [tag("td", each, class_=each.replace(" ", "-")) for each in statuses]),
        *zip(titles, map(_values, values, run.value_digits), strict=True),
        *((title, shortened("td", texts)) for title, texts in before.items() if any(texts)),
        *((title, shortened("td", texts)) for title, texts in zip(run.names, points, strict=True)),
        *((title, shortened("td", texts)) for title, texts in after.items() if any(texts)),
        *([("note", [tag("td", each, class_="text") for each in notes])] if any(notes) else []),
    ]


def _notes(run: Run, evaluations: list[Evaluation]) -> list[str]:
    notes = {record.evaluation: label_of(record.outcome) for record in run.study.finished}
    for each in run.earlier:
        notes[each] = f"From an earlier run. {notes[each]}"
    return [notes.get(each, "") for each in evaluations]


def _values(values: list[float], digits: int) -> list[Markup]:
    """Keep all digits to sort by, since the best values differ only in their last."""
    return [tag("td", number(y, digits), title=None if math.isnan(y) else repr(y)) for y in values]


def _violation(evaluation: Evaluation) -> str:
    known = evaluation.violation is not None and not np.isnan(evaluation.violation).any()
    return number(max_violation(evaluation.violation)) if known else ""


def _seconds(evaluation: Evaluation) -> str:
    if evaluation.started is None or evaluation.finished is None:
        return ""
    seconds = float(evaluation.finished - evaluation.started)
    return number(seconds, 3) if seconds < 100 else f"{seconds:.0f}"
