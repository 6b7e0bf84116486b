import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skopt_async import Categorical, Integer, minimize
from skopt_async.acquisition import log_expected_improvement, lower_confidence_bound
from skopt_async.problems import Branin
from skopt_async.strategies import (
    DYCORS,
    BayesianSearch,
    ExpectedImprovement,
    LowerConfidenceBound,
    ProbabilityOfImprovement,
)
from skopt_async.surrogates import (
    EnsembleRegressor,
    GPRegressor,
    MARSRegressor,
    MedianCapRegressor,
    PolynomialRegressor,
    RBFRegressor,
    SupportVectorRegressor,
)

BOX = [(-1, 1)] * 2


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


@pytest.mark.parametrize("method", ["ei", "pi", "lcb"])
def test_branin(method):
    problem = Branin()
    target = problem.minimum + 0.02
    runs = [
        minimize(problem, problem.bounds, method=method, maxfev=80, f_target=target, rng=seed)
        for seed in range(3)
    ]
    assert np.median([run.fun for run in runs]) <= target


def test_the_proposal_is_where_the_acquisition_is_best():
    X = np.array([[0.05], [0.3], [0.45], [0.7], [0.95]])
    y = np.sin(9 * X[:, 0])
    strategy = ExpectedImprovement(random_state=0).fit([(0, 1)])
    strategy.tell(X, y)
    points = np.vstack([strategy.ask(), np.linspace(0, 1, 2001)[:, None]])
    worth = log_expected_improvement(*strategy.surrogate_.predict(points, return_std=True), y.min())
    assert worth[0] > worth.max() - 1e-4


def test_an_acquisition_of_ones_own_is_minimized_in_the_objectives_units():
    bests = []

    def greedy(mean, std, best):
        bests.append(best)
        return mean

    result = minimize(lambda x: 500 + bowl(x), BOX, method=BayesianSearch(greedy), maxfev=20, rng=0)
    assert result.fun < 500.001
    assert bests[-1] == result.history.y[:-1].min()
    exploring = BayesianSearch(lambda mean, std, best: -std)
    assert pdist(minimize(bowl, BOX, method=exploring, maxfev=14, rng=0).history.X).min() > 0.2


def test_the_plain_bound_is_the_named_strategy():
    runs = [
        minimize(bowl, BOX, method=method, maxfev=10, rng=0).history.X.tolist()
        for method in (BayesianSearch(lower_confidence_bound), "lcb", LowerConfidenceBound(kappa=9))
    ]
    assert runs[0] == runs[1] != runs[2]


def test_a_batch_spreads_out():
    problem = Branin()
    strategy = ExpectedImprovement(random_state=0).fit(problem.bounds)
    X = strategy.ask(6)
    strategy.tell(X, [problem(x) for x in X])
    assert np.median(pdist(strategy.ask(6))) > 3


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1e250 * bowl(x),
        lambda x: 1e-250 * bowl(x),
        lambda x: 1e20 if x[0] < -0.5 else bowl(x),
        lambda x: None if x[0] < 0.2 else bowl(x),
    ],
    ids=["huge", "tiny", "penalty", "failing"],
)
def test_awkward_values(fun):
    assert bowl(minimize(fun, BOX, method="ei", maxfev=40, rng=0).x) < 0.01


@pytest.mark.parametrize("method", ["ei", "pi", "lcb", "kg"])
@pytest.mark.filterwarnings("error")
def test_values_at_the_limit_of_floats(method):
    def fun(x):
        return 1.7e308 * np.tanh(3 * x[0] + 1)

    assert minimize(fun, [(-1, 1)] * 2, method=method, maxfev=14, rng=0).fun < -1.6e308


def test_integers_choices_and_a_cheap_constraint_in_batches():
    def fun(x):
        assert x[0] + x[1] <= 5 + 1e-7
        return (x[0] - 1) ** 2 + (x[1] - 7) ** 2 / 4 + 2 * (x[2] != 3)

    space = [(0, 3), Integer(0, 9), Categorical([1, 2, 3, 4])]
    limit = LinearConstraint([1, 1, 0], ub=5)
    options = {"batch_size": 4, "maxfev": 40, "f_target": 2.29, "on_error": "raise"}
    result = minimize(fun, space, method="ei", constraints=limit, rng=0, **options)
    assert result.fun < 2.3


@pytest.mark.parametrize("method", ["ei", "pi", "lcb"])
def test_an_expensive_constraint_is_found_and_followed(method):
    def fun(x):
        return {"fun": x.sum(), "violation": [np.sum((x - 0.6) ** 2) - 0.02]}

    result = minimize(fun, BOX, method=method, maxfev=35, f_target=1.01, rng=0)
    assert result.history[0].violation[0] > 0
    assert result.success
    assert result.fun == pytest.approx(1, abs=0.02)


def test_under_noise_the_answer_is_an_estimate():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: bowl(x) + rng.normal(0, 0.1), BOX, method="ei", noisy=True, maxfev=50, rng=0
    )
    assert bowl(result.x) < 0.05
    assert abs(result.fun - bowl(result.x)) < 0.07
    assert result.history.y.min() < -0.1


def test_the_work_per_proposal_is_bounded():
    X = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    strategy = ExpectedImprovement(GPRegressor(), random_state=0).fit([(-1, 1)] * 3)
    strategy.tell(X, [bowl(x) for x in X])
    steps = []
    for _ in range(5):
        x = strategy.ask()
        strategy.tell(x, bowl(x))
        steps.append(strategy.surrogate_.n_iter_)
    assert len(strategy.surrogate_.model_.X_train_) <= 300
    assert steps[0] > 0 == sum(steps[1:])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "method",
    [
        ExpectedImprovement(make_pipeline(StandardScaler(), GPRegressor(nu=np.inf))),
        ExpectedImprovement(make_pipeline(PolynomialFeatures(), BayesianRidge())),
        ExpectedImprovement(GaussianProcessRegressor(alpha=1e-6)),
        ExpectedImprovement(MedianCapRegressor(GPRegressor())),
        DYCORS(GPRegressor()),
        DYCORS(MARSRegressor()),
        DYCORS(PolynomialRegressor()),
        DYCORS(SupportVectorRegressor()),
        DYCORS(EnsembleRegressor()),
        DYCORS(MedianCapRegressor()),
    ],
    ids=lambda method: f"{type(method).__name__}-{type(method.surrogate).__name__}",
)
def test_other_surrogates(method):
    result = minimize(bowl, BOX, method=method, batch_size=2, maxfev=60, f_target=2e-3, rng=0)
    assert result.fun <= 2e-3


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (ExpectedImprovement(RBFRegressor()), "return_std"),
        (LowerConfidenceBound(MedianCapRegressor()), "return_std"),
        (BayesianSearch(surrogate=make_pipeline(RandomForestRegressor(2))), "return_std"),
        (BayesianSearch("ei"), "acquisition must be a function"),
        (BayesianSearch(log_expected_improvement), "is minimized"),
        (BayesianSearch(lambda mean, std, best: mean.min()), "one score per candidate"),
        (ExpectedImprovement(xi=-1), "xi must be"),
        (ProbabilityOfImprovement(xi="small"), "xi must be"),
        (LowerConfidenceBound(kappa=np.nan), "kappa must be"),
    ],
)
def test_refused_at_fit(strategy, message):
    with pytest.raises((TypeError, ValueError), match=message):
        strategy.fit(BOX)
