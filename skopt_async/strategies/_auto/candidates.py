"""The best candidates round the centre of a local model, for any mix of variables."""

from collections.abc import Callable

import numpy as np

from skopt_async.space import Space
from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.subproblem import TrustRegion
from skopt_async.strategies._common.candidates import perturb

SCATTERED = 30  # points from which the subproblem's start is picked: a good start against time
JUMPS, UNIFORM = 60, 30  # with discrete variables: moves of each kind, and uniform points
JUMP_SIZE, JUMP_SHARES = 0.2, (0, 0.3)  # a jump's deviation; it moves one variable, or this share
RETREATS = np.array([0, 0.01, 0.3, 0.6, 0.85])  # back from the solution, in case it is ruled out
EDGE = 1e-9  # a predicted excess this small is the solver's rounding


def local_candidates(
    space: Space,
    acquisition: Acquisition,
    centre: np.ndarray,
    radius: float,
    rng: np.random.Generator,
    likely: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Return feasible unit points, in falling order of the acquisition.

    Real variables stay within `radius` in the model's metric. Discrete ones may leave it, or
    they would freeze as it shrinks. Points that `likely` does not mark come last.
    """
    model = acquisition.model
    real, ordered = np.flatnonzero(space.levels == 0), np.flatnonzero(~space.categorical)
    U = centre[None]
    if len(ordered):
        region = TrustRegion(space, model.metric, model.centre, ordered, radius)
        U = space.repair(region.scatter(centre, SCATTERED, rng), centre)
    if len(real) < space.dim:
        jumps = [perturb(space, centre, JUMP_SIZE, share, JUMPS, rng) for share in JUMP_SHARES]
        if len(real) < len(ordered):  # integers as if they were real, for a long stride
            jumps.append(
                space.repair(
                    region.maximize(acquisition, ranked(space, acquisition, U, likely)[0])[None],
                    centre,
                )
            )
        if len(real):
            region = TrustRegion(space, model.metric, model.centre, real, radius)
            jumps.append(space.repair(region.moved(np.concatenate(jumps), 0.0), centre))
        U = np.concatenate([U, *jumps, space.sample(UNIFORM, rng)])
    U = ranked(space, acquisition, U, likely)
    if not len(real):
        return U
    end = region.maximize(acquisition, U[0])
    if likely is None and not acquisition.constraints:
        return np.concatenate(
            [ranked(space, acquisition, space.repair(np.array([end, U[0]]), centre)), U[1:]]
        )
    path = space.repair(end + RETREATS[:, None] * (U[0] - end), centre)
    return ranked(space, acquisition, np.concatenate([path, U]), likely)


def ranked(
    space: Space,
    acquisition: Acquisition,
    U: np.ndarray,
    likely: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Sort unit points by the chance of a value, the predicted constraints and the acquisition."""
    X = space.embed(U)
    excess = np.maximum(acquisition.excess(X), EDGE)
    if likely is not None:
        excess[~likely(U)] = np.inf
    return U[np.lexsort((-acquisition.values(X), excess))]
