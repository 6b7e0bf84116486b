"""What every surrogate beside the RBF must do, then what each is for."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.dummy import DummyRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from skopt_async.surrogates import (
    EnsembleRegressor,
    GPRegressor,
    MARSRegressor,
    MedianCapRegressor,
    PolynomialRegressor,
    RBFRegressor,
    SupportVectorRegressor,
)
from skopt_async.surrogates._gaussian_process import negative_log_likelihood

MODELS = [
    EnsembleRegressor(),
    GPRegressor(),
    MARSRegressor(),
    MedianCapRegressor(),
    PolynomialRegressor(),
    SupportVectorRegressor(),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def wave(n, seed=0, dim=2):
    X = np.random.default_rng(seed).random((n, dim))
    return X, np.sin(3 * X[:, 0]) + X[:, 1] ** 2


@parametrize_with_checks([EnsembleRegressor(cv=2), *MODELS[1:]])  # five folds take too long
def test_estimator_checks(estimator, check):
    check(estimator)


@each_model
@pytest.mark.parametrize(("stretch", "size"), [(1, 1), ([1e6, 1e-6], 1e200), (1e-3, 1e-200)])
def test_accurate_in_any_units(model, stretch, size):
    (X, y), (X_new, y_new) = wave(60), wave(200, seed=1)
    model = clone(model).fit((X + 50) * stretch, y * size)
    if isinstance(model, MedianCapRegressor):
        y_new = np.minimum(y_new, np.median(y))
    assert np.std(model.predict((X_new + 50) * stretch) / size - y_new) < 0.1 * y_new.std()


@each_model
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [1, 2, 3, 12])
def test_constant_values_and_repeated_points(model, n):
    X, y = wave(n)
    np.testing.assert_allclose(clone(model).fit(X, np.full(n, 0.1)).predict(X + 0.1), 0.1)
    twice = clone(model).fit(np.vstack([X, X]), np.concatenate([y, y + 0.1]))
    assert np.isfinite(twice.predict(X + 0.1)).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GPRegressor(nu=2), "nu must be"),
        (GPRegressor(noise=-1), "noise must be"),
        (MARSRegressor(max_terms=0), "max_terms must be"),
        (MARSRegressor(penalty=np.nan), "penalty must be"),
        (PolynomialRegressor(degree=500), "terms; lower it"),
        (EnsembleRegressor([]), "at least one"),
        (EnsembleRegressor([("cv", RBFRegressor())]), "choose another"),
        (EnsembleRegressor(cv=1), "cv must be"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*wave(10))


def test_gp_knows_what_it_does_not_know():
    (X, y), (X_new, y_new) = wave(40, dim=3), wave(300, seed=1, dim=3)
    model = GPRegressor().fit(X, y)
    mean, std = model.predict(X_new, return_std=True)
    assert np.mean(np.abs(mean - y_new) < 3 * std) > 0.95
    assert model.predict(X, return_std=True)[1].max() < 1e-3
    assert model.length_scale_[2] > 10 * model.length_scale_[0]


def test_gp_learns_the_noise_or_takes_it():
    X, y = wave(150)
    noisy = y + np.random.default_rng(1).normal(0, 0.1, 150)
    model = GPRegressor().fit(X, noisy)
    assert model.noise_ == pytest.approx(0.1, rel=0.25)
    assert np.std(model.predict(X) - y) < 0.05
    assert GPRegressor(noise=0.3).fit(X, noisy).noise_ == pytest.approx(0.3)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, np.inf])
def test_gp_likelihood_is_scikit_learns(nu):
    X, y = wave(25, dim=3)
    X[1] = X[0]
    kernel = ConstantKernel(2) * Matern([0.3, 0.7, 2], nu=nu) + WhiteKernel(0.01)
    oracle = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(X, y)
    expected, slope = oracle.log_marginal_likelihood(kernel.theta, eval_gradient=True)
    value, gradient = negative_log_likelihood(kernel.theta, X, y, nu)
    assert value + 25 / 2 * np.log(2 * np.pi) == pytest.approx(-expected)
    np.testing.assert_allclose(gradient, -slope)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, np.inf])
def test_gp_gives_its_latest_fit_as_a_scikit_learn_model(nu):
    model = GPRegressor(nu)
    assert not hasattr(model, "model_")
    for X, y in (wave(15), wave(25, seed=1)):
        mean, std = model.fit(X, y).predict(X / 2, return_std=True)
        scaled = (X / 2 - X.min(axis=0)) / np.ptp(X, axis=0) - 0.5
        same_mean, same_std = model.model_.predict(scaled, return_std=True)
        np.testing.assert_allclose(y.mean() + y.std() * same_mean, mean, atol=1e-6)
        np.testing.assert_allclose(y.std() * same_std, std, atol=1e-6)


def test_gp_refuses_too_many_points():
    with pytest.raises(ValueError, match="at most 20000"):
        GPRegressor().fit(*wave(20_001))


def test_gp_can_keep_its_hyperparameters():
    model = GPRegressor(warm_start=True).fit(*wave(30))
    learned = model.length_scale_
    model.set_params(max_iter=0).fit(*wave(50, seed=1))
    np.testing.assert_allclose(model.length_scale_, learned)


@pytest.mark.parametrize("seed", range(3))
def test_mars_on_friedman1(seed):
    model = MARSRegressor().fit(*make_friedman1(200, random_state=seed))
    assert model.score(*make_friedman1(1000, random_state=99)) > 0.97
    noisy = MARSRegressor().fit(*make_friedman1(200, noise=1, random_state=seed))
    assert noisy.score(*make_friedman1(1000, random_state=99)) > 0.9


def test_mars_finds_a_kink_and_prunes_the_rest():
    X = np.random.default_rng(0).random((201, 4))
    X[:, 1] = np.linspace(0, 1, 201)
    y = 3 * np.maximum(X[:, 1] - 0.4, 0)
    model = MARSRegressor().fit(X, y)
    assert model.terms_ == [(), ((1, pytest.approx(-0.1), 1),)]
    np.testing.assert_allclose(model.predict(X), y, atol=1e-9)


def test_polynomial_recovers_a_cubic():
    X = np.random.default_rng(0).normal(size=(60, 3))
    y = X[:, 0] ** 3 - X[:, 1] * X[:, 2] + 4
    found = PolynomialRegressor(degree=3).fit(X[:40], y[:40]).predict(X[40:])
    np.testing.assert_allclose(found, y[40:], atol=1e-3)


def test_ensemble_weights_follow_dempsters_rule():
    X, y = wave(30)
    members = [LinearRegression(), KNeighborsRegressor(), DummyRegressor()]
    masses = []
    for member in members:
        unseen = cross_val_predict(member, X, y, cv=PredefinedSplit(np.arange(30) % 5))
        errors = np.abs(unseen - y)
        correlation = max(np.corrcoef(unseen, y)[0, 1], 0)
        masses.append([correlation, 1 / np.sqrt(np.mean(errors**2)), 1 / errors.mean()])
    combined = np.prod(masses / np.sum(masses, axis=0), axis=1)
    model = EnsembleRegressor(members).fit(X, y)
    np.testing.assert_allclose(model.weights_, combined / combined.sum())
    each = [member.fit(X, y).predict(X) for member in members]
    np.testing.assert_allclose(model.predict(X), model.weights_ @ each)


def test_ensemble_members_are_reached_by_name():
    model = EnsembleRegressor([RBFRegressor(), RBFRegressor(), ("trend", LinearRegression())])
    model.set_params(**{"rbfregressor-2__kernel": "linear"}, trend=PolynomialRegressor())
    fitted = clone(model.set_params(trend__degree=3)).fit(*wave(20)).estimators_
    assert (fitted[0].kernel, fitted[1].kernel, fitted[2].degree) == ("cubic", "linear", 3)


def test_capping_point_by_point_is_capping_at_once():
    X, y = wave(40)
    stepwise = MedianCapRegressor().fit(X[:10], y[:10])
    for index in range(10, 40):
        stepwise.partial_fit(X[[index]], y[[index]])
    expected = RBFRegressor().fit(X, np.minimum(y, np.median(y))).predict(X / 2)
    np.testing.assert_allclose(stepwise.predict(X / 2), expected, atol=1e-6)


def test_capping_any_other_model():
    X, y = wave(20)
    model = MedianCapRegressor(GPRegressor()).fit(X, np.where(y == y.max(), 1e30, y))
    assert not hasattr(model, "partial_fit")
    mean, std = model.predict(X, return_std=True)
    assert mean.max() == pytest.approx(np.median(y), abs=0.1)
    assert std.shape == (20,)
