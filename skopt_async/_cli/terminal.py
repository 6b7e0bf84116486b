"""Say things in one line each, and in the words of a study file."""

import re
import sys
from collections.abc import Iterable, Mapping, Sized
from typing import Any

from skopt_async._utils.errors import (
    BadVariable,
    Explained,
    FailureWarning,
    Infeasible,
    Locked,
    MissingVariable,
    parts_of,
    sentences,
)

PROGRAM = "skopt-async"

# Exit statuses
SUCCESS = 0
NOTHING_FEASIBLE = 1
BAD_INPUT = 2

# These errors come with a cure for Python, in place of which a study has its own.
_CURES: dict[type[Explained], str] = {
    FailureWarning: "The run goes on. Further failures of this kind are only recorded; status "
    "counts them.",
    Infeasible: "Check their signs, or change the bounds.",
    Locked: "Wait for it to end; status and report work meanwhile.",
    MissingVariable: "Rename it if it is among them. If it is new, add a column with the value "
    "that those runs had, to the table from skopt-async export.",
}
_CONTROLS = re.compile(r"\s*[\0-\x1f\x7f-\x9f\u2028\u2029]\s*")


def explain(error: BaseException) -> str:
    """Word an error or a warning for the reader of a study."""
    if isinstance(error, BadVariable):
        return f"variables.{error.name}{error.fault}"
    if isinstance(error, Explained) and type(error) in _CURES:
        return sentences(error.fact, _CURES[type(error)])
    return sentences(*parts_of(error))


def one_line(text: str) -> str:
    """Put spaces for line ends, and for the other control characters, which a terminal obeys."""
    return _CONTROLS.sub(" ", text.strip())


def say(message: str) -> None:
    """Print a line to standard error."""
    sys.stderr.write(f"{PROGRAM}: {one_line(message)}\n")  # at once, since jobs may share a log


def show_value(value: Any) -> str:
    """Write a number or several of them for the eye."""
    return "  ".join(f"{each:.8g}" for each in (value if isinstance(value, Iterable) else [value]))


def show_answer(
    x: Any, fun: Any, maxcv: float, front: Sized | None, stderr: Mapping[Any, float] | None = None
) -> None:
    """Print the best point and its value."""
    if front:
        print(f"The front has {len(front)} points, of which this is a balanced one.")
    excess = f", but it is infeasible by {show_value(maxcv)}" if maxcv else ""
    print(f"fun = {show_value(fun)}{excess}")
    show_point(x, stderr)


def show_point(x: Any, stderr: Mapping[Any, float] | None = None) -> None:
    """Print a line per variable, with its standard error if it has one."""
    if not isinstance(x, Mapping):  # from the checkpoint of a script
        x = {f"x{index}": value for index, value in enumerate(x.tolist())}
    width = max(len(str(name)) for name in x)
    for name, value in x.items():
        text = show_value(value) if isinstance(value, float) else value
        error = f" +/- {stderr[name]:.2g}" if stderr and stderr[name] > 0 else ""
        print(f"  {name!s:{width}} = {text}{error}")
