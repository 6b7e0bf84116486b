import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import ortho_group
from sklearn.utils.estimator_checks import parametrize_with_checks

from skopt_async.strategies._auto.acquisition import Acquisition
from skopt_async.surrogates import BowlRegressor
from skopt_async.surrogates._local_model import LocalModel


@parametrize_with_checks([BowlRegressor(n_steps=5)])
def test_estimator_checks(estimator, check):
    check(estimator)


def wavy(n=40, seed=0):
    X = np.random.default_rng(seed).uniform(-1, 1, (n, 3))
    return X, (X**2).sum(axis=1) + 0.3 * np.sin(4 * X[:, 0])


def test_the_metric_makes_a_rotated_valley_round():
    rng = np.random.default_rng(0)
    A = ortho_group.rvs(4, random_state=0) * [1, 3, 10, 30]
    X = np.vstack([np.zeros(4), rng.standard_normal((80, 4)) @ np.linalg.inv(A)])
    squares = ((X @ A) ** 2).sum(axis=1)
    model = BowlRegressor(n_steps=100).fit(X, squares + 0.05 * np.sin(3 * squares))
    assert np.linalg.cond(np.linalg.solve(A, model.metric_)) < 3  # from 30


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e300])
def test_it_interpolates_and_knows_its_error_at_any_scale(scale):
    (X, y), (fresh, truth) = wavy(80), wavy(50, seed=1)
    model = BowlRegressor().fit(X, scale * y)
    np.testing.assert_allclose(model.predict(X) / scale, y, atol=1e-2)
    mean, std = model.predict(fresh, return_std=True)
    assert np.abs(mean / scale - truth).mean() < 0.02
    assert np.mean(np.abs(mean / scale - truth) < 3 * std / scale) > 0.85


def test_noise_is_smoothed():
    X, y = wavy(200)
    noise = np.random.default_rng(1).normal(0, 0.3, len(y))
    model = BowlRegressor(noisy=True).fit(X, y + noise)
    assert np.std(model.predict(X) - y) < 0.5 * noise.std()


def test_a_warm_start_goes_on_where_the_last_fit_ended():
    X, y = wavy()
    twice = BowlRegressor(n_steps=4, warm_start=True).fit(X, y).fit(X, y)
    np.testing.assert_allclose(twice.metric_, BowlRegressor(n_steps=9).fit(X, y).metric_)


@pytest.mark.parametrize("below", [None, -0.5, 0.0, 0.3])
def test_the_acquisition_and_the_slacks_have_the_right_gradients(below):
    X, y = wavy(15)
    model, constraint = (LocalModel(np.full(3, 2.0), False, curved) for curved in (False, True))
    model.fit(X, y, X[y.argmin()], steps=2)
    constraint.fit(X, X[:, 0] * X[:, 1] - 0.1, model.centre, steps=2)
    best = None if below is None else -below
    acquisition = Acquisition(model, best, [constraint], X[:2] + 0.1, exploration=1.5, margin=0.5)
    x = np.array([0.2, -0.3, 0.1])
    value, gradient = acquisition.value(x)
    assert value == pytest.approx(acquisition.values(x[None])[0], rel=1e-6)
    numeric = approx_fprime(x, lambda x: acquisition.value(x)[0], 1e-7)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-2, atol=1e-3)
    numeric = approx_fprime(x, lambda x: acquisition.slacks(x)[0][0], 1e-7)
    np.testing.assert_allclose(acquisition.slacks(x)[1][0], numeric, rtol=1e-2, atol=1e-3)
