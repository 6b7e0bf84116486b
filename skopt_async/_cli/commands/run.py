"""Run a study, or resume it."""

import os
import sys
import time
from pathlib import Path
from typing import Any

from skopt_async._api.fit.fit import Fit
from skopt_async._api.run import run
from skopt_async._cli.study.file import StudyFile
from skopt_async._cli.study.observed import Mismatch
from skopt_async._cli.terminal import (
    BAD_INPUT,
    NOTHING_FEASIBLE,
    SUCCESS,
    explain,
    say,
    show_answer,
)
from skopt_async._core.loss import SQUARES
from skopt_async._loop.failures import is_of_evaluation
from skopt_async.workers._mpi.ending import PRINT_SECONDS

RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
MAX_SHORT = 3  # equally short outputs at the start, which show that the study is at fault


def main(study: Path) -> int:
    # Under mpiexec every rank reads the study and gets the result, but one speaks for all.
    silent = any(os.environ.get(name, "0") != "0" for name in RANK_VARIABLES)
    try:
        file = StudyFile(study)
        silent &= file.options.get("workers") == "mpi"
        with file.blamed():
            result, failure = _run(file)
    except Exception:
        if not silent:
            raise
        time.sleep(PRINT_SECONDS)  # The launcher may end the job as soon as one rank has failed.
        return BAD_INPUT
    if silent:
        time.sleep(PRINT_SECONDS if failure or result.maxcv != 0 else 0)
    elif failure:
        say(f"{study}: {explain(failure)}")
    else:
        _show(result)
    if isinstance(failure, Mismatch | TypeError):
        return BAD_INPUT
    return SUCCESS if result.maxcv == 0 and not failure else NOTHING_FEASIBLE


def _run(file: StudyFile) -> tuple[Any, Exception | None]:
    """Return the result, and the failure of an evaluation if that ended the run."""
    fitting = file.observed is not None and file.objectives.fidelities is None
    options: dict[str, Any] = {"disp": sys.stderr.isatty(), **file.keywords()}
    if fitting and "on_error" not in options:
        options["max_short"] = MAX_SHORT
    try:
        return run(
            file.command(),
            file.space(),
            fit=Fit(SQUARES, verbose=0) if fitting else None,
            compared=file.program_contents(),
            stops_itself=file.stops_itself,
            **options,
        ), None
    except Exception as error:
        result = getattr(error, "result", None)
        if result is None or not is_of_evaluation(error):
            raise
        return result, error


def _show(result: Any) -> None:
    print(result.message)
    if result.x is not None:
        fun = 2 * result.cost if "cost" in result else result.fun
        show_answer(result.x, fun, result.maxcv, result.get("pareto"), result.get("stderr"))
