"""Short steps on to linear constraints, for many points at once.

Each of n points has its own m constraints on its step s, ``slacks + normals @ s >= 0`` (or
``== 0`` where `equal`), and its own box ``low <= s <= high``. `normals` has shape (n, m, d).
"""

import numpy as np

RIDGE = 1e-13  # lets rows that repeat one another be solved together
ROUNDS = 24  # of adding constraints; a point that needs more gets them in the caller's next pass


def project(
    normals: np.ndarray, slacks: np.ndarray, equal: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return the steps, shape (n, d). They keep to the box; check that they meet the rest.

    An active-set method that never lets a constraint go. That is exact for a simplex
    (Michelot 1986) and near enough elsewhere, and it ends in a few rounds.
    """
    n, m, d = normals.shape
    steps, held = np.clip(0.0, low, high), low >= high
    lengths = _lengths(normals)
    active = np.tile(equal, (n, 1))
    unsettled = active.any(axis=1)
    todo = np.arange(n)
    at_once = max(1, min(m, d) // 4)  # more would contradict one another, fewer take longer
    for _ in range(ROUNDS):
        gaps = (slacks[todo] + _apply(normals, steps[todo])) / lengths[todo]
        gaps[active[todo]] = 0
        worst = np.partition(gaps, at_once - 1, axis=1)[:, [at_once - 1]]
        added = (gaps < 0) & (gaps <= worst)
        active[todo] |= added
        going = unsettled | added.any(axis=1)
        if not going.any():
            break
        todo, normals = todo[going], normals[going]
        wanted = _solve(normals, slacks[todo], active[todo], steps[todo], held[todo])
        steps[todo] = np.clip(wanted, low[todo], high[todo])
        stopped = steps[todo] != wanted
        held[todo] |= stopped
        unsettled = stopped.any(axis=1)
    return steps


def project_whole(
    normals: np.ndarray,
    slacks: np.ndarray,
    equal: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    pitch: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """As `project`, but a coordinate whose `pitch` is positive moves by whole multiples of it."""
    steps = project(normals, slacks, equal, low, high)
    whole = pitch > 0
    if not whole.any():
        return steps
    wanted = np.divide(steps, pitch, out=np.zeros_like(steps), where=whole)
    # Rounding the running total keeps a sum of integers right, which rounding each does not.
    totals = np.floor(np.cumsum(wanted, axis=1) + rng.uniform(0.01, 0.99, (len(steps), 1)))
    counts = np.diff(totals, axis=1, prepend=0)

    def finish() -> np.ndarray:
        fixed = np.clip(counts * pitch, low, high)
        if (whole | (low >= high)).all():
            return fixed
        box = np.where(whole, fixed, low), np.where(whole, fixed, high)
        return project(normals, slacks, equal, *box)

    steps = finish()
    left = slacks + _apply(normals, steps)
    unmet = np.where(equal, np.abs(left), -left) > 1e-6 * np.abs(slacks) + 1e-12 * _lengths(normals)
    stuck = np.flatnonzero(unmet.any(axis=1) & ~counts.any(axis=1))
    if not len(stuck):
        return steps
    pushed = (np.abs(wanted[stuck]) * rng.random(wanted[stuck].shape)).argmax(axis=1)
    counts[stuck, pushed] = np.sign(wanted[stuck, pushed])
    return finish()


def _solve(
    normals: np.ndarray, slacks: np.ndarray, active: np.ndarray, steps: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Return the shortest steps that make the active slacks 0 and leave held coordinates be."""
    order = np.argsort(~active, axis=1, kind="stable")[:, : active.sum(axis=1).max()]
    pick = np.arange(len(order))[:, None], order
    start = np.where(held, steps, 0.0)
    rows = normals[pick] * active[pick][:, :, None]
    gaps = slacks[pick] * active[pick] + _apply(rows, start)
    rows *= ~held[:, None, :]
    lengths = _lengths(rows)
    rows /= lengths[:, :, None]
    gram = rows @ rows.transpose(0, 2, 1) + RIDGE * np.eye(order.shape[1])
    multipliers = np.linalg.solve(gram, (gaps / lengths)[:, :, None])
    return start - np.nan_to_num((multipliers * rows).sum(axis=1))


def _apply(normals: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.einsum("nmd,nd->nm", normals, steps)


def _lengths(normals: np.ndarray) -> np.ndarray:
    """Return each row's length; infinite for a row of zeros, so that dividing drops it."""
    lengths = np.sqrt(np.einsum("nmd,nmd->nm", normals, normals))
    return np.where(lengths > 0, lengths, np.inf)
