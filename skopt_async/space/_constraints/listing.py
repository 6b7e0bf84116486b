"""List the points of a finite space."""

from collections.abc import Iterator

import numpy as np

from skopt_async._utils.checks import MAX_CELLS
from skopt_async.space._constraints.slacks import ROUNDING, Constraints
from skopt_async.space._encoding import Encoding

MAX_LEVELS = 2**20  # of one variable
CHUNK = 250_000  # numbers in the partial points that are grown together
EFFORT = 2000  # numbers worked through, for each point that a list may have
MAX_EFFORT = 200_000_000  # and in all: some seconds


def list_points(
    encoding: Encoding, constraints: Constraints | None, most: int
) -> np.ndarray | None:
    """Return every feasible point, or None if that means checking more than `most`."""
    if encoding.size == np.inf or encoding.levels.max(initial=0) > MAX_LEVELS:
        return None
    if encoding.size > most and not (constraints and constraints.n_linear):
        return None
    width = len(encoding.variables)
    if encoding.conditions:
        if encoding.size > min(most, MAX_CELLS // width):
            return None
        encoded = _list_branches(encoding)
        return encoded if constraints is None else encoded[constraints.allow(encoded)]
    chunks, count, effort = [np.empty((0, width))], 0, 0
    for encoded, cells in _grow(encoding, constraints):
        effort += cells
        if encoded.shape[1] == width:
            chunks.append(encoded)
            count += len(encoded)
        too_hard = encoding.size > most and effort > min(EFFORT * most, MAX_EFFORT)
        if too_hard or count > min(most, MAX_CELLS // width):
            return None
    return np.vstack(
        [chunk if constraints is None else chunk[constraints.allow(chunk)] for chunk in chunks]
    )


def _list_branches(encoding: Encoding) -> np.ndarray:
    """List every point, giving each variable its values only where it exists."""
    encoded, conditions = encoding.middle[None], encoding.conditions
    for index in conditions.order:
        grid, exists = encoding.transforms[index].grid(), conditions.active(encoded)[:, index]
        grown = np.repeat(encoded[exists], len(grid), axis=0)
        grown[:, index] = np.tile(grid, exists.sum())
        encoded = np.vstack([encoded[~exists], grown])
    return encoded


def _grow(encoding: Encoding, constraints: Constraints | None) -> Iterator[tuple[np.ndarray, int]]:
    """Yield chunks of partial and whole points, depth first, each with the numbers that it took.

    Points grow one variable at a time, by only those values that the linear constraints leave
    possible, so a few points are found even in a vast lattice.
    """
    grids = [transform.grid() for transform in encoding.transforms]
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
    # Partial points, and for each the largest that every slack can still become.
    stack = [(np.empty((1, 0)), (offset + best_terms.sum(axis=1))[None])]
    while stack:
        encoded, max_slacks = stack.pop()
        index = encoded.shape[1]
        amount, weights, others = (
            amounts[index],
            matrix[:, index],
            max_slacks - best_terms[:, index],
        )
        limits = -others / np.where(weights == 0, 1, weights)
        first = np.searchsorted(amount, limits[:, weights > 0].max(axis=1, initial=-np.inf))
        last = np.searchsorted(amount, limits[:, weights < 0].min(axis=1, initial=np.inf), "right")
        counts = np.maximum(last - first, 0)
        now = max(1, np.searchsorted(np.cumsum(counts), CHUNK // (index + 1 + len(matrix))).item())
        if now < len(encoded):
            stack.append((encoded[now:], max_slacks[now:]))
        parents = np.repeat(np.arange(len(counts[:now])), counts[:now])
        picks = np.arange(len(parents)) + (first + counts - np.cumsum(counts))[parents]
        encoded = np.c_[encoded[parents], grids[index][orders[index][picks]]]
        max_slacks = others[parents] + amount[picks, None] * weights
        yield encoded, encoded.size + max_slacks.size + limits.size
        if len(encoded) and index + 1 < len(grids):
            stack.append((encoded, max_slacks))
