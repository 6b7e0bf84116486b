"""Find the first feasible points, or say that there are none."""

import warnings
from collections.abc import Iterator

import numpy as np

from skopt_async._utils.errors import Infeasible
from skopt_async.space._constraints.region import Region
from skopt_async.space._transforms import Grid

STARTS = 18  # of scipy's solvers: more find rarer regions, but refuse an empty one more slowly
# Of differential evolution: more finds rarer regions, but refuses an empty one more slowly.
EVOLUTIONS = 3
POPULATION = 60
GENERATIONS = 200
ENOUGH = 8  # points from which a walk can spread
MAX_NODES = 20_000  # of one branch and bound; a count, so that the answer never depends on a clock
MAX_SLSQP_DIM = 200  # its time grows with the cube of the dimension


def infeasible(proven: bool) -> ValueError:
    """Return the error for constraints that leave nothing to search."""
    finding = "satisfies them" if proven else "that satisfies them was found"
    return Infeasible(
        f"The constraints are infeasible: no point within the bounds {finding}.",
        'Check their signs ("ineq" means fun(x) >= 0), or change the bounds.',
    )


def find_feasible(region: Region, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return feasible points, if need be on the boundary and if need be none."""
    encoding = region.encoding
    points, done = region.settle(draws[:STARTS])
    found = list(points[done])
    misses = list(points[~done])
    if found:
        points, done = region.settle(draws[STARTS:])
        found.extend(points[done])
    if len(found) >= ENOUGH:
        return np.array(found)
    for starts in _solver_answers(region, rng, in_doubt=not found):
        points, done = region.settle(encoding.snap(np.atleast_2d(starts)), passes=10)
        found.extend(points[done])
        misses.extend(points[~done])
        if len(found) >= ENOUGH:
            break
    if not found:  # a region with no inside, such as where two balls touch, needs the tolerance
        region.tolerance = region.constraints.tolerance
        points, done = region.settle(np.array(misses), passes=2)
        return points[done]
    return np.array(found)


def _solver_answers(
    region: Region, rng: np.random.Generator, in_doubt: bool
) -> Iterator[np.ndarray]:
    """Yield points that should be feasible, or nearly, from the solver that suits best first."""
    encoding = region.encoding
    constraints = region.constraints
    linear = constraints.n_linear and not (constraints.amounts or constraints.switches)
    for _ in range(STARTS if linear else 0):
        if (vertex := _linear_program(region, rng, in_doubt)) is None:
            break
        in_doubt = False
        yield vertex
    for _ in range(EVOLUTIONS):
        if encoding.levels.any():
            yield _evolve(region, rng)
        if encoding.dim <= MAX_SLSQP_DIM and not encoding.levels.all():
            for start in encoding.snap(rng.random((STARTS // EVOLUTIONS, encoding.dim))):
                yield _nearest_feasible(region, start)
        if not encoding.levels.any():
            yield _evolve(region, rng)


def _evolve(region: Region, rng: np.random.Generator) -> np.ndarray:
    """Lessen the violation without gradients, which mislead at choices, integers and kinks."""
    from scipy.optimize import differential_evolution

    encoding = region.encoding
    constraints = region.constraints

    def violation(columns: np.ndarray) -> np.ndarray:
        slacks = constraints.slacks(encoding.from_unit(columns.T)) / region.scales
        excess = np.where(constraints.equal, np.abs(slacks), np.maximum(-slacks, 0))
        return np.nan_to_num(excess, nan=1e9, posinf=1e9).sum(axis=1)

    return differential_evolution(
        violation,
        [(0, 1)] * encoding.dim,
        init=rng.random((POPULATION, encoding.dim)),
        maxiter=GENERATIONS,
        tol=1e-4,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    ).population


def _linear_program(region: Region, rng: np.random.Generator, in_doubt: bool) -> np.ndarray | None:
    """Return a random corner of the linear constraints; None if it is too hard to find."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    encoding = region.encoding
    constraints = region.constraints
    widths = encoding.high - encoding.low
    whole = np.array([isinstance(each, Grid) for each in encoding.transforms])
    units = np.where(whole, encoding.steps, np.where(widths > 0, widths, 1))
    matrix = constraints.matrix * units
    scales = np.where(matrix.any(axis=1), np.abs(matrix).max(axis=1), 1)
    least = -constraints.linear_slacks(encoding.low[None])[0] / scales
    greatest = np.where(constraints.equal[: len(least)], least, np.inf)
    result = milp(
        rng.normal(size=len(units)) * units / np.where(widths > 0, widths, units),
        integrality=whole,
        bounds=Bounds(0, widths / units),
        constraints=LinearConstraint(matrix / scales[:, None], least, greatest),
        options={"node_limit": MAX_NODES, "mip_rel_gap": 1e9},  # any feasible point will do
    )
    if result.status == 2 and in_doubt:
        raise infeasible(proven=True)
    if result.x is None:
        return None
    return encoding.to_unit(encoding.nearest(encoding.low + result.x * units))


def _nearest_feasible(region: Region, start: np.ndarray) -> np.ndarray:
    """Project on to the region with SLSQP, taking integers for reals."""
    from scipy.optimize import Bounds, minimize

    encoding = region.encoding
    equal = region.constraints.equal
    ends = (
        np.where(encoding.categorical, start, encoding.snap(np.full(encoding.dim, end)))
        for end in (0, 1)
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
