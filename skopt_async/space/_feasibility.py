"""Find the first feasible places, or say that there are none."""

import warnings
from collections.abc import Iterator

import numpy as np

from skopt_async.space._region import Region

STARTS = 24  # of scipy's solvers: more find rarer regions, but refuse an empty one more slowly
ENOUGH = 8  # places from which a walk can spread
MOST_NODES = 20_000  # of one branch and bound; a count, so that the answer never depends on a clock
MOST_SLSQP_DIM = 200  # its time grows with the cube of the dimension


def infeasible(proven: bool) -> ValueError:
    """Return the error for constraints that leave nothing to search."""
    finding = "satisfies them" if proven else "that satisfies them was found"
    return ValueError(
        f"The constraints are infeasible: no point within the bounds {finding}. Check their signs "
        '("ineq" means fun(x) >= 0), or change the bounds.'
    )


def find_places(region: Region, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return feasible places, if need be on the boundary and if need be none."""
    space = region.space
    places, done = region.settle(draws[:STARTS])
    found, misses = list(places[done]), list(places[~done])
    if found:
        places, done = region.settle(draws[STARTS:])
        found.extend(places[done])
    if len(found) >= ENOUGH:
        return np.array(found)
    for start in _solver_answers(region, rng, in_doubt=not found):
        places, done = region.settle(space.snap(start[None]), passes=10)
        (found if done[0] else misses).append(places[0])
        if len(found) >= 2 * ENOUGH:
            break
    if not found:  # a region with no inside, such as where two balls touch, needs the tolerance
        region.tolerance = region.constraints.tolerance
        places, done = region.settle(np.array(misses), passes=2)
        return places[done]
    return np.array(found)


def _solver_answers(
    region: Region, rng: np.random.Generator, in_doubt: bool
) -> Iterator[np.ndarray]:
    space, constraints = region.space, region.constraints
    linear = constraints.n_linear > 0 and not constraints.amounts
    for _ in range(STARTS):
        start = space.snap(rng.random(space.dim))
        if linear:
            vertex = _linear_program(region, rng, in_doubt)
            linear = vertex is not None
            if vertex is not None:
                in_doubt = False
                yield vertex
        if space.dim <= MOST_SLSQP_DIM:
            yield _nearest_feasible(region, start)


def _linear_program(region: Region, rng: np.random.Generator, in_doubt: bool) -> np.ndarray | None:
    """Return a random corner of the linear constraints; None if it is too hard to find."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    space, constraints = region.space, region.constraints
    widths = space._high - space._low
    whole = np.array([hasattr(variable, "step") for variable in space.variables])
    units = np.where(whole, space._steps, np.where(widths > 0, widths, 1))
    matrix = constraints.matrix * units
    scales = np.where(matrix.any(axis=1), np.abs(matrix).max(axis=1), 1)
    least = -constraints.linear_slacks(space._low[None])[0] / scales
    greatest = np.where(constraints.equal[: len(least)], least, np.inf)
    result = milp(
        rng.normal(size=len(units)) * units / np.where(widths > 0, widths, units),
        integrality=whole,
        bounds=Bounds(0, widths / units),
        constraints=LinearConstraint(matrix / scales[:, None], least, greatest),
        options={"node_limit": MOST_NODES, "mip_rel_gap": 1e9},  # any feasible point will do
    )
    if result.status == 2 and in_doubt:
        raise infeasible(proven=True)
    if result.x is None:
        return None
    return space._to_unit(space._nearest(space._low + result.x * units))


def _nearest_feasible(region: Region, start: np.ndarray) -> np.ndarray:
    """Project on to the region with SLSQP, taking integers for reals."""
    from scipy.optimize import Bounds, minimize

    space, equal = region.space, region.constraints.equal
    ends = (
        np.where(space.categorical, start, space.snap(np.full(space.dim, end))) for end in (0, 1)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # that it stepped outside the bounds
        result = minimize(
            lambda u: (((u - start) ** 2).sum() / 2, u - start),
            start,
            jac=True,
            method="SLSQP",
            bounds=Bounds(*ends),
            constraints=[
                {
                    "type": kind,
                    "fun": lambda u, part=part: region.slack(np.nan_to_num(u))[part],
                    "jac": lambda u, part=part: region.jacobian(np.nan_to_num(u))[part],
                }
                for kind, part in (("eq", equal), ("ineq", ~equal))
                if part.any()
            ],
            options={"maxiter": 60, "ftol": 1e-12},
        )
    return np.nan_to_num(result.x)
