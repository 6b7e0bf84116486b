"""The Gaussian-process core, against scikit-learn and against its own definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern

from skopt_async.surrogates._gp.kernels import Kernel
from skopt_async.surrogates._gp.likelihood import fit_prior_mean, likelihood_gradient
from skopt_async.surrogates._gp.posterior import Posterior, factorize
from skopt_async.surrogates._gp.warping import compress, warps_of

Z, NEW, PENDING = np.split(np.random.default_rng(0).uniform(-1, 1, (28, 3)), [20, 25])
Y = np.column_stack([(Z**2).sum(axis=1) + np.sin(3 * Z[:, 0]), 50 * Z[:, 1] * Z[:, 2]])
KERNEL, NUGGET = Kernel(2.5, 0.3, 0.2), 1e-6
each_nu = pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, np.inf])


def zero_mean(kernel, Z, y):
    whiten = factorize(kernel.between(Z, Z)[0], NUGGET)[0]
    return Posterior(kernel, NUGGET, Z, whiten, whiten @ y @ whiten, 1.0)


def with_bowl(Y, output=slice(None)):
    whiten = factorize(KERNEL.between(Z, Z)[0], NUGGET)[0]
    level, bowl, residuals = (part[output] for part in fit_prior_mean(whiten, Z, Y))
    deviation = np.sqrt(np.mean(residuals**2, axis=-1))
    return Posterior(KERNEL, NUGGET, Z, whiten, residuals @ whiten, deviation, level, bowl)


@each_nu
@pytest.mark.parametrize("share", [0.0, 0.3])
def test_the_posterior_is_scikit_learns(nu, share):
    kernel = Matern(nu=nu) + share * DotProduct(0) + share / 2 * DotProduct(0) ** 2
    oracle = GaussianProcessRegressor(kernel, alpha=NUGGET, optimizer=None)
    with np.errstate(divide="ignore"):
        expected = oracle.fit(Z, Y[:, 0]).predict(NEW, return_std=True)
    found = zero_mean(Kernel(nu, share, share / 2), Z, Y[:, 0]).predict(NEW)
    assert_allclose(found, expected, rtol=1e-5)


@each_nu
def test_the_gradients_of_the_posterior(nu):
    fit = zero_mean(Kernel(nu, 0.3, 0.2), Z, Y[:, 0])._replace(level=1.0, bowl=2.0, deviation=3.0)
    mean, std, *gradients = fit.with_gradients(NEW[0])
    assert_allclose([mean, std], np.ravel(fit.predict(NEW[:1])), rtol=1e-5)
    numeric = approx_fprime(NEW[0], lambda z: np.ravel(fit.predict(z[None])), 1e-5)
    assert_allclose(gradients, numeric, atol=5e-3)


@each_nu
def test_the_gradient_of_the_likelihood_by_the_frame(nu):
    def log_likelihood(E):
        moved = Z + Z @ E.reshape(3, 3)
        return multivariate_normal.logpdf(Y[:, 0], cov=Matern(nu=nu)(moved) + NUGGET * np.eye(20))

    kernel = Kernel(nu)
    found = likelihood_gradient(zero_mean(kernel, Z, Y[:, 0]), kernel.between(Z, Z)[1])[0]
    assert_allclose(found.ravel(), approx_fprime(np.zeros(9), log_likelihood, 1e-7), rtol=1e-3)


@pytest.mark.parametrize("output", [0, 1])
def test_outputs_on_one_factorization_are_as_if_each_were_alone(output):
    both, alone = (fit.with_pending(PENDING) for fit in (with_bowl(Y), with_bowl(Y[:, output], 0)))
    assert_allclose(np.array(both.predict(NEW))[..., output], alone.predict(NEW))
    for part, same in zip(both.with_gradients(NEW[0]), alone.with_gradients(NEW[0]), strict=True):
        assert_allclose(part[output], same)


def test_the_prior_mean_is_a_bowl_and_never_a_dome():
    squares = (Z**2).sum(axis=1)
    fit = with_bowl(np.column_stack([3 + 2 * squares, -squares]))
    assert_allclose([fit.level[0], *fit.bowl], [3, 2, 0])


def test_pending_points_count_as_observed_at_their_predictions():
    fit = zero_mean(KERNEL, Z, Y[:, 0])
    predicted, std = fit.predict(PENDING)
    refit = zero_mean(KERNEL, np.vstack([Z, PENDING]), np.append(Y[:, 0], predicted))
    assert_allclose(fit.with_pending(PENDING).predict(NEW), refit.predict(NEW))
    assert (fit.with_pending(PENDING).predict(PENDING)[1] < 0.02 * std).all()


def test_noise_is_raised_until_the_matrix_can_be_factorized():
    K = np.ones((3, 3)) - 2e-9 * np.eye(3)
    whiten, noise = factorize(K, 0.0)
    assert_allclose(noise, 1e-8)
    assert_allclose(whiten @ (K + np.diag(noise)) @ whiten.T, np.eye(3), atol=1e-6)
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        factorize(K * np.nan, 0.0)


@given(st.lists(st.floats(-1e308, 1e308), min_size=1, max_size=20))
def test_warps_are_finite_and_keep_the_order(values):
    y = np.sort(values)
    warps, targets, log_jacobians = warps_of(y)
    assert np.isfinite(targets).all() and np.isfinite(log_jacobians).all()
    assert (np.diff(targets, axis=0) >= 0).all()
    for warp, column in zip(warps[1:], targets.T[1:], strict=True):
        assert_allclose(warp.apply(y), column)
    assert np.isfinite(compress(y)).all()


def test_compression_leaves_the_low_values_and_takes_the_logarithm_of_the_rest():
    y = np.array([0, 1, 2, 3, 4, 10, 1e20])
    assert_allclose(compress(y), [0, 1, 2, 3, *3 + 6 * np.log1p((y[4:] - 3) / 6)])
    assert compress(y, keep=4)[4] == 4
