"""Say things in one line each, and in the words of a study file."""

import re
import sys
from collections.abc import Iterable, Mapping, Sized
from typing import Any

PROGRAM = "skopt-async"
SUCCESS, NOTHING_FEASIBLE, BAD_INPUT = 0, 1, 2  # exit statuses

# The library's messages are for Python.
_REWORDINGS = {
    r"bounds\['(.*?)'\]": r"variables.\1",
    r"(\}|absent|conditions|spelt as) in bounds": r"\1 in the study",
    r"\bthe same bounds\b": "the same variables",
    r"([Gg]ive|or) another file name": r"\1 another checkpoint",
    r", each with its cause in result\.history\[i\]\.error": "; status counts them",
    r" or Optimizer\. Close that one.*": ". Wait for it to end; status and report work meanwhile.",
    "which least_squares": "which a study with [observed]",
    r' \("ineq" means fun\(x\) >= 0\)': "",
    r": table = pandas\.DataFrame.*": ", to the table from skopt-async export.",
    r"\bskopt_async(\.\w+)*\.(?=\w+: )": "",
    r"\b(Runtime|Value|FileNotFound|OS)Error: |\b(Mismatch|TooLong|TooShort): ": "",
}


def reword(message: object) -> str:
    """Return a message as one line."""
    text = re.sub(r"(?<=[^.:\s])\s*\n\s*(?=(The|No) )", ". ", str(message).strip())
    text = re.sub(r"\s*[\0-\x1f\x7f-\x9f\u2028\u2029]\s*", " ", text)
    for pattern, replacement in _REWORDINGS.items():
        text = re.sub(pattern, replacement, text)
    return text


def say(message: object) -> None:
    """Print a line to standard error."""
    sys.stderr.write(f"{PROGRAM}: {reword(message)}\n")  # at once, since jobs may share a log


def summary_of(error: str | None) -> str:
    """Return an evaluation's error in one line, without the traceback."""
    return reword((error or "").partition("\nTraceback (most recent call last)")[0])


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
