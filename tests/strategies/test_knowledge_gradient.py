import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from sklearn.gaussian_process import GaussianProcessRegressor

from skopt_async import minimize
from skopt_async.acquisition import log_expected_improvement
from skopt_async.strategies import KnowledgeGradient
from skopt_async.surrogates import GPRegressor
from skopt_async.surrogates._gaussian_process import look_ahead, with_pending

BOX = [(-1, 1)] * 2
GRID = np.linspace(0, 1, 201)[:, None]


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


def posterior(process, points, pending):
    """Return scikit-learn's mean and covariance, as they will be after the pending results."""
    scaled = process._x_scale.apply(np.vstack([points, pending]))
    mean, covariance = process.model_.predict(scaled, return_cov=True)
    covariance *= process._y_scale.width**2
    n, noise = len(points), process.noise_**2 * np.eye(len(pending))
    across = covariance[:n, n:]
    known = across @ np.linalg.solve(covariance[n:, n:] + noise, across.T)
    return process._y_scale.undo(mean[:n]), covariance[:n, :n] - known


@pytest.mark.parametrize("n_pending", [0, 3])
def test_the_slopes_are_those_of_scikit_learns_covariance(n_pending):
    rng = np.random.default_rng(0)
    X, A, candidates, pending = (rng.uniform(-3, 7, (n, 2)) for n in (25, 4, 6, n_pending))
    process = GPRegressor(noise=20).fit(X, 500 + 100 * np.sin(X).sum(axis=1))
    mean, std, slopes = look_ahead(with_pending(process, pending), A)(candidates)
    expected, covariance = posterior(process, np.vstack([candidates, A]), pending)
    variance = covariance.diagonal()[:6, None]
    assert_allclose(mean, expected[:6])
    assert_allclose(std**2, variance[:, 0])
    assert_allclose(slopes, np.hstack([covariance[:6, 6:], variance]) / np.sqrt(variance + 20**2))


@pytest.mark.parametrize("n_pending", [0, 2])
def test_the_proposal_is_worth_most_by_monte_carlo(n_pending):
    rng = np.random.default_rng(1)
    X = rng.random((14, 1))
    strategy = KnowledgeGradient(random_state=0).fit([(0, 1)], noisy=True)
    strategy.tell(X, np.sin(11 * X[:, 0]) + rng.normal(0, 0.4, 14))
    asked = strategy.ask(n_pending + 1)
    answers, process = np.vstack([X, asked[:-1]]), strategy.surrogate_
    n = len(answers)
    mean, covariance = posterior(process, np.vstack([answers, asked[-1:], GRID]), asked[:-1])
    draws, worth = np.multiply.outer(rng.standard_normal(2000), [1, -1]).reshape(-1, 1), []
    for i in range(n, len(mean)):
        among = [*range(n), i]
        shifts = covariance[i, among] * draws / np.sqrt(covariance[i, i] + process.noise_**2)
        worth.append(mean[:n].min() - (mean[among] + shifts).min(axis=1).mean())
    assert worth[0] > 0.95 * max(worth) > 2 * np.median(worth)


def test_without_noise_it_is_the_expected_improvement():
    X = np.array([[0.05], [0.3], [0.45], [0.7], [0.95]])
    y = np.sin(9 * X[:, 0])
    strategy = KnowledgeGradient(GPRegressor(noise=0), random_state=0).fit([(0, 1)])
    strategy.tell(X, y)
    points = np.vstack([strategy.ask(), GRID])
    worth = log_expected_improvement(*strategy.surrogate_.predict(points, return_std=True), y.min())
    assert worth[0] > worth.max() - 1e-3


def test_a_noisy_batch_spreads_out():
    rng = np.random.default_rng(0)
    strategy = KnowledgeGradient(random_state=0).fit(BOX, noisy=True)
    X = rng.uniform(-1, 1, (12, 2))
    strategy.tell(X, [bowl(x) + rng.normal(0, 0.1) for x in X])
    assert np.median(pdist(strategy.ask(6))) > 0.2


def test_noise_and_an_expensive_constraint_in_batches():
    rng = np.random.default_rng(0)

    def fun(x):
        return {"fun": bowl(x) + rng.normal(0, 0.05), "violation": [x[0]]}

    result = minimize(fun, BOX, method="kg", noisy=True, batch_size=4, maxfev=36, rng=0)
    assert result.x[0] <= 0
    assert bowl(result.x) < 0.09 + 0.03
    assert result.fun == pytest.approx(bowl(result.x), abs=0.04)


def test_another_surrogate_is_refused_at_fit():
    with pytest.raises(TypeError, match="needs a GPRegressor"):
        KnowledgeGradient(GaussianProcessRegressor()).fit(BOX)
