"""Read ``x0`` and ``y0``."""

import reprlib
from typing import Any

import numpy as np

from skopt_async._core.outcome import (
    MalformedResult,
    Outcome,
    check_violations,
    list_results,
    read_outcome,
)
from skopt_async._search.strategy import snap
from skopt_async._utils.warn import warn
from skopt_async.space import Space


def read_start(space: Space, x0: Any, y0: Any) -> tuple[list[np.ndarray], list[Outcome] | None]:
    """Return rows that lie in the space, and their known results if there are any."""
    if x0 is None:
        if y0 is not None:
            raise ValueError("y0 needs x0, the points that its results belong to.")
        return [], None
    try:
        rows, single = space._rows(_as_points(space, x0))
    except ValueError as error:
        raise ValueError(f"x0: {error}") from None
    outcomes = None if y0 is None else _read_results(y0, len(rows))
    moved = [_move_inside(space, row) for row in rows]
    outside = [index for index, row in enumerate(rows) if not np.array_equal(moved[index], row)]
    if outside:
        which = "x0" if single else f"x0{reprlib.repr(outside)}"
        cure = "It was moved inside." if y0 is None else "It was left out, with its result in y0."
        warn(f"{which} is outside the bounds or constraints, or between integers. {cure}")
    if outcomes is None:
        return moved, None
    inside = sorted(set(range(len(rows))) - set(outside))
    return [rows[index] for index in inside], [outcomes[index] for index in inside]


def _as_points(space: Space, x0: Any) -> Any:
    """Let the points of a dict space be rows too, as they are in ``history.X``."""
    if (
        space.names is not None
        and isinstance(x0, np.ndarray)
        and x0.shape[1:] == (len(space.names),)
    ):
        return [dict(zip(space.names, row, strict=True)) for row in x0]
    return x0


def _move_inside(space: Space, row: np.ndarray) -> np.ndarray:
    inside = snap(space, row)
    if not space._allows(inside):
        inside = space._from_unit(space.repair(space._to_unit(inside)[None])[0])
    return inside


def _read_results(y0: Any, count: int) -> list[Outcome]:
    results = list_results(y0)
    if len(results) != count:
        raise ValueError(f"x0 has {count} points but y0 has {len(results)} results; give one each.")
    try:
        outcomes = [read_outcome(result) for result in results]
        check_violations(outcomes, 0)
    except MalformedResult as error:
        raise ValueError(f"y0 must hold results as the objective returns them. {error}") from None
    if any(outcome.cause == "text" for outcome in outcomes):
        raise TypeError(f"y0 must hold numbers, not text; got {reprlib.repr(y0)}.")
    return outcomes
