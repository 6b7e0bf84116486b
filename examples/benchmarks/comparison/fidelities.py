"""Problems with a fidelity from 0 to 1. The lowest costs 1/27 of the highest.

Each is a standard function, and a way in which its cheap values are wrong.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from comparison.run import Problem
from skopt_async import problems

RUNGS = (0.0, 1 / 3, 2 / 3, 1.0)  # for the solvers that need levels; each costs thrice the last

Function = Callable[[np.ndarray], float]


def biased(true: Function, u: np.ndarray, direction: np.ndarray) -> float:
    return 0.8 * true(u) + 0.1 * np.sin(2 * u @ direction)


def moved(true: Function, u: np.ndarray, direction: np.ndarray) -> float:
    return true(np.clip(u + 0.1 * np.sign(direction), 0, 1))


def jagged(true: Function, u: np.ndarray, direction: np.ndarray) -> float:
    return true(u) + 0.2 * np.cos(5000 * u @ direction)


def unrelated(true: Function, u: np.ndarray, direction: np.ndarray) -> float:
    return true((u + 0.5) % 1)


CASES: dict[str, tuple[Any, Callable[..., float]]] = {
    "branin": (problems.Branin(), biased),
    "hartmann3": (problems.Hartmann3(), biased),
    "hartmann6": (problems.Hartmann6(), biased),
    "zakharov": (problems.Zakharov(4), biased),
    "moved": (problems.Hartmann6(), moved),
    "jagged": (problems.Hartmann6(), jagged),
    "unrelated": (problems.Hartmann3(), unrelated),
}


def cost(fidelity: float) -> float:
    return 27 ** (fidelity - 1)


def problem(name: str, instance: int) -> Problem:
    """Make a problem whose error is 100 at the value that a tenth of random points beat."""
    (function, cheap), rng = CASES[name], np.random.default_rng([instance, len(name)])
    low, high = np.transpose(function.bounds)
    powers, direction = rng.uniform(0.7, 1.4, function.dim), rng.normal(size=function.dim)

    def height(u: np.ndarray) -> float:
        return function(low + u**powers * (high - low)) - function.minimum

    unit = np.quantile([height(u) for u in rng.random((200, function.dim))], 0.1)

    def value(u: np.ndarray, fidelity: float = 1.0) -> float:
        rough = cheap(lambda v: height(v) / unit, u, direction)
        return float(fidelity * height(u) / unit + (1 - fidelity) * rough)

    return Problem(value, np.array([(0.0, 1.0)] * function.dim), lambda y: 100 * y, cost=cost)
