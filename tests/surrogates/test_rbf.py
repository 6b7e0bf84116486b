import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from sklearn.utils.estimator_checks import parametrize_with_checks

from skopt_async._utils.distances import nearest_distance
from skopt_async.surrogates import RBFRegressor
from skopt_async.surrogates._rbf_system import RBFSystem

MODELS = [
    ("cubic", "linear"),
    ("thin_plate_spline", "linear"),
    ("linear", "linear"),
    ("linear", "constant"),
]


def wave(X):
    return np.sin(3 * X).sum(axis=1) + X[:, 0] ** 2


def data(n=60, d=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    return X, wave(X), rng.random((50, d))


@parametrize_with_checks([RBFRegressor()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("eta", [0, 1e-6, 0.1])
@pytest.mark.parametrize(("kernel", "tail"), MODELS)
def test_agrees_with_scipy(kernel, tail, eta):
    X, y, new = data()
    oracle = RBFInterpolator(X, y, kernel=kernel, degree=int(tail == "linear"), smoothing=eta)
    assert_allclose(RBFRegressor(kernel, tail, eta).fit(X, y).predict(new), oracle(new), atol=1e-9)


@given(st.sampled_from(MODELS), st.integers(1, 12), st.integers(1, 7), st.integers(0, 99))
def test_updates_equal_one_fit(model, first, step, seed):
    X, y, new = data(40, seed=seed)
    updated = RBFRegressor(*model).fit(X[:first], y[:first])
    for start in range(first, len(X), step):
        updated.partial_fit(X[start : start + step], y[start : start + step])
    assert_allclose(updated.predict(new), RBFRegressor(*model).fit(X, y).predict(new), atol=1e-8)


def test_updates_and_new_values_do_not_factor_again():
    X, y, new = data(300)
    model = RBFRegressor().fit(X[:20], y[:20])
    system = model._system
    for index in range(20, 300):
        model.partial_fit(X[[index]], y[[index]])
    capped = np.minimum(y, np.median(y))
    expected = RBFRegressor().fit(X, capped).predict(new)
    assert_allclose(model.refit_values(capped).predict(new), expected, atol=1e-8)
    assert model._system is system


@pytest.mark.parametrize("size", [1e300, 1e-200])
def test_extreme_values(size):
    X, y, new = data()
    expected = RBFRegressor().fit(X, y).predict(new)
    assert_allclose(RBFRegressor().fit(X, size * y).predict(new) / size, expected, atol=1e-9)


def test_features_in_different_units():
    X, y, new = data(200)
    units, shift = np.array([1e-12, 1, 1e15]), np.array([0, 1e6, 0])
    fitted = RBFRegressor().fit(X * units + shift, y)
    assert fitted.score(new * units + shift, wave(new)) > 0.99
    boxed = RBFRegressor(bounds=np.c_[shift, shift + units]).fit(X * units + shift, y)
    assert_allclose(
        boxed.predict(new * units + shift), RBFRegressor().fit(X, y).predict(new), atol=1e-7
    )


def test_points_in_a_subspace_give_the_model_of_that_subspace():
    X, y, new = data(d=2)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 2)))[0].T
    flat = RBFRegressor(eta=0).fit(X, y).predict(new)
    assert_allclose(RBFRegressor(eta=0).fit(X @ turn, y).predict(new @ turn), flat, atol=1e-8)


@pytest.mark.parametrize("eta", [0, 1e-6])
def test_repeated_points_are_averaged(eta):
    X, y, _ = data(20)
    model = RBFRegressor(eta=eta).fit(X, y).partial_fit(X[:3], y[:3] + 1)
    assert_allclose(model.predict(X[:3]), y[:3] + 0.5, atol=0.02)


def test_automatic_eta_smooths_noise_and_only_noise():
    X, y, new = data(200, d=2)
    noisy = y + np.random.default_rng(1).normal(0, 0.3, len(y))
    assert np.std(RBFRegressor(eta="auto").fit(X, noisy).predict(new) - wave(new)) < 0.1
    assert RBFRegressor(eta="auto").fit(X, y).eta_ <= 1e-6


def test_power_function_is_that_of_the_full_system():
    X, y, new = data(20)
    tail = np.c_[np.ones(20), X]
    A = np.block([[np.zeros((4, 4)), tail.T], [tail, cdist(X, X) ** 3 + 1e-6 * np.eye(20)]])
    u = np.c_[np.ones(len(new)), new, cdist(new, X) ** 3]
    expected = -(u * np.linalg.solve(A, u.T).T).sum(axis=1)
    assert_allclose(RBFSystem(X, y[:, None], "cubic", True, 1e-6).power(new), expected, atol=1e-10)


def test_nearest_distance_over_several_blocks():
    X, points = data(900)[0], data(300, seed=1)[0]
    assert_allclose(nearest_distance(X, points), cdist(X, points).min(axis=1), atol=1e-10)


@pytest.mark.parametrize(
    "bad", [{"kernel": "gauss"}, {"tail": "constant"}, {"tail": 1}, {"eta": -1}, {"bounds": [1, 0]}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        RBFRegressor(**bad).fit(*data()[:2])


def test_too_many_points_are_refused():
    with pytest.raises(ValueError, match="at most 20000"):
        RBFRegressor().fit(np.zeros((20_001, 1)), np.zeros(20_001))
