"""Calls that were written for scipy.optimize.minimize."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so
from scipy.optimize import Bounds, OptimizeWarning

from skopt_async import Real, minimize, scipy_method

pytestmark = pytest.mark.filterwarnings("error")
BOX = [(-2, 2)] * 2


def bowl(x, centre=(0.5, -0.25)):
    return ((x - np.asarray(centre)) ** 2).sum()


def never(x):
    pytest.fail("evaluated")


def stop(x):
    raise StopIteration


@pytest.mark.parametrize(
    "x0", [2, np.array(2.0), [2], (2, 1), np.array([2, 1]), range(2, 5), pd.Series([2.0, 1.0])]
)
def test_a_number_or_a_flat_list_is_the_start(x0):
    for result in (minimize(np.sum, x0, maxfev=1), minimize(fun=np.sum, x0=x0, maxfev=1)):
        assert result.x.dtype == float
        assert result.x.tolist() == np.ravel(x0).tolist()


def test_every_argument_has_its_position():
    seen = []
    above = {"type": "ineq", "fun": lambda x: x[0] - 0.9}
    bounds = [(None, 1), (0, None)]
    call = (([3, -3],), "SLSQP", lambda x, c: 2 * (x - c), np.eye, None, bounds, above, 1e-3)
    with pytest.warns(OptimizeWarning, match=": method, hess, tol, ftol.*maxfev=9;") as caught:
        result = minimize(bowl, [1, 0], *call, seen.append, {"maxfun": 9, "ftol": 1}, rng=0)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert result.nfev == len(seen) == 9
    assert result.history[0].jac.tolist() == [-4, 6]
    assert np.array_equal(result.history.X, result.history.X.clip([0.9, 0], [1, np.inf]))


def test_args_that_are_no_tuple_are_one_argument():
    assert minimize(lambda x, *args: len(args), [1], [7, 8], maxfev=1).fun == 1


@pytest.mark.parametrize("bounds", [Bounds(0, 1), [(0, 1)], [Real(0, 1)], Bounds([0, 0], 1)])
def test_one_pair_stands_for_all(bounds):
    for result in (
        minimize(bowl, [1, 0], bounds=bounds, maxfev=6, rng=0),
        minimize(bowl, x0=[1, 0], bounds=bounds, maxfev=6, rng=0),
    ):
        assert (np.abs(result.history.X - 0.5) <= 0.5).all()


@pytest.mark.parametrize(
    "call",
    [
        {"options": {"maxfev": 3, "maxfun": 15000, "workers": None, "disp": 0}},
        {"options": {"maxfun": np.inf, "maxiter": 1}, "maxfev": 3},
        {"options": {"maxiter": 3, "tol": 1}, "tol": 2, "method": "COBYLA"},
        {"options": {"maxfev": 3, "rng": 0, "no_such_option": 1}, "method": scipy_method},
    ],
)
def test_the_budget_in_options(call, recwarn):
    assert minimize(bowl, [1, 0], **call).nfev == 3


@pytest.mark.parametrize(
    ("positional", "call", "end"),
    [
        (([1, 0],), {}, "converged, or at maxfev=1000"),
        (([1, 0],), {"bounds": BOX}, "converged, or at maxfev=1000"),
        ((), {"x0": [1, 0], "bounds": BOX, "method": None}, "converged, or at maxfev=1000"),
        ((BOX,), {"x0": [1, 0], "x_scale": 0.1}, "converged, or at maxfev=1000"),
        (([1, 0],), {"patience": 5}, "in force is maxfev=200"),
        ((BOX,), {"x0": [1, 0]}, "in force is maxfev=200"),
        ((), {"x0": [1, 0], "bounds": BOX}, "in force is maxfev=200"),
    ],
)
def test_only_new_calls_stop_themselves(positional, call, end):
    with pytest.warns(OptimizeWarning, match=end):
        minimize(bowl, *positional, **call, tol=1, callback=stop)


@pytest.mark.parametrize(("bounds", "end"), [(None, "maxfev=1000"), (BOX, "maxfev=200")])
def test_scipy_method_needs_no_bounds_and_keeps_its_budget_with_them(bounds, end):
    with pytest.warns(OptimizeWarning, match=end):
        result = so.minimize(bowl, [1, 0], method=scipy_method, bounds=bounds, tol=1, callback=stop)
    assert result.x.tolist() == [1, 0]


def test_an_exception_ends_only_a_call_of_scipys(recwarn):
    def fails_later(x):
        return 1 if x[0] == 1 else 1 // 0

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fails_later, [1], bounds=[(0, 2)], maxfev=4)
    assert caught.value.result.fun == 1
    assert minimize(fails_later, [1], maxfev=4, on_error="continue").nfev == 4
    assert minimize(fails_later, x0=[1], bounds=[(0, 2)], maxfev=4).nfev == 4


def test_the_method_settles_the_form_of_a_callback():
    seen = []
    with pytest.warns(OptimizeWarning):
        minimize(bowl, [1, 0], (), "trust-constr", callback=lambda *a: seen.append(a), maxfev=1)
    assert seen[0][1].nfev == 1


def test_two_rising_numbers_may_have_been_meant_as_bounds():
    with pytest.warns(UserWarning, match=r"second variable had no effect.*\[\(0, 1\)\]"):
        minimize(lambda x: (x[0] - 0.3) ** 2, (0, 1), maxfev=8, rng=0)
    with pytest.raises(ValueError, match="start of two variables"):
        minimize(lambda x: (x - 0.3) ** 2, (0, 1))
    with pytest.raises(ValueError, match="start of two variables"):
        minimize(never, (0, np.inf))
    minimize(bowl, (0, 1), maxfev=8, rng=0)
    minimize(lambda x: x[0] ** 2, (1, 0), maxfev=8, rng=0)


@pytest.mark.parametrize(
    ("x0", "call", "error", "text"),
    [
        ([0, 1], {"x0": 0.5}, ValueError, "second argument is bounds"),
        ([1, np.nan], {}, ValueError, "x0.*not a finite number"),
        ([1j, 2], {}, ValueError, "x0.*not a finite number"),
        (np.zeros(1001), {}, ValueError, "x0 has 1001 variables"),
        ([1, 0], {"bounds": BOX * 2}, ValueError, "x0 has 2 values but bounds has 4"),
        ([1, 0], {"bounds": {"a": (0, 1)}}, ValueError, "x0 has no names"),
        ([1, 0], {"method": "simplex"}, ValueError, "method must be"),
        ([1, 0], {"options": 3}, TypeError, "options must be a dict"),
        ([1, 0], {"options": {"maxfun": 0}}, ValueError, "maxfun must be"),
        ([1, 0], {"options": {"maxfun": 3}, "maxfev": 4}, TypeError, "both set maxfev"),
        ([1, 0], {"worker": 2}, TypeError, "Did you mean 'workers'"),
        ([1, 0], {"stops_itself": False}, TypeError, "unexpected keyword"),
        ([1, 0], {"options": {"ignored": 1, "maxfev": "3"}}, TypeError, "maxfev must be"),
        ([1, 0], {"x_scale": [1, 0]}, ValueError, "x_scale must"),
    ],
)
def test_wrong_calls(x0, call, error, text):
    with pytest.raises(error, match=text):
        minimize(never, x0, **call)
