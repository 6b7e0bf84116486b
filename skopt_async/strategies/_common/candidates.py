"""Candidates: random steps away from a good point."""

import numpy as np

from skopt_async.space import Space
from skopt_async.space._space import encoding_of

COARSE_MOVES = 2  # choices and short integers changed at once, on average: each is a large step
NUDGES = 8  # tries at moving an integer that rounding or reflection brought back


def perturb(
    space: Space,
    centre: np.ndarray,
    sigma: float,
    probability: float,
    n: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return `n` feasible unit points round `centre`, itself a feasible unit point.

    Each coordinate moves with `probability`, and at least one that is active does. A real one
    takes a normal step of deviation `sigma`, reflected into the cube. An integer moves at least one
    step. A choice takes any other of its values, all equally likely.
    """
    dim, levels = space.dim, space.levels
    discrete = bool(levels.any())
    active = encoding_of(space).active_axes(centre)
    chances: np.ndarray | float = probability
    if discrete:
        step = (levels > 0) / np.maximum(levels, 1)
        coarse = space.categorical | (step > sigma)
        most = min(0.5, COARSE_MOVES / max(coarse[active].sum(), 1))
        chances = np.where(coarse, min(probability, most), probability)[:, None]
    # Variables run down the rows here, since numpy is far quicker along the long axis.
    moves = rng.random((dim, n), dtype=np.float32) < chances
    still = np.flatnonzero(~moves[active].any(axis=0))
    moves[np.flatnonzero(active)[rng.integers(active.sum(), size=len(still))], still] = True
    entries = np.flatnonzero(moves)
    axes = entries // n
    normal = rng.standard_normal(len(entries))
    deviation = np.maximum(sigma, step[axes]) if discrete else sigma
    flat = np.repeat(centre, n)
    flat[entries] = reflect(centre[axes] + deviation * normal)
    U = flat.reshape(dim, n).T
    if discrete:
        rows, choice = entries % n, space.categorical[axes]
        shift = rng.integers(1, levels[axes[choice]]) * step[axes[choice]]
        U[rows[choice], axes[choice]] = (centre[axes[choice]] + shift) % 1
        whole = (levels[axes] > 0) & active[axes]
        pushes = np.copysign(deviation, normal)[whole]
        U = _unstick(space, U, centre, rows[whole], axes[whole], pushes)
    return space.repair(U, centre) if space.constrained else U


def reflect(u: np.ndarray) -> np.ndarray:
    return np.abs(u - 2 * np.rint(u / 2))


def _unstick(
    space: Space,
    U: np.ndarray,
    centre: np.ndarray,
    rows: np.ndarray,
    axes: np.ndarray,
    pushes: np.ndarray,
) -> np.ndarray:
    """Snap, and push those of the listed entries that still have the centre's value."""
    U, home = space.snap(U), space.snap(centre)
    for nudge in range(NUDGES):
        stuck = U[rows, axes] == home[axes]
        if not stuck.any():
            break
        rows, axes, pushes = rows[stuck], axes[stuck], -pushes[stuck]
        # Either way in turn, and ever farther, since steps on a log scale differ in width.
        U[rows, axes] = home[axes] + pushes * 4.0 ** (nudge // 2)
        U[rows] = space.snap(U[rows])
    return U
