import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist

from skopt_async import Integer, SearchExhausted, minimize
from skopt_async.designs import Design, LatinHypercube, Sobol, SymmetricLatinHypercube, TwoFactorial

SIZED = [LatinHypercube, SymmetricLatinHypercube, Sobol]


def points(kind, n, bounds, seed=0, **options):
    return kind(n_points=n, random_state=seed).fit(bounds, **options).ask(n)


@given(st.sampled_from(SIZED[:2]), st.integers(1, 25), st.integers(1, 5), st.integers(0, 99))
def test_latin_designs_fill_each_interval_once(kind, n, dim, seed):
    X = points(kind, n, [(0, n)] * dim, seed)
    assert (np.sort(X.astype(int), axis=0) == np.arange(n)[:, None]).all()
    if kind is SymmetricLatinHypercube:
        assert_allclose(X + X[::-1], n)


def test_sobol_is_a_net():
    cells = points(Sobol, 16, [(0, 4)] * 2).astype(int)
    assert len(np.unique(cells, axis=0)) == 16


def test_two_factorial_is_the_corners():
    corners = TwoFactorial().fit([(0, 1), (7, 7), Integer(2, 9), (-3, 3)]).ask(100)
    assert sorted(map(tuple, corners)) == list(itertools.product((0, 1), [7], (2, 9), (-3, 3)))
    with pytest.raises(ValueError, match="at most 15 variables; got 16"):
        TwoFactorial().fit([(0, 1)] * 16)


@pytest.mark.parametrize("kind", SIZED)
@pytest.mark.parametrize("seed", range(4))
def test_rounded_points_are_distinct_and_of_full_rank(kind, seed):
    X = points(kind, 10, [Integer(0, 1)] * 4, seed)
    assert len(np.unique(X, axis=0)) == 10
    assert np.linalg.matrix_rank(np.c_[np.ones(10), X]) == 5


@pytest.mark.parametrize("kind", SIZED)
@pytest.mark.parametrize("n", [11, 12, 50])
def test_a_small_space_is_filled(kind, n):
    assert len(np.unique(points(kind, n, [Integer(0, 2), Integer(0, 3)]), axis=0)) == min(n, 12)


def test_the_best_spread_draw_is_kept():
    design = LatinHypercube(12, random_state=0).fit([(0, 1)] * 3)
    typical = np.quantile([pdist(design.draw(12)).min() for _ in range(100)], 0.75)
    assert pdist(design.ask(12)).min() > typical


@pytest.mark.parametrize(("workers", "size"), [(1, 8), (16, 20)])
def test_default_size_and_the_end(workers, size):
    design = LatinHypercube().fit([(0, 1)] * 3, n_workers=workers)
    assert len(design.ask(100)) == design.n_points_ == size
    with pytest.raises(SearchExhausted):
        design.ask()


@pytest.mark.parametrize("kind", SIZED)
def test_a_constrained_design_is_whole_and_not_piled_on_the_boundary(kind):
    X = points(kind, 20, [(0, 1)] * 3, constraints=LinearConstraint(np.ones(3), ub=0.3))
    assert len(X) == 20 and pdist(X).min() > 0.02
    assert (X.sum(axis=1) < 0.3 - 1e-6).all()


def test_a_design_of_ones_own_runs_as_a_method():
    class Diagonal(Design):
        def draw(self, n):
            return np.linspace([0, 0], [1, 1], n)

    result = minimize(lambda x: abs(x.sum() - 2), [(0, 4)] * 2, method=Diagonal(5))
    assert (result.nfev, result.x.tolist(), result.success) == (5, [1, 1], True)


@pytest.mark.parametrize("n", [0, 2.5, "8", 10**7])
def test_bad_sizes_are_named(n):
    with pytest.raises((TypeError, ValueError), match="n_points"):
        Sobol(n).fit([(0, 1)])
