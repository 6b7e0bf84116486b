"""Read linear constraints as they are written on paper: ``1 <= depth + 2 * layers <= 10``."""

import itertools
import math
import re
from dataclasses import dataclass

import numpy as np

from skopt_async._cli.study.document import suggest

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGES = {"<=": (-math.inf, 0.0), ">=": (0.0, math.inf), "==": (0.0, 0.0), "=": (0.0, 0.0)}
_EXAMPLE = 'Write a sum of variables times numbers, with <=, >= or ==, as in "a + 2 * b <= 10".'


@dataclass(frozen=True)
class Linear:
    """``lb <= A @ x <= ub``, as scipy's `LinearConstraint`, which is slow to import."""

    A: np.ndarray
    lb: float
    ub: float


def read_constraint(text: str, names: list[str]) -> list[Linear]:
    """Return a constraint for each comparison in the text."""
    parts = re.split(r"(<=|>=|==?)", text)
    try:
        if len(parts) == 1:
            raise ValueError(_EXAMPLE)
        sides = [_read_sum(side, names) for side in parts[::2]]
    except ValueError as error:
        raise ValueError(f"constraints: cannot read {text!r}. {error}") from None
    found = []
    for (left, right), relation in zip(itertools.pairwise(sides), parts[1::2], strict=True):
        (low, high), difference = _RANGES[relation], left - right
        found.append(Linear(difference[:-1], low - difference[-1], high - difference[-1]))
    return found


def _read_sum(text: str, names: list[str]) -> np.ndarray:
    """Return the coefficient of each variable, and then the constant."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    factor = re.compile(rf"\s*(?:(?P<name>{known})(?!\w)|(?P<number>{_NUMBER}))\s*")
    total, rest = np.zeros(len(names) + 1), text.strip()
    operator, rest = (rest[0], rest[1:]) if rest.startswith(("+", "-")) else ("+", rest)
    while operator:  # a term
        scale, index, operator = -1.0 if operator == "-" else 1.0, -1, "*"
        while operator in ("*", "/"):  # a factor
            if not (match := factor.match(rest)):
                word = re.match(r"\s*([^\W\d]\w*)(?![\w(])", rest)
                raise ValueError(
                    f"{word[1]} is not a variable. {suggest(word[1], names)}" if word else _EXAMPLE
                )
            if match["name"] and index < 0 and operator == "*":
                index = names.index(match["name"])
            elif match["name"] or (operator == "/" and not float(match["number"])):
                raise ValueError(f"It is not linear. {_EXAMPLE}")
            else:
                scale *= float(match["number"]) ** (1 if operator == "*" else -1)
            rest = rest[match.end() :]
            if rest and rest[0] not in "+-*/":  # as in 2 depth
                rest = f"*{rest}" if match["number"] and rest[0] not in "0123456789." else "*"
            operator, rest = rest[:1], rest[1:]
        total[index] += scale
    return total
