"""The head of a report: the run in a few figures, and its answer."""

import json
import math
from collections import Counter
from typing import Any

import numpy as np

from skopt_async._cli.report.markup import (
    Markup,
    counted,
    note,
    number,
    section,
    shortened,
    tag,
    warning,
)
from skopt_async._cli.report.run import Run
from skopt_async._core.evaluation import Evaluation, Status
from skopt_async.plots._common import duration
from skopt_async.plots._timeline import Clock
from skopt_async.space import Categorical, Integer, Real
from skopt_async.space._variables import is_open

MANY = 9  # variables that fit beside the value
AT_BOUND = 1e-4  # of a variable's range


def totals(run: Run) -> Markup:
    """Show how far the run has come."""
    study, outcomes = run.study, Counter(map(run.outcome, {*run.history} - run.earlier))
    counts = {
        "Pending": len(study.pending),
        "Failed": study.failures,
        "Pruned": study.counts[Status.PRUNED],
        "Infeasible": outcomes["infeasible"],
        "Low fidelity": outcomes["low fidelity"],
        "Cancelled": outcomes["cancelled"],
        "From earlier runs": len(run.earlier),
    }
    shown = {"Evaluations": f"{study.nfev:,}"}
    shown |= {name: f"{count:,}" for name, count in counts.items() if count}
    if run.objectives.fidelities:
        shown["Cost"] = number(float(sum(each.evaluation.cost or 0 for each in study.finished)), 4)
    if seconds := Clock(run.history).span:
        shown["Running time"] = duration(seconds)
    return tag("dl", *(_entry(*pair) for pair in shown.items()), class_="totals")


def answer(run: Run) -> Markup:
    """Show the best point and its value, or say why there is none."""
    if (best := run.best) is None:
        return section("No answer yet", warning(_why_none(run)))
    feasible, values = run.result.maxcv == 0, np.atleast_1d(run.result.fun).tolist()
    entries = [
        _entry(f"{name}, {'maximized' if maximize else 'minimized'}", number(value, digits))
        for name, maximize, value, digits in zip(
            _value_titles(run), run.objectives.maximize, values, run.value_digits, strict=True
        )
    ]
    x, names = run.point(best), shortened("dt", run.names)
    texts, space = shortened("dd", run.texts(best)), run.study.encoding.variables
    variables = [
        tag("div", names[i], texts[i], _position(space[i], value, run.digits[i]))
        for i, value in x.items()
    ]
    exact = {"x": {run.names[index]: value for index, value in x.items()}, "fun": run.result.fun}
    return section(
        "Answer" if feasible else "No feasible point yet",
        *map(warning, _concerns(run)),
        tag(
            "div",
            tag("div", tag("dl", *entries, class_="values"), note(_source(run, best))),
            tag("dl", *variables, class_="variables"),
            class_="answer many" if len(x) > MANY or run.objectives.several else "answer",
        ),
        tag("details", tag("summary", "All digits"), tag("pre", _as_json(exact))),
    )


def _entry(name: str, text: str) -> Markup:
    return tag("div", tag("dt", name), tag("dd", text))


def _value_titles(run: Run) -> list[str]:
    if run.objectives.several:
        return run.value_names
    return ["Estimated value" if run.estimated else "Value"]


def _why_none(run: Run) -> str:
    study = run.study
    if not study.finished:
        return "No evaluation has finished yet."
    if study.failures == len(study.finished):
        return "Every evaluation has failed so far. The causes are below."
    if not any(each.status == Status.COMPLETED for each in run.history):
        return "No evaluation has given a value yet."
    at = " at full fidelity" * bool(run.objectives.fidelities)
    return f"No evaluation{at} is known to be within the bounds and constraints."


def _concerns(run: Run) -> list[str]:
    if run.result.maxcv:
        return [
            "No evaluation meets the constraints. The point below comes closest: its largest "
            f"violation is {number(run.result.maxcv)}."
        ]
    worst = run.objectives.reference
    if worst is not None and any(run.objectives.sign * run.result.fun > worst):
        return ["No point of the front is within the reference point."]
    return []


def _source(run: Run, best: Evaluation) -> str:
    text = f"Evaluation {best.id}{', from an earlier run' * (best in run.earlier)}."
    if run.estimated:
        values = ", ".join(map(number, np.ravel(best.fun), run.value_digits))
        text += f" It gave {values}, but the objective is noisy."
    if run.objectives.several and run.result.pareto:
        text += f" A balanced choice from a front of {counted(len(run.result.pareto), 'point')}."
    if best.violation is not None and not run.result.maxcv:
        text += " It meets the constraints."
    return text


def _position(variable: Any, value: Any, digits: int) -> Markup | None:
    """Show where a value lies between its bounds, and say so if it is at one."""
    if isinstance(variable, Categorical):
        return _range(None, f"one of {counted(len(variable.choices), 'choice')}")
    if not isinstance(variable, Real | Integer):
        return None
    if variable.low == variable.high:
        return _range(None, "fixed")
    if is_open(variable):
        return _open_range(variable, value, digits)
    numbers = np.array([variable.low, variable.high, value], float)
    low, high, at = np.log(numbers) if variable.log else numbers
    share = np.clip((at - low) / (high - low or 1), 0, 1)
    remark = "at a bound" if min(share, 1 - share) < AT_BOUND else "log scale" * variable.log
    dot = tag("i", style=f"left:{share:.1%}")
    return _range(dot, number(variable.low, digits), remark, number(variable.high, digits))


def _open_range(variable: Any, value: float, digits: int) -> Markup:
    """Name the bound that there is. Without a width, a value has no place on the track."""
    if value in (variable.low, variable.high):
        return _range(None, "at a bound")
    if math.isfinite(variable.low):
        return _range(None, f"at least {number(variable.low, digits)}")
    if math.isfinite(variable.high):
        return _range(None, f"at most {number(variable.high, digits)}")
    return _range(None, "above 0" if variable.log else "no bounds")


def _range(dot: Markup | None, *texts: str) -> Markup:
    track = tag("span", dot, class_="track")
    return tag("dd", track, *(tag("span", text) for text in texts), class_="range")


def _as_json(exact: dict[str, Any]) -> str:
    return json.dumps(exact, indent=2, ensure_ascii=False, skipkeys=True, default=np.ndarray.tolist)
