import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from skopt_async.acquisition import (
    log_expected_improvement,
    lower_confidence_bound,
    probability_of_improvement,
)
from skopt_async.acquisition._gaussian import log_gain


@given(st.floats(-5, 5), st.floats(0.3, 4), st.floats(0, 1))
def test_expected_improvement_is_its_integral(mean, std, xi):
    def gain(value):
        return (1 - xi - value) * stats.norm.pdf(value, mean, std)

    expected = integrate.quad(gain, min(mean, 0) - 12 * std, 1 - xi, epsabs=0)[0]
    found = log_expected_improvement(mean, std, 1, xi=xi)
    assert found == pytest.approx(np.log(expected), abs=1e-6)


def test_hopeless_points_are_still_ranked():
    z = np.geomspace(40, 1e12, 500)
    found = log_expected_improvement(z, np.ones(500), 0)
    assert (np.diff(found) < 0).all()
    series = stats.norm.logpdf(z) + np.log(1 / z**2 - 3 / z**4 + 15 / z**6)
    np.testing.assert_allclose(found, series, rtol=1e-9)


def test_a_value_does_not_depend_on_its_neighbours_in_the_array():
    mean = np.array([-1e3, -9.5, -8.5, 0, 8.5, 1e5])
    alone = [log_expected_improvement(each, 1, 0) for each in mean]
    np.testing.assert_allclose(log_expected_improvement(mean, 1, 0), alone, rtol=1e-12)
    assert alone[0] == pytest.approx(np.log(1e3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("z", [-1e9, -1e3, -30.0, 0.0, 2.0, 8.0, 1e9])
def test_the_derivative_of_the_gain_holds_across_its_branches(z):
    step = 1e-4 * max(abs(z), 1)
    below, above = log_expected_improvement([step - z, -step - z], 1, 0)
    assert below < log_gain(z)[0] < above
    assert log_gain(z)[1] == pytest.approx((above - below) / (2 * step), rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_certain_predictions():
    mean, std = [1, 3, 4], [0, 0, 0]
    assert log_expected_improvement(mean, std, 3).tolist() == [np.log(2), -np.inf, -np.inf]
    assert probability_of_improvement(mean, std, 3).tolist() == [1, 0, 0]
    assert log_expected_improvement([], [], 3).shape == (0,)


def test_probability_and_bound():
    mean, std = np.array([0.0, 1, 5]), np.array([1.0, 2, 3])
    found = probability_of_improvement(mean, std, 1, xi=0.25)
    np.testing.assert_allclose(found, stats.norm.cdf(0.75, mean, std))
    assert lower_confidence_bound(mean, std).tolist() == [-2, -3, -1]
    assert lower_confidence_bound(mean, std, 7, kappa=1).tolist() == [-1, -1, 2]
