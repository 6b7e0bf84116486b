"""The best candidates round the centre of a local model, for any mix of variables."""

from collections.abc import Callable

import numpy as np

from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.subproblem import TrustRegion
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._common.candidates import perturb

NEGLIGIBLE_EXCESS = 1e-9  # a predicted excess this small is the solver's rounding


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
    model = acquisition.model
    space = subspace.space
    real = subspace.real
    ordered = subspace.ordered
    U = centre[None]
    if len(ordered):
        region = TrustRegion(subspace, model.metric, model.centre, ordered, radius)
        U = subspace.repair(region.scatter(centre, settings.SCATTERED_CANDIDATES, rng), centre)
    if len(real) < subspace.dim:
        jumps = []
        for share in settings.JUMP_SHARES:
            moved = perturb(space, centre, settings.JUMP_SIZE, share, settings.JUMP_CANDIDATES, rng)
            jumps.append(subspace.repair(moved, centre))
        if len(real) < len(ordered):  # integers as if they were real, for a long stride
            stride = region.maximize(acquisition, ranked(subspace, acquisition, U, likely)[0])
            jumps.append(subspace.repair(stride[None], centre))
        if len(real):  # after each jump, the real variables follow the valley
            region = TrustRegion(subspace, model.metric, model.centre, real, radius)
            jumps.append(subspace.repair(region.moved(np.concatenate(jumps), 0.0), centre))
        uniform = subspace.repair(space.sample(settings.UNIFORM_CANDIDATES, rng), centre)
        U = np.concatenate([U, *jumps, uniform])
    U = ranked(subspace, acquisition, U, likely)
    if not len(real):
        return U
    end = region.maximize(acquisition, U[0])
    if likely is None and not acquisition.constraints:
        # The solver may have ended worse than it began.
        ends = subspace.repair(np.array([end, U[0]]), centre)
        return np.concatenate([ranked(subspace, acquisition, ends), U[1:]])
    path = subspace.repair(np.vstack([end, retreats(end, U[0])]), centre)
    return ranked(subspace, acquisition, np.concatenate([path, U]), likely)


def retreats(end: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return points on the way back from a solution, in case the solution is ruled out."""
    return end + np.array(settings.RETREATS)[:, None] * (start - end)


def ranked(
    subspace: Subspace,
    acquisition: Acquisition,
    U: np.ndarray,
    likely: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Sort unit points by the chance of a value, the predicted constraints and the acquisition."""
    X = subspace.embed(U)
    excess = np.maximum(acquisition.excess(X), NEGLIGIBLE_EXCESS)
    if likely is not None:
        excess[~likely(U)] = np.inf
    return U[np.lexsort((-acquisition.values(X), excess))]
