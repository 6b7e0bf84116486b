"""List the points of a finite space."""

from typing import TYPE_CHECKING

import numpy as np

from skopt_async.space._constraints import ROUNDING, Constraints

if TYPE_CHECKING:
    from skopt_async.space._space import Space

MOST_CELLS = 25_000_000  # numbers held at once: 200 MB


def list_rows(space: "Space", constraints: Constraints | None, most: int) -> np.ndarray | None:
    """Return every feasible row, or None if that means looking at more than `most`.

    Rows grow one variable at a time, by only those values that the linear constraints leave
    possible, so a few points are found even in a vast lattice.
    """
    if space.size == np.inf or space.levels.max(initial=0) > most:
        return None
    if space.size > most and not (constraints and constraints.n_linear):
        return None
    grids = [variable._grid() for variable in space.variables]
    matrix, sums, amounts = np.empty((0, len(grids))), np.empty(0), grids
    if constraints is not None:
        amounts = [constraints.amounts.get(index, grid) for index, grid in enumerate(grids)]
        equal = constraints.equal[: constraints.n_linear]
        largest = np.array([np.abs(each).max() for each in amounts])
        leeway = constraints.tolerance[: len(equal)] + ROUNDING * abs(constraints.matrix) @ largest
        matrix = np.vstack([constraints.matrix, -constraints.matrix[equal]])
        sums = np.r_[constraints.offset + leeway, (leeway - constraints.offset)[equal]]
    ends = np.array([(each.min(), each.max()) for each in amounts])
    best_terms = np.maximum(matrix * ends[:, 0], matrix * ends[:, 1])
    # For each partial row, the largest that each slack can still become.
    rows, hopes = np.empty((1, 0)), (sums + best_terms.sum(axis=1))[None]
    for index, (grid, amount) in enumerate(zip(grids, amounts, strict=True)):
        order, weights = np.argsort(amount), matrix[:, index]
        hopes = hopes - best_terms[:, index]
        limits = -hopes / np.where(weights == 0, 1, weights)
        least = limits[:, weights > 0].max(axis=1, initial=-np.inf)
        greatest = limits[:, weights < 0].min(axis=1, initial=np.inf)
        first = np.searchsorted(amount[order], least)
        counts = np.maximum(np.searchsorted(amount[order], greatest, side="right") - first, 0)
        if counts.sum() > min(most, MOST_CELLS // (len(grids) + len(matrix))):
            return None
        parents = np.repeat(np.arange(len(rows)), counts)
        picks = order[np.arange(len(parents)) + (first + counts - np.cumsum(counts))[parents]]
        rows = np.c_[rows[parents], grid[picks]]
        hopes = hopes[parents] + amount[picks, None] * weights
    return rows if constraints is None else rows[constraints.allow(rows)]
