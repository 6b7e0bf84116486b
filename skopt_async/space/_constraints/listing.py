"""List the points of a finite space."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from skopt_async.space._constraints.slacks import ROUNDING, Constraints

if TYPE_CHECKING:
    from skopt_async.space._space import Space

MAX_LEVELS = 2**20  # of one variable
MAX_CELLS = 25_000_000  # numbers in a list: 200 MB
LOT = 250_000  # numbers in the partial rows that are grown together
EFFORT = 2000  # numbers worked through, for each row that a list may have
MAX_EFFORT = 200_000_000  # and in all: some seconds


def list_rows(space: "Space", constraints: Constraints | None, most: int) -> np.ndarray | None:
    """Return every feasible row, or None if that means checking more than `most`."""
    if space.size == np.inf or space.levels.max(initial=0) > MAX_LEVELS:
        return None
    if space.size > most and not (constraints and constraints.n_linear):
        return None
    width = len(space.variables)
    lots, count, effort = [np.empty((0, width))], 0, 0
    for rows, cells in _grow(space, constraints):
        effort += cells
        if rows.shape[1] == width:
            lots.append(rows)
            count += len(rows)
        too_hard = space.size > most and effort > min(EFFORT * most, MAX_EFFORT)
        if too_hard or count > min(most, MAX_CELLS // width):
            return None
    return np.vstack([lot if constraints is None else lot[constraints.allow(lot)] for lot in lots])


def _grow(space: "Space", constraints: Constraints | None) -> Iterator[tuple[np.ndarray, int]]:
    """Yield lots of partial and whole rows, depth first, each with the numbers that it took.

    Rows grow one variable at a time, by only those values that the linear constraints leave
    possible, so a few points are found even in a vast lattice.
    """
    grids = [variable._grid() for variable in space.variables]
    matrix, offset, amounts = np.empty((0, len(grids))), np.empty(0), grids
    if constraints is not None:
        amounts = [constraints.amounts.get(index, grid) for index, grid in enumerate(grids)]
        equal = constraints.equal[: constraints.n_linear]
        largest = np.array([np.abs(each).max() for each in amounts])
        leeway = constraints.tolerance[: len(equal)] + ROUNDING * abs(constraints.matrix) @ largest
        matrix = np.vstack([constraints.matrix, -constraints.matrix[equal]])
        offset = np.r_[constraints.offset + leeway, (leeway - constraints.offset)[equal]]
    orders = [np.argsort(each) for each in amounts]
    amounts = [each[order] for each, order in zip(amounts, orders, strict=True)]
    best_terms = np.maximum(*(matrix * [each[end] for each in amounts] for end in (0, -1)))
    # Partial rows, and for each the largest that every slack can still become.
    stack = [(np.empty((1, 0)), (offset + best_terms.sum(axis=1))[None])]
    while stack:
        rows, hopes = stack.pop()
        index = rows.shape[1]
        amount, weights, others = amounts[index], matrix[:, index], hopes - best_terms[:, index]
        limits = -others / np.where(weights == 0, 1, weights)
        first = np.searchsorted(amount, limits[:, weights > 0].max(axis=1, initial=-np.inf))
        last = np.searchsorted(amount, limits[:, weights < 0].min(axis=1, initial=np.inf), "right")
        counts = np.maximum(last - first, 0)
        now = max(1, np.searchsorted(np.cumsum(counts), LOT // (index + 1 + len(matrix))).item())
        if now < len(rows):
            stack.append((rows[now:], hopes[now:]))
        parents = np.repeat(np.arange(len(counts[:now])), counts[:now])
        picks = np.arange(len(parents)) + (first + counts - np.cumsum(counts))[parents]
        rows = np.c_[rows[parents], grids[index][orders[index][picks]]]
        hopes = others[parents] + amount[picks, None] * weights
        yield rows, rows.size + hopes.size + limits.size
        if len(rows) and index + 1 < len(grids):
            stack.append((rows, hopes))
