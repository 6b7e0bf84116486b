"""The best candidates round the centre of a local model, for any mix of variables."""

from collections.abc import Callable

import numpy as np

from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.subproblem import TrustRegion
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._common.candidates import perturb

SCATTERED = 30  # points from which the subproblem's start is picked: a good start against time
JUMPS, UNIFORM = 60, 30  # with discrete variables: moves of each kind, and uniform points
JUMP_SIZE, JUMP_SHARES = 0.2, (0, 0.3)  # a jump's deviation; it moves one variable, or this share
RETREATS = np.array([0, 0.01, 0.3, 0.6, 0.85])  # back from the solution, in case it is ruled out
EDGE = 1e-9  # a predicted excess this small is the solver's rounding


def local_candidates(
    subspace: Subspace,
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
    model, space = acquisition.model, subspace.space
    real, ordered = subspace.real, subspace.ordered
    U = centre[None]
    if len(ordered):
        region = TrustRegion(subspace, model.metric, model.centre, ordered, radius)
        U = subspace.repair(region.scatter(centre, SCATTERED, rng), centre)
    if len(real) < subspace.dim:
        jumps = [
            subspace.repair(perturb(space, centre, JUMP_SIZE, share, JUMPS, rng), centre)
            for share in JUMP_SHARES
        ]
        if len(real) < len(ordered):  # integers as if they were real, for a long stride
            jumps.append(
                subspace.repair(
                    region.maximize(acquisition, ranked(subspace, acquisition, U, likely)[0])[None],
                    centre,
                )
            )
        if len(real):
            region = TrustRegion(subspace, model.metric, model.centre, real, radius)
            jumps.append(subspace.repair(region.moved(np.concatenate(jumps), 0.0), centre))
        U = np.concatenate([U, *jumps, subspace.repair(space.sample(UNIFORM, rng), centre)])
    U = ranked(subspace, acquisition, U, likely)
    if not len(real):
        return U
    end = region.maximize(acquisition, U[0])
    if likely is None and not acquisition.constraints:
        return np.concatenate(
            [ranked(subspace, acquisition, subspace.repair(np.array([end, U[0]]), centre)), U[1:]]
        )
    path = subspace.repair(end + RETREATS[:, None] * (U[0] - end), centre)
    return ranked(subspace, acquisition, np.concatenate([path, U]), likely)


def ranked(
    subspace: Subspace,
    acquisition: Acquisition,
    U: np.ndarray,
    likely: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Sort unit points by the chance of a value, the predicted constraints and the acquisition."""
    X = subspace.embed(U)
    excess = np.maximum(acquisition.excess(X), EDGE)
    if likely is not None:
        excess[~likely(U)] = np.inf
    return U[np.lexsort((-acquisition.values(X), excess))]
