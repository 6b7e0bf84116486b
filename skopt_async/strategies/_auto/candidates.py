"""The most promising places round the centre of a local model, for any mix of variables."""

from collections.abc import Callable

import numpy as np

from skopt_async.space import Space
from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.strategies._auto.subproblem import TrustRegion
from skopt_async.strategies._common.candidates import perturb

SCATTERED = 30  # starts for the climb
JUMPS, STRANGERS = 60, 30  # with discrete variables: moves of each kind, and random places
RETREATS = np.array([0, 0.01, 0.3, 0.6, 0.85])  # towards the start, if the climb's end is barred
EDGE = 1e-9  # a predicted excess this small is the solver's rounding


def local_candidates(
    space: Space,
    acquisition: Acquisition,
    centre: np.ndarray,
    radius: float,
    rng: np.random.Generator,
    likely: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Return feasible places, the most promising first.

    Real variables stay within `radius` in the model's metric. Discrete ones may leave it, or
    they would freeze as it shrinks. Places that `likely` does not mark come last.
    """

    def ranked(U: np.ndarray) -> np.ndarray:
        X = space.embed(U)
        excess = np.maximum(acquisition.excess(X), EDGE)
        if likely is not None:
            excess[~likely(U)] = np.inf
        return U[np.lexsort((-acquisition.values(X), excess))]

    real, ordered = np.flatnonzero(space.levels == 0), np.flatnonzero(~space.categorical)
    U = centre[None]
    if len(ordered):
        ball = TrustRegion(space, acquisition.model, ordered, radius)
        U = space.repair(ball.scatter(centre, SCATTERED, rng), centre)
    if len(real) < space.dim:
        jumps = [perturb(space, centre, 0.2, share, JUMPS, rng) for share in (0, 0.3)]
        if len(real) < len(ordered):  # integers as if they were real, for a long stride
            jumps.append(space.repair(ball.climb(acquisition, ranked(U)[0])[None], centre))
        if len(real):
            ball = TrustRegion(space, acquisition.model, real, radius)
            jumps.append(space.repair(ball.moved(np.concatenate(jumps), 0.0), centre))
        U = np.concatenate([U, *jumps, space.sample(STRANGERS, rng)])
    U = ranked(U)
    if not len(real):
        return U
    end = ball.climb(acquisition, U[0])
    if likely is None and not acquisition.constraints:
        return np.concatenate([ranked(space.repair(np.array([end, U[0]]), centre)), U[1:]])
    path = space.repair(end + RETREATS[:, None] * (U[0] - end), centre)
    return ranked(np.concatenate([path, U]))
