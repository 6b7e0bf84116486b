"""How many objectives a run has, and what is wanted of them."""

import contextlib
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from skopt_async._core.fidelity import Fidelities
from skopt_async._utils.checks import check_count

MAX_OBJECTIVES = 6  # with more, nearly every point is on the front, which then tells nothing


@dataclass(frozen=True)
class Objectives:
    """The direction of each objective, the worst values of interest, and the fidelities."""

    maximize: tuple[bool, ...] = (False,)
    reference_point: tuple[float, ...] | None = None  # in the user's signs
    fidelities: Fidelities | None = None

    @property
    def count(self) -> int:
        return len(self.maximize)

    @property
    def several(self) -> bool:
        return self.count > 1

    @property
    def sign(self) -> Any:
        """The factor of a value that makes less better: 1 or -1, or an array of them."""
        if self.several:
            return np.where(self.maximize, -1, 1)
        return -1 if self.maximize[0] else 1

    @property
    def flags(self) -> bool | list[bool]:
        """The directions, as the argument ``maximize`` gives them."""
        return list(self.maximize) if self.several else self.maximize[0]

    @property
    def reference(self) -> np.ndarray | None:
        """The reference point times `sign`."""
        return None if self.reference_point is None else self.sign * np.array(self.reference_point)

    @property
    def listed_levels(self) -> list[Any]:
        """The levels of fidelity that were given as a list, which are treated like choices."""
        return (self.fidelities.listed or []) if self.fidelities else []

    @property
    def features(self) -> dict[str, str]:
        """What not every method or argument can go with: by its keyword, how a message names it."""
        features = {}
        if self.several:
            features["n_objectives"] = f"n_objectives={self.count}"
        if self.fidelities:
            features["fidelity"] = "fidelity"
        return features


ONE_OBJECTIVE = Objectives()


def read_objectives(
    n_objectives: Any, maximize: Any, reference_point: Any, fidelities: Fidelities | None = None
) -> Objectives:
    """Check the arguments."""
    if (count := check_count("n_objectives", n_objectives)) > MAX_OBJECTIVES:
        raise ValueError(
            f"n_objectives must be at most {MAX_OBJECTIVES}; got {count}. Combine some objectives, "
            'or make them constraints under "violation".'
        )
    listed = isinstance(maximize, list | tuple) or np.ndim(maximize) == 1
    flags = list(maximize) if listed else [maximize] * count
    if not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise TypeError(
            f"maximize must be True or False, or one of them per objective; got {maximize!r}."
        )
    if len(flags) != count:
        there = "is one objective" if count == 1 else f"are {count} objectives"
        raise ValueError(
            f"maximize has {len(flags)} flags, but there {there}. Give one each, or set "
            "n_objectives."
        )
    reference = None if reference_point is None else _read_reference(reference_point, count)
    return Objectives(tuple(map(bool, flags)), reference, fidelities)


def _read_reference(given: Any, count: int) -> tuple[float, ...]:
    if count == 1:
        raise ValueError("reference_point is for several objectives; set n_objectives too.")
    with contextlib.suppress(TypeError, ValueError):
        numbers = np.asarray(given)
        if numbers.dtype.kind in "iuf" and numbers.shape == (count,) and np.isfinite(numbers).all():
            return tuple(numbers.astype(float).tolist())
    raise ValueError(
        f"reference_point must be {count} finite numbers, the worst value of interest of each "
        f"objective; got {reprlib.repr(given)}."
    )
