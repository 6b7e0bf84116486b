"""The success and the standard errors of a fit rest on real evaluations near its answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skopt_async import least_squares

T = np.arange(8.0)
Y = 2 * np.exp(-0.5 * T) + 0.02 * np.sin(5 * T)


def decay(x):
    return x[0] * np.exp(-np.clip(x[1], -9, None) * T) - Y


def by_scipy(fun, x0):
    """Return the answer, and its standard errors for errors of size 1 and of the size found."""
    fit = optimize.least_squares(fun, x0, jac="3-point", x_scale="jac", ftol=1e-14, xtol=1e-14)
    absolute = np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    return fit.x, absolute, absolute * np.sqrt(2 * fit.cost / (len(fit.fun) - len(x0)))


BEST, ABSOLUTE, STDERR = by_scipy(decay, [1, 1])


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_stops_by_itself_with_errors_that_do_not_depend_on_the_seed(seed):
    fit = least_squares(decay, [1, 1], rng=seed)
    assert fit.success
    assert fit.nfev < 70
    assert_allclose(fit.x, BEST, rtol=1e-5)
    assert_allclose(fit.stderr, STDERR, rtol=1e-3)


def test_a_line_within_vast_bounds():
    fit = least_squares(
        lambda x: x[0] + x[1] * T - Y, [0, 0], bounds=(-1e12, 1e12), max_nfev=20, rng=0
    )
    assert fit.success
    assert_allclose(fit.x, np.polyfit(T, Y, 1)[::-1], rtol=1e-6)


@pytest.mark.parametrize("x0", [None, [10000, 4, 3]])
@pytest.mark.parametrize("method", ["auto", "random"])
@pytest.mark.parametrize("budget", [8, 40])
def test_a_narrow_peak_is_a_success_only_at_its_best(x0, method, budget):
    f = np.linspace(9990, 10010, 21)

    def misfit(p):
        shape = np.exp(-0.5 * ((f - p[0]) / p[2]) ** 2)
        return p[1] * shape - 5 * np.exp(-((f - 10001) ** 2) / 8) - 0.05 * np.sin(7 * f)

    bounds = [9000, 0, 0.1], [11000, 20, 20]
    fit = least_squares(misfit, x0, bounds=bounds, method=method, max_nfev=budget, rng=0)
    further = optimize.least_squares(misfit, fit.x, bounds=bounds, x_scale="jac")
    assert not fit.success or fit.cost < 1.02 * further.cost
    assert fit.success or not (x0 and method == "auto" and budget == 40)


def test_a_fit_that_patience_ends_measures_its_jacobian_first():
    fit = least_squares(decay, BEST * 1.0001, bounds=(0, 5), method="random", patience=8, rng=0)
    assert "jacobian" in {each.proposed_by for each in fit.history}
    assert fit.success
    assert_allclose(fit.stderr, STDERR, rtol=0.01)


def test_a_rate_that_has_died_out_is_a_plateau_and_an_unused_variable_is_not():
    def fun(x):
        return x[0] + np.exp(-abs(x[1]) * (T + 1)) - 1 + Y / 10

    fit = least_squares(fun, [1, 2], rng=0)
    assert not fit.success
    assert "plateau" in fit.message or "no minimum" in fit.message
    fit = least_squares(decay, [1, 1, 1], rng=0)
    assert fit.success
    assert_allclose(fit.stderr, [*STDERR, np.inf], rtol=1e-3)


@pytest.mark.parametrize("budget", [25, None])
def test_a_line_against_unix_times_is_a_success_only_at_its_best(budget):
    times = 1.7e9 + 1e5 * T
    fit = least_squares(lambda x: x[0] * times + x[1] - Y, [1, 1], max_nfev=budget, rng=0)
    is_best = np.allclose(fit.x, np.polyfit(times, Y, 1), rtol=1e-3, atol=0)
    assert is_best or not fit.success
    assert fit.success or budget


def test_an_exact_fit_is_a_success_though_its_jacobian_is_singular():
    assert least_squares(lambda x: x[0] * x[1] * T - 2 * T, [1, 1], rng=0).success
    assert least_squares(lambda x: x**2, [1, 2], bounds=(-10, 10), max_nfev=80, rng=0).success


def test_residuals_that_are_always_zero_are_no_data():
    fit = least_squares(lambda x: np.append(decay(x), np.zeros(30)), [1, 1], rng=0)
    assert_allclose(fit.stderr, STDERR, rtol=1e-3)


def test_absolute_sigma_needs_no_spare_residuals():
    assert_allclose(
        least_squares(decay, [1, 1], absolute_sigma=True, rng=0).stderr, ABSOLUTE, rtol=1e-3
    )
    fit = least_squares(lambda x: (x - 3) / [0.1, 2], [1, 1], absolute_sigma=True, rng=0)
    assert_allclose(fit.stderr, [0.1, 2], rtol=1e-3)
