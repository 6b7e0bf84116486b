"""The design phase and the models, which all the surrogate strategies share."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from sklearn.linear_model import Ridge, SGDRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skopt_async import minimize
from skopt_async.designs import LatinHypercube, TwoFactorial
from skopt_async.strategies import DYCORS, RandomSearch
from skopt_async.surrogates import RBFRegressor

CUBE = [(0, 1)] * 3


def bowl(x):
    return float(((x - 0.3) ** 2).sum())


def run(strategy, n):
    for _ in range(n):
        x = strategy.ask()
        strategy.tell(x, bowl(x))
    return strategy


def is_modelling(strategy):
    return hasattr(strategy.surrogate_, "n_features_in_")


@pytest.mark.parametrize("known", [0, 5, 8, 30])
def test_known_results_replace_as_much_of_the_design(known):
    X = np.random.default_rng(0).random((known, 3))
    strategy = DYCORS(random_state=0).fit(CUBE)
    strategy.tell(X, [bowl(x) for x in X])
    assert not is_modelling(run(strategy, max(8 - known, 0)))
    assert is_modelling(run(strategy, 1))


def test_there_is_no_barrier_after_the_design():
    strategy = DYCORS(design=LatinHypercube(), random_state=0).fit(CUBE, n_workers=8)
    X = strategy.ask(12)
    strategy.tell(X[:5], [bowl(x) for x in X[:5]])
    strategy.ask()
    assert is_modelling(strategy)


def test_space_is_filled_until_the_points_span_it():
    line = np.linspace([0, 0, 0], [1, 1, 1], 8)
    strategy = DYCORS(random_state=0).fit(CUBE)
    strategy.tell(line, [bowl(x) for x in line])
    assert not is_modelling(run(strategy, 2))
    assert is_modelling(run(strategy, 1))


def test_an_equality_does_not_delay_the_model():
    plane = LinearConstraint(np.ones(3), 1, 1)
    assert is_modelling(run(DYCORS(random_state=0).fit(CUBE, constraints=plane), 9))


def test_a_design_that_cannot_change_survives_restarts():
    strategy = DYCORS(design=TwoFactorial(), random_state=0).fit(CUBE)
    for _ in range(80):
        strategy.tell(strategy.ask(), 1.0)
    assert strategy.n_restarts_ >= 2


def test_only_a_surrogate_that_declares_exact_updates_is_updated(monkeypatch):
    calls = []

    def spy(kind, name):
        real = getattr(kind, name)
        monkeypatch.setattr(
            kind, name, lambda self, X, y: (calls.append((name, len(X))), real(self, X, y))[1]
        )

    for kind, expected in [
        (RBFRegressor, [("fit", 8), ("partial_fit", 1), ("partial_fit", 1)]),
        (SGDRegressor, [("fit", 8), ("fit", 9), ("fit", 10)]),
    ]:
        strategy = DYCORS(kind(), random_state=0).fit(CUBE)
        spy(kind, "fit"), spy(kind, "partial_fit"), calls.clear()
        run(strategy, 11)
        assert calls == expected


def test_a_pipeline_is_the_model():
    quadratic = make_pipeline(PolynomialFeatures(2), Ridge(1e-9))
    strategy = run(DYCORS(quadratic, random_state=0).fit(CUBE, maxfev=30), 30)
    assert strategy.surrogate_.predict([[1, 1, 1]]) == pytest.approx(bowl(np.ones(3)), rel=1e-3)
    assert not hasattr(quadratic[-1], "coef_")


def test_space_is_filled_until_the_surrogate_has_enough_points():
    strategy = run(DYCORS(KNeighborsRegressor(12), random_state=0).fit(CUBE), 20)
    assert strategy.surrogate_.n_samples_fit_ == 19


def test_the_model_stays_bounded_and_keeps_the_best(monkeypatch):
    monkeypatch.setattr("skopt_async.strategies._common.surrogate.MAX_MODELLED", 100)
    X = np.random.default_rng(0).random((3000, 3))
    strategy = DYCORS(random_state=0).fit(CUBE)
    strategy.tell(X, [bowl(x) for x in X])
    assert len(run(strategy, 30).surrogate_._X) <= 100
    assert strategy.recommend()[1] < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surrogate": StandardScaler()}, "surrogate must be"),
        ({"surrogate": RBFRegressor}, "surrogate must be"),
        ({"surrogate": "rbf"}, "surrogate must be"),
        ({"surrogate": RBFRegressor(kernel="cubik")}, "cubik"),
        ({"design": RandomSearch()}, "design must be"),
        ({"n_candidates": 0}, "n_candidates"),
        ({"n_candidates": 10**9}, "n_candidates"),
        ({"weights": [0.5, 2]}, "weights"),
        ({"weights": []}, "weights"),
    ],
)
def test_bad_parts_are_refused_before_any_evaluation(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(pytest.fail, CUBE, method=DYCORS(**options))
