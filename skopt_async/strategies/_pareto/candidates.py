"""Maximize an acquisition by rounds of random steps, starting from the front."""

from collections.abc import Callable

import numpy as np

from skopt_async.space import Space

N_CANDIDATES = 128  # in each round: precision against time
ROUNDS, N_PARENTS = 4, 12  # the parents are halved each round
FIRST_STEPS = np.array([-2.0, 0.2])  # the range of the decimal logarithm of a step's deviation
LATER_STEPS, SHRINK = np.array([-2.0, -0.6]), 0.25  # the same, and its fall each round


def ranked_candidates(
    space: Space,
    score: Callable[[np.ndarray], np.ndarray],
    leaders: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return feasible unit points, that of the highest score first."""
    n = N_CANDIDATES
    a, b = leaders[rng.integers(len(leaders), size=(2, n))]
    between = np.where(space.categorical, b, b + rng.uniform(-0.3, 0.7, (n, 1)) * (a - b))
    U = np.vstack(
        [
            space.sample(n // 2, rng),
            space.repair(np.vstack([_step(space, a, FIRST_STEPS, rng), between])),
        ]
    )
    scores = score(U)
    for turn in range(ROUNDS):
        # Rounding makes many candidates one point, which would take every place as a parent.
        distinct = np.unique(-scores, return_index=True)[1]
        parents = U[rng.choice(distinct[: max(N_PARENTS >> turn, 2)], n)]
        children = space.repair(_step(space, parents, LATER_STEPS - SHRINK * turn, rng))
        U, scores = np.vstack([U, children]), np.append(scores, score(children))
    return U[np.argsort(-scores, kind="stable")]


def _step(space: Space, U: np.ndarray, logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move some coordinates of each point. A front often runs along a bound, so none reflects."""
    (n, d), levels = U.shape, space.levels
    # The number that move is log-uniform, so that single ones do also among many variables.
    moves = rng.random((n, d)) < float(d) ** -rng.random((n, 1))
    # A discrete step is a large one, so few are taken at once.
    moves &= (levels == 0) | (rng.random((n, d)) < 0.5)
    moves[np.arange(n), rng.integers(d, size=n)] = True
    deviations = np.maximum(
        10 ** rng.uniform(logs[0], logs[1], (n, 1)), (levels > 0) / np.maximum(levels, 1)
    )
    moved = np.where(
        space.categorical, rng.random((n, d)), U + deviations * rng.normal(size=(n, d))
    )
    return np.where(moves, moved, U)
