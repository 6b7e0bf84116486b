"""Read ``x0`` and ``y0``."""

import reprlib
from collections import Counter
from typing import Any

import numpy as np

from skopt_async._core.outcome import (
    MalformedResult,
    Outcome,
    check_lengths,
    list_results,
    read_outcome,
)
from skopt_async._state.study import Study
from skopt_async._utils.warn import warn
from skopt_async.space import Space
from skopt_async.space._space import encoding_of, feasible_set_of


def read_start(space: Space, x0: Any, y0: Any) -> tuple[list[np.ndarray], list[Outcome] | None]:
    """Return encoded points that lie in the space, and their known results if there are any."""
    if x0 is None:
        if y0 is not None:
            raise ValueError("y0 needs x0, the points that its results belong to.")
        return [], None
    try:
        points, single = encoding_of(space).read_points(_as_points(space, x0))
    except ValueError as error:
        raise ValueError(f"x0: {error}") from None
    outcomes = None if y0 is None else _read_results(y0, len(points))
    moved = [_move_inside(space, each) for each in points]
    outside = [i for i, each in enumerate(points) if not np.array_equal(moved[i], each)]
    if outside:
        which = "x0" if single else f"x0{reprlib.repr(outside)}"
        cure = "It was moved inside." if y0 is None else "It was left out, with its result in y0."
        warn(f"{which} is outside the bounds or constraints, or between integers. {cure}")
    if outcomes is None:
        return moved, None
    inside = sorted(set(range(len(points))) - set(outside))
    return [points[index] for index in inside], [outcomes[index] for index in inside]


def start_from(study: Study, points: list[np.ndarray], outcomes: list[Outcome] | None) -> None:
    """Queue points to be asked first, or record their known results; skip those a study has."""
    trials, known = study.search.trials, []
    have = Counter(tuple(trials.encoded(t)) for t in (*trials.finished, *trials.pending.values()))
    repeats = study.search.strategy.noisy_ or outcomes is not None  # then each is an observation
    for index, encoded in enumerate(points):
        if have[key := tuple(encoded)] > 0:
            have[key] -= repeats
            continue
        have[key] += not repeats
        if outcomes is None:
            study.given.append(encoded)
        else:
            known.append(study.unasked(encoded, outcomes[index], counted=False))
    study.tell(known)


def _as_points(space: Space, x0: Any) -> Any:
    """Let the points of a dict space be the rows of an array too, as they are in ``history.X``."""
    if (
        space.names is not None
        and isinstance(x0, np.ndarray)
        and x0.shape[1:] == (len(space.names),)
    ):
        return [dict(zip(space.names, row, strict=True)) for row in x0]
    return x0


def _move_inside(space: Space, encoded: np.ndarray) -> np.ndarray:
    encoding = encoding_of(space)
    inside = encoding.nearest(encoded)
    feasible = feasible_set_of(space)
    if not (feasible.allows if np.array_equal(inside, encoded) else feasible.contains)(inside):
        inside = encoding.from_unit(space.repair(encoding.to_unit(inside)[None])[0])
    return inside


def _read_results(y0: Any, count: int) -> list[Outcome]:
    results = list_results(y0)
    if len(results) != count:
        raise ValueError(f"x0 has {count} points but y0 has {len(results)} results; give one each.")
    try:
        outcomes = [read_outcome(result) for result in results]
        check_lengths(outcomes, {})
    except MalformedResult as error:
        raise ValueError(f"y0 must hold results as the objective returns them. {error}") from None
    if any(outcome.cause == "text" for outcome in outcomes):
        raise TypeError(f"y0 must hold numbers, not text; got {reprlib.repr(y0)}.")
    return outcomes
