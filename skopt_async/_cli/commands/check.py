"""Run one evaluation, and show what goes in and what comes out."""

import contextlib
import math
import shlex
import sys
import time
from pathlib import Path

import numpy as np

from skopt_async._api.function import make_objective, middle_values
from skopt_async._cli.study.file import StudyFile
from skopt_async._cli.study.observed import Mismatch
from skopt_async._cli.terminal import (
    NOTHING_FEASIBLE,
    SUCCESS,
    say,
    show_point,
    show_value,
)
from skopt_async._command.command import preview
from skopt_async._command.errors import ProgramFailed
from skopt_async._command.template import Fields
from skopt_async._command.text import decoder, encoding_of
from skopt_async._core.outcome import Outcome
from skopt_async._core.task import Task
from skopt_async.workers import Objective, Progress

MAX_LINES = 200  # of an input file that is shown whole
MAX_ROWS = 5  # shown of the residuals


def main(study: Path) -> int:
    file = StudyFile(study)
    with file.blamed():
        command = file.command()
        x = _first_point(file)
        fidelities = file.objectives.fidelities
        fidelity = (fidelities.value(None),) if fidelities else ()
        fields = Fields(middle_values(file.box) | x, 0, *fidelity)
        arguments, templates = preview(command, fields)
        inputs = {name: template.filled(fields) for name, template in templates.items()}
    print("Point:")
    show_point(x)
    print(f"Command:\n  {shlex.join(arguments)}")
    for name, filled in inputs.items():
        _show_input(name, templates[name].data, filled)
    sys.stdout.flush()
    objective = make_objective(file.problem, command)
    task = Task(0, x, fidelity=fidelities.value(None) if fidelities else None)
    outcome, reports, seconds = _evaluate(objective, task, file.options.get("timeout", math.inf))
    if not isinstance(outcome.exception, Exception | None):
        raise outcome.exception
    if isinstance(outcome.exception, Mismatch | TypeError):
        raise ValueError(f"{study}: {outcome.at_length}")
    if outcome.failed:
        say(f"{study}: the evaluation failed: {outcome.at_length}")
        return NOTHING_FEASIBLE
    print(f"Result, after {seconds:.3g} seconds:")
    if reports:
        print(f"  {len(reports)} reports of progress, the last {show_value(reports[-1].value)}")
    _show_outcome(file, outcome)
    return SUCCESS


def _first_point(file: StudyFile) -> dict[str, object]:
    """Return `x0`, or else the middle. Opening the search checks the rest of the study."""
    with contextlib.closing(file.search(checkpoint=None).open_study(file.n_workers)) as study:
        middle = study.search.space.repair(np.full((1, study.encoding.dim), 0.5))[0]
        encoded = study.given[0].encoded if study.given else study.encoding.from_unit(middle)
        return study.encoding.point(encoded)


def _evaluate(
    objective: Objective, task: Task, timeout: float
) -> tuple[Outcome, list[Progress], float]:
    deadline = time.monotonic() + timeout
    reports: list[Progress] = []

    def check_time() -> None:
        if time.monotonic() > deadline:
            raise ProgramFailed(f"It timed out after {timeout:g} seconds.")

    finished = objective(task, reports.append, check_time)
    return finished.outcome, reports, finished.finished - finished.started


def _show_input(name: str, template: bytes, filled: bytes) -> None:
    lines = _lines(filled)
    if len(lines) <= MAX_LINES:
        print(f"Input {name}:")
    else:
        same = set(_lines(template))
        changed = [f"{number}: {line}" for number, line in enumerate(lines, 1) if line not in same]
        print(f"Input {name}, in which {len(changed)} of {len(lines)} lines were filled:")
        lines = changed[:MAX_LINES]
    for line in lines:
        print(f"  {line}".rstrip())


def _lines(data: bytes) -> list[str]:
    text = decoder(encoding_of(data)).decode(data, final=True)
    return ["(binary)"] if "\0" in text else text.splitlines()


def _show_outcome(file: StudyFile, outcome: Outcome) -> None:
    source = f", {outcome.source}" if not (file.observed or file.limits) else ""
    if file.observed and outcome.residuals is not None:
        print(f"  {'output':>15} {'observed':>15} {'residual':>15}")
        for value, residual in np.c_[file.observed.values, outcome.residuals][:MAX_ROWS]:
            print(f"  {value + residual:15.8g} {value:15.8g} {residual:15.8g}")
        source = f", the sum of squares of {len(outcome.residuals)} residuals"
    print(f"  fun = {show_value(outcome.fun)}{source}")
    violations = () if outcome.violation is None else outcome.violation
    for limit, violation in zip(file.limits, violations, strict=True):
        value = show_value(limit.bound + limit.sign * violation)
        print(f"  {limit.label} is {'broken' if violation > 0 else 'met'}, at {value}")
