"""The sampling maximizer by itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from skopt_async import Categorical, Integer, Real
from skopt_async.space import Space
from skopt_async.strategies._kit.maximize import Effort, maximize

EFFORT = Effort(uniform=50, nearby=50, rounds=8, per_round=100)


def best_first(space, score, effort=EFFORT):
    start = space.repair(np.full((1, space.dim), 0.5))
    return maximize(space, score, start, np.random.default_rng(0), effort)


def test_it_follows_a_narrow_ridge_at_an_angle():
    def score(U):
        return -1e4 * (U[:, 0] - U[:, 1]) ** 2 - (U[:, 0] - 0.8) ** 2

    U = best_first(Space([(0, 1)] * 2), score)
    assert_allclose(U[0], 0.8, atol=1e-3)
    assert (np.diff(score(U)) <= 0).all()


@pytest.mark.parametrize("last", [Real(0, 9), Integer(0, 9)])
def test_it_finds_the_best_integers_and_choices_without_uniform_samples(last):
    space = Space([Categorical(range(7)), Categorical(range(7)), Integer(0, 40), last])

    def score(U):
        X = np.array([space.decode(u) for u in U], dtype=float)
        return -1.0 * (X[:, :2] != [6, 0]).sum(axis=1) - ((X[:, 2:] - [33, 2]) ** 2).sum(1) / 100

    best = best_first(space, score, EFFORT._replace(uniform=0))[0]
    assert_allclose(np.array(space.decode(best), dtype=float), [6, 0, 33, 2], atol=0.1)


def test_every_sample_meets_the_cheap_constraints():
    space = Space([(0, 1)] * 3, constraints=LinearConstraint([1, 1, 1], ub=1))
    U = best_first(space, lambda U: U[:, 0])
    assert U.sum(axis=1).max() <= 1 + 1e-8
    assert U[0, 0] > 0.99


def test_the_last_row_of_a_score_counts_first():
    best = best_first(Space([(0, 1)]), lambda U: np.array([U[:, 0], 1.0 * (U[:, 0] < 0.7)]))[0]
    assert 0.699 < best[0] < 0.7
