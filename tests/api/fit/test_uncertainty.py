"""The Jacobian, covariance and standard errors of a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skopt_async import Real, least_squares
from skopt_async.workers import SimulatedWorkers


def fit(decay, fun=None, **options):
    return least_squares(fun or decay, **{"bounds": decay.bounds, "rng": 0} | options)


def at_points(fun, X, bounds, **options):
    """Return the result of a fit that evaluates only these points."""
    return least_squares(fun, X, bounds=bounds, max_nfev=len(X), **options)


@pytest.mark.parametrize("given", [False, True])
def test_the_covariance_is_that_of_curve_fit(decay, given):
    result = fit(decay, jac=given and decay.jac, max_nfev=60)
    assert_allclose(result.covariance, decay.by_scipy()[1], rtol=0.01)
    assert_array_equal(result.stderr, np.sqrt(result.covariance.diagonal()))


@pytest.mark.parametrize("size", [1e-100, 1e100])
def test_the_units_do_not_matter(decay, stderr, size):
    units = np.array([1e-12, 1, 1e12])
    bounds = np.multiply(decay.bounds, units)
    result = fit(decay, lambda x: size * decay(x / units), bounds=bounds, max_nfev=60)
    assert_allclose(result.stderr / units, stderr, rtol=0.01)


@pytest.mark.parametrize("digits", [3, 6])
def test_rounded_residuals(decay, stderr, digits):
    result = fit(decay, lambda x: decay(x).round(digits), max_nfev=60)
    assert_allclose(result.stderr, stderr, rtol=0.06)


def test_noisy_residuals(decay, stderr):
    rng = np.random.default_rng(0)
    result = fit(decay, lambda x: rng.normal(decay(x), 1e-3), noisy=True, max_nfev=80)
    assert_allclose(result.stderr, stderr, rtol=0.15)


def test_the_last_evaluations_go_where_the_history_says_nothing(decay, best, stderr):
    line = best + np.outer(np.linspace(0, 0.01, 24), [1, 1, 1])
    blind = at_points(decay, line, decay.bounds)
    assert np.isinf(blind.stderr).all()
    assert "[0, 1, 2] are not determined" in blind.message
    for options in ({}, {"workers": SimulatedWorkers(4)}, {"batch_size": 4}):
        result = fit(decay, x0=line, method="random", max_nfev=32, **options)
        assert result.nfev == 32
        assert_allclose(result.stderr, stderr, rtol=0.05)


def test_no_evaluation_is_spent_on_a_jacobian_that_is_known(decay, best):
    near = best + 1e-5 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    result = fit(decay, x0=near, method="random", max_nfev=30)
    assert np.linalg.norm(result.history.X[7:] - best, axis=1).min() > 0.1


def test_a_cluster_a_jump_and_a_far_blow_up_do_not_mislead(decay, best, stderr):
    def fun(x):
        return decay(x).round(7) + 5 * (x[0] > best[0] + 0.02) + 1e30 * (x[1] > best[1] + 0.1)

    sizes = np.repeat([0, 1e-10, 1e-3, 0.05], [1, 300, 12, 20])[:, None]
    X = best + sizes * np.random.default_rng(0).normal(size=(len(sizes), 3))
    X = X[::-1]
    assert_allclose(at_points(fun, X, decay.bounds).stderr, stderr, rtol=0.02)


REDUNDANT = {
    "idle": (lambda x: x[:3], [3]),
    "product": (lambda x: [x[0] * x[3], x[1], x[2]], [0, 3]),
    "sum": (lambda x: [x[0], x[1] + x[3] - 1, x[2]], [1, 3]),
}


@pytest.mark.parametrize("error", [0, 0.02])
@pytest.mark.parametrize("name", REDUNDANT)
def test_what_the_data_do_not_determine_has_no_small_error(make_decay, name, error):
    decay, (reduce, loose) = make_decay(error=error), REDUNDANT[name]
    bounds = np.column_stack([decay.bounds, [0.5, 1.5]])
    result = fit(decay, lambda x: decay(reduce(x)), bounds=bounds, max_nfev=80)
    assert np.flatnonzero(np.isinf(result.stderr)).tolist() == loose
    assert f"{loose} are not determined" in result.message
    others = np.setdiff1d(range(3), loose)
    expected = np.sqrt(decay.by_scipy()[1].diagonal()) if error else np.zeros(3)
    assert_allclose(result.stderr[others], expected[others], rtol=0.05, atol=1e-3 * (not error))


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_given_jacobian_that_is_singular(precision):
    A = np.array([[1, 0.1, 0], [2, 0.2, 0], [3, 0.3, 1], [4, 0.4, 1]], precision)
    result = at_points(lambda x: A @ (x - 0.5), [[0.5] * 3], (0, 1), jac=lambda x: A)
    assert result.stderr.tolist() == [np.inf, np.inf, pytest.approx(0, abs=1e-6)]


@pytest.mark.filterwarnings("ignore:The gradient disagrees")
@pytest.mark.parametrize("factor", [0, 1.3, -1])
def test_a_wrong_jacobian_is_named_and_gives_no_wrong_errors(decay, stderr, factor):
    with pytest.warns(UserWarning, match=r"Jacobian disagrees.*variables \[1\]"):
        result = fit(decay, jac=lambda x: decay.jac(x) * [1, factor, 1], max_nfev=70)
    assert_allclose(result.stderr, stderr, rtol=0.05)
    assert_allclose(result.jac, decay.jac(result.x), atol=0.02)


def test_an_equality_ties_the_errors(decay):
    tie = optimize.LinearConstraint([1, 0, 1], 2.3, 2.3)
    result = fit(decay, constraints=tie, max_nfev=50)
    _, covariance = optimize.curve_fit(
        lambda t, size, rate: decay.model(t, size, rate, 2.3 - size), decay.times, decay.data
    )
    assert_allclose(result.stderr, np.sqrt(covariance.diagonal())[[0, 1, 0]], rtol=0.02)


def test_a_fine_grid_counts_as_a_continuum(decay, stderr):
    result = fit(decay, bounds=[(0, 5), Real(0.1, 3, step=0.01), (-1, 1)], max_nfev=90)
    assert_allclose(result.stderr, stderr, rtol=0.1)
    assert fit(decay, bounds=[(0, 5), Real(0.1, 3, step=0.05), (-1, 1)], max_nfev=60).success


def test_many_residuals():
    A = np.random.default_rng(0).normal(size=(20_000, 3))
    slopes, (squares,), *_ = np.linalg.lstsq(A[:, :2], A[:, 2])
    result = least_squares(lambda x: A @ [*x, -1], [0, 0], bounds=(-1, 1), max_nfev=30, rng=0)
    assert_allclose(result.x, slopes, atol=1e-3)
    assert_allclose(result.stderr, np.sqrt(squares) / len(A), rtol=0.03)


@pytest.mark.parametrize(("loss", "outliers"), [("linear", 0), ("soft_l1", 3), ("cauchy", 3)])
def test_intervals_cover_the_truth(make_decay, loss, outliers):
    """scipy finds each fit, so that many are quick."""
    covered, options = [], {"loss": loss, "f_scale": 0.04}
    for seed in range(60):
        decay, rng = make_decay(seed), np.random.default_rng([seed, 1])
        decay.data[rng.choice(30, outliers)] += rng.normal(0, 1, outliers)
        x = optimize.least_squares(decay, decay.truth, **options).x
        result = at_points(decay, [x], decay.bounds, jac=decay.jac, **options)
        covered.append(np.abs(x - decay.truth) < stats.t.ppf(0.975, 27) * result.stderr)
    assert 0.89 < np.mean(covered) < 0.99
