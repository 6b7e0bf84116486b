"""The one sampling maximizer, for any score of any mix of variables.

It samples round the starts and across the space, and then refines the best samples in rounds. Most
steps of a round are random combinations of the differences between those samples, as in
differential evolution, so they follow a narrow ridge of the score at any angle. The others move a
few variables, which is how integers and choices change.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skopt_async.space import Space

# Higher is better. Scores of shape (k, n) are compared by the last row first, as in `lexsort`.
Score = Callable[[np.ndarray], np.ndarray]

N_PARENTS = 12  # the best samples, which shape a round's steps; larger narrows down more slowly
MUTATED_SHARE = 0.25  # of a round moves a few variables; larger suits choices, and ridges less
# Ranges of decimal logarithms, from which each sample's length of step is drawn.
SHORT_STEPS = (-3.5, -0.5)  # of all variables at once, from a start
LONG_STEPS = (-2.0, 0.2)  # of a few variables, from a start
MUTATIONS = (-2.5, -0.6)  # of a few variables, from a parent
COMBINATIONS = (-1.0, 0.3)  # in the parents' own spread
BLEND = (-0.3, 0.7)  # the range of a sample's place on the line from one start to another
DISCRETE_CHANCE = 0.5  # that an integer or choice moves when picked; larger changes more at once


class Effort(NamedTuple):
    """How many samples are scored. More of any finds a higher score, and takes longer."""

    uniform: int  # anywhere in the space
    nearby: int  # of each of the three kinds round the starts
    rounds: int
    per_round: int


def maximize(
    space: Space, score: Score, starts: np.ndarray, rng: np.random.Generator, effort: Effort
) -> np.ndarray:
    """Return feasible unit points, that of the highest score first. `starts` are good points."""
    U = np.vstack([space.sample(effort.uniform, rng), _near(space, starts, effort.nearby, rng)])
    scores = np.atleast_2d(score(U))
    for _ in range(effort.rounds):
        children = _children(space, U[_distinct_best(scores)], effort.per_round, rng)
        U = np.vstack([U, children])
        scores = np.hstack([scores, np.atleast_2d(score(children))])
    return U[np.lexsort(-scores)]


def _near(space: Space, starts: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return the starts, short and long steps from them, and points between them."""
    if not n:
        return np.empty((0, space.dim))
    these, those = starts[rng.integers(len(starts), size=(2, n))]
    short = these + _lengths(SHORT_STEPS, n, rng) * rng.normal(size=these.shape)
    long = _mutated(space, those, LONG_STEPS, rng)
    between = these + rng.uniform(*BLEND, (n, 1)) * (those - these)
    same_start = (these == those).all(axis=1, keepdims=True)
    between = np.where(same_start, _mutated(space, these, SHORT_STEPS, rng), between)
    kept = [np.where(space.categorical, these, each) for each in (short, between)]
    return space.repair(np.vstack([starts[:n], long, *kept]))


def _distinct_best(scores: np.ndarray) -> np.ndarray:
    """Return the parents' positions. Rounding makes many samples one point, which counts once."""
    order = np.lexsort(-scores)
    differs = (scores[:, order[1:]] != scores[:, order[:-1]]).any(axis=0)
    return order[np.append(True, differs)][:N_PARENTS]


def _children(space: Space, parents: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    n_mutated = int(MUTATED_SHARE * n) if (space.levels == 0).any() else n
    n_combined = n - n_mutated
    best = parents[0]
    weights = rng.normal(size=(n_combined, len(parents))) / math.sqrt(len(parents))
    steps = _lengths(COMBINATIONS, n_combined, rng) * (weights @ (parents - best))
    combined = np.where(space.categorical, best, best + steps)
    # The better parents are picked more often.
    picked = (len(parents) * rng.random(n_mutated) ** 3).astype(int)
    return space.repair(np.vstack([combined, _mutated(space, parents[picked], MUTATIONS, rng)]))


def _mutated(
    space: Space, U: np.ndarray, logs: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Move some coordinates of each point. The best often lie on a bound, so none reflects."""
    n, dim = U.shape
    is_discrete = space.levels > 0
    # The number that move is log-uniform, so that single ones do also among many variables.
    moves = rng.random((n, dim)) < float(dim) ** -rng.random((n, 1))
    moves &= ~is_discrete | (rng.random((n, dim)) < DISCRETE_CHANCE)
    moves[np.arange(n), rng.integers(dim, size=n)] = True
    one_value = np.where(is_discrete, 1 / np.maximum(space.levels, 1), 0)
    deviations = np.maximum(_lengths(logs, n, rng), one_value)
    stepped = U + deviations * rng.normal(size=(n, dim))
    return np.where(moves, np.where(space.categorical, rng.random((n, dim)), stepped), U)


def _lengths(logs: tuple[float, float], n: int, rng: np.random.Generator) -> np.ndarray:
    return 10 ** rng.uniform(*logs, (n, 1))
