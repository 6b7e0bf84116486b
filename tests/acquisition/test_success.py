import numpy as np

from skopt_async.strategies._common.success import chance_of_success

RNG = np.random.default_rng(0)
POINTS, NEW = RNG.random((150, 6)), RNG.random((500, 6))


def test_an_edge_is_found_in_several_variables():
    fails = POINTS.mean(axis=1) > 0.56
    chance = chance_of_success(NEW, POINTS[~fails], POINTS[fails])
    assert (NEW[chance > 0.85].mean(axis=1) < 0.56).all()
    assert np.mean(chance > 0.85) > 0.25


def test_bad_luck_is_not_taken_for_an_edge():
    assert np.median(chance_of_success(NEW, POINTS[30:], POINTS[:30])) > 0.95


def test_with_one_kind_of_result():
    assert (chance_of_success(NEW, POINTS, POINTS[:0]) == 1).all()
    at_failure, elsewhere = chance_of_success(np.array([POINTS[0], NEW[0]]), POINTS[:0], POINTS[:1])
    assert at_failure < 1e-9 < elsewhere
