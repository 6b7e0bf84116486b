"""curve_fit. Finite bounds keep these tests to the translation, whatever the search does."""

import functools

import numpy as np
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from skopt_async import Real, curve_fit, load

pytestmark = pytest.mark.filterwarnings("error")
T = np.arange(6.0)
Y = np.array([1.1, 2.9, 5.2, 6.8, 9.3, 10.9])
SIGMA = np.linspace(0.1, 0.6, 6)
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(T[:, None] - T)
fit = functools.partial(curve_fit, bounds=(-5, 5), maxfev=25, rng=0)


def line(t, a, b):
    return a + b * t


def slopes(t, a, b):
    return np.column_stack([np.ones_like(t), t])


def unfinished(*args, **options):
    """Return the result of a fit that has one evaluation."""
    with pytest.raises(RuntimeError, match="no best fit") as caught:
        curve_fit(*args, maxfev=1, **options)
    return caught.value.result


@pytest.mark.parametrize(
    "call",
    [
        {},
        {"sigma": SIGMA, "jac": slopes},
        {"sigma": COVARIANCE, "jac": slopes},
        {"sigma": 0.3, "absolute_sigma": True},
    ],
)
def test_it_agrees_with_scipy(call):
    popt, pcov, infodict, mesg, ier = fit(line, T, Y, full_output=True, **call)
    expected = so.curve_fit(line, T, Y, full_output=True, **call)
    assert_allclose(popt, expected[0], rtol=1e-3)
    assert_allclose(pcov, expected[1], rtol=1e-2)
    assert_allclose(infodict["fvec"], expected[2]["fvec"], atol=1e-2)
    assert infodict["nfev"] <= 25
    assert mesg
    assert ier in (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("bounds", "start"),
    [
        ((-np.inf, np.inf), [1, 1]),
        (([3, -np.inf], [np.inf, -3]), [4, -4]),
        (so.Bounds(0, [1, 8]), [0.5, 4]),
        ([Real(1, 100, log=True), Real(None, 0.5, log=True)], [10, 0.25]),
    ],
)
def test_the_default_start_and_the_result_of_an_unfinished_fit(bounds, start):
    result = unfinished(line, T, Y, bounds=bounds)
    assert_allclose(result.x, start)
    assert_allclose(result.fun, line(T, *start) - Y)


@pytest.mark.parametrize("sigma", [SIGMA, np.diag(SIGMA**2)])
def test_observations_with_nan_are_omitted(sigma):
    t = np.array([T, np.where(T == 1, np.nan, T)])
    y = np.where(T == 4, np.nan, Y)
    result = unfinished(lambda t, a: a * t[1], t, y, 2, sigma, nan_policy="omit")
    assert_allclose(result.fun, ((2 * T - Y) / SIGMA)[[0, 2, 3, 5]])


def test_xdata_may_be_any_object_and_the_jacobian_by_columns():
    result = unfinished(
        lambda data, a, b: line(data["t"], a, b),
        {"t": T},
        Y,
        jac=lambda data, a, b: slopes(data["t"], a, b).T,
        col_deriv=True,
    )
    assert_allclose(result.history[0].jac, slopes(T, 1, 1))


def test_scipys_tuning_draws_one_warning_and_the_fit_stops_itself():
    call = {"bounds": (-5, 5), "epsfcn": 1e-3, "ftol": 1e-3, "method": "trf", "maxfev": 0}
    warns = pytest.warns(OptimizeWarning, match="epsfcn, ftol, method.*once it has converged")
    with warns as caught, pytest.raises(RuntimeError, match="callback"):
        curve_fit(line, T, Y, callback=lambda x: True, **call)
    assert len(caught) == 1


def test_an_unknown_covariance_warns():
    with pytest.warns(OptimizeWarning, match="covariance is unknown"):
        popt, pcov = fit(line, T[:2], Y[:2])
    assert_allclose(popt, [1.1, 1.8], rtol=1e-3)
    assert np.isinf(pcov.diagonal()).all()


def test_processes_and_a_checkpoint_that_knows_its_data(tmp_path):
    path = tmp_path / "fit.jsonl"
    unfinished(lambda t, a, b: a + b * t, T, Y, bounds=(-5, 5), workers=2, checkpoint=path)
    for name, data in {"xdata": (T + 1, Y), "ydata": (T, Y + 1), "sigma": (T, Y, None, 2)}.items():
        with pytest.raises(ValueError, match=f"different {name},"):
            fit(line, *data, checkpoint=path)
    assert_allclose(fit(line, T.tolist(), Y, checkpoint=path)[0], np.polyfit(T, Y, 1)[::-1], 1e-3)
    assert load(path).nfev == 25


def test_a_column_is_not_broadcast_against_the_data():
    with pytest.raises(ValueError, match=r"shape of ydata, \(6,\); got float64 in the shape"):
        fit(line, T[:, None], Y)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        ({"f": lambda t, *p: t}, ValueError, "give p0"),
        ({"f": 3}, TypeError, "f must be a function"),
        ({"xdata": [], "ydata": []}, ValueError, "ydata is empty"),
        ({"xdata": T + np.inf}, ValueError, "xdata must be finite"),
        ({"xdata": T * np.nan, "nan_policy": "raise"}, ValueError, "xdata holds NaN"),
        ({"ydata": Y * np.nan, "check_finite": False}, ValueError, "ydata must be finite"),
        ({"ydata": Y * 1j}, ValueError, "real numbers"),
        ({"nan_policy": "propagate"}, ValueError, "nan_policy must"),
        ({"sigma": [1, 2]}, ValueError, "sigma must be a number, 6"),
        ({"sigma": T}, ValueError, "must not hold 0"),
        ({"sigma": -np.eye(6)}, ValueError, "positive definite"),
        ({"p0": [1, 2], "bounds": ([0] * 3, 5)}, ValueError, "p0 has 2 parameters"),
        ({"p0": np.ones(7)}, TypeError, "6 observations cannot determine 7"),
        ({"bounds": {"a": (0, 1)}}, TypeError, "cannot be dicts"),
        ({"args": (1,)}, ValueError, "takes no args"),
        ({"jac": True}, TypeError, "jac must be a function"),
        ({"absolute_sigma": "yes"}, TypeError, "absolute_sigma must"),
        ({"n_jobs": 2}, TypeError, r"curve_fit\(\).*Did you mean 'workers'"),
    ],
)
def test_wrong_calls(call, error, text):
    usual = {"f": lambda t, a, b: pytest.fail("evaluated"), "xdata": T, "ydata": Y}
    with pytest.raises(error, match=text):
        curve_fit(**usual | call)
