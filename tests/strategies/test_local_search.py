import copy
import gc
import pickle
import threading
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import optimize

from skopt_async import Categorical, Integer, Real, SearchExhausted, minimize
from skopt_async.problems import Rosenbrock
from skopt_async.strategies import Chain, LocalSearch, Portfolio, RandomSearch

BOX = [(-2, 3), (-1, 4)]
METHODS = [
    *("Nelder-Mead", "Powell", "CG", "BFGS", "Newton-CG", "L-BFGS-B", "TNC", "COBYLA", "COBYQA"),
    *("SLSQP", "trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"),
]


def bowl(x):
    return (x[0] - 1.2) ** 2 + 3 * (x[1] - 0.4) ** 2 + (x[0] - 1.2) * (x[1] - 0.4)


def drive(strategy, fun, n):
    points = []
    try:
        while len(points) < n:
            points.append(strategy.ask())
            strategy.tell(points[-1], fun(points[-1]))
    except SearchExhausted:
        pass
    return np.array(points)


def threads():
    return {thread for thread in threading.enumerate() if "LocalSearch" in thread.name}


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = threads()
    yield before
    gc.collect()
    for thread in threads() - before:
        thread.join(10)
    assert threads() <= before


@pytest.mark.filterwarnings("ignore:delta_grad")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_converges_and_ends(method, no_thread_is_left):
    result = minimize(bowl, BOX, method=LocalSearch(method), maxfev=1500)
    assert result.fun < 1e-7
    assert result.success
    assert "converged" in result.message
    assert len(np.unique(result.history.X, axis=0)) == result.nfev < 1500
    assert threads() <= no_thread_is_left


@pytest.mark.parametrize("method", ["BFGS", "COBYLA", "Nelder-Mead", "SLSQP"])
def test_a_minimum_on_the_bound(method):
    result = minimize(bowl, [(2, 3), (-1, 4)], method=LocalSearch(method), maxfev=300)
    assert result.history.X[:, 0].min() == 2
    assert result.fun == pytest.approx(0.64 * 11 / 12, abs=1e-4)


def test_it_asks_what_scipy_asks():
    asked, options = [], {"initial_simplex": [[0.5, 0.5], [0.6, 0.5], [0.5, 0.7]]}

    def fun(x):
        asked.append(x.copy())
        return bowl(3 * x)

    box = [(0, 1)] * 2
    optimize.minimize(fun, [0.5, 0.5], method="Nelder-Mead", bounds=box, options=options)
    expected = np.array(list(dict.fromkeys(map(tuple, asked))))[:25]
    strategy = LocalSearch("Nelder-Mead", options=options).fit(box)
    np.testing.assert_allclose(drive(strategy, fun, 25), expected)


def test_it_starts_from_the_best_point_and_does_not_repeat_it():
    strategy = LocalSearch("L-BFGS-B").fit(BOX)
    strategy.tell([[2.9, 3], [0.1, 0.3], [-2, 4]], [5, 1, 9])
    assert 1e-12 < np.abs(strategy.ask() - [0.1, 0.3]).max() < 1e-6


def test_a_better_point_from_elsewhere_revives_it():
    strategy = LocalSearch().fit(BOX)
    assert len(drive(strategy, bowl, 200)) < 200
    assert strategy.n_starts_ == 1
    strategy.tell([-1.5, 3.5], -1)
    assert np.abs(strategy.ask() - [-1.5, 3.5]).max() < 0.6
    assert strategy.n_starts_ == 2


@pytest.mark.parametrize("method", ["COBYQA", "Nelder-Mead", "L-BFGS-B", "COBYLA"])
def test_copies_and_closed_searches_go_on_alike(method):
    problem, strategy = Rosenbrock(2), LocalSearch(method).fit(BOX)
    drive(strategy, problem, 12)
    out = strategy.ask()
    twins = [pickle.loads(pickle.dumps(strategy)), copy.deepcopy(strategy)]
    strategy.tell(out, problem(out))
    expected = drive(strategy, problem, 10)
    for twin in twins:
        twin.tell(out, problem(out))
        first = drive(twin, problem, 5)
        twin.close()
        np.testing.assert_array_equal([*first, *drive(twin, problem, 5)], expected)


def test_the_objective_may_use_cobyqa_too():
    def fun(x):
        optimize.minimize(bowl, x, method="COBYQA", options={"maxfev": 6})
        return bowl(x)

    assert minimize(fun, BOX, method=LocalSearch("COBYQA"), maxfev=15).fun < 1e-3


@pytest.mark.parametrize("ending", [None, RuntimeError, KeyboardInterrupt])
def test_the_thread_ends_with_the_run(ending, no_thread_is_left):
    seen = []

    def fun(x):
        seen.append(threads() - no_thread_is_left)
        if ending and len(seen) == 9:
            raise ending
        return bowl(x)

    def run():
        nested = Chain([Portfolio([LocalSearch("Nelder-Mead"), RandomSearch()])])
        return minimize(fun, BOX, method=nested, maxfev=9, on_error="raise")

    with pytest.raises(ending) if ending else nullcontext() as kept:
        run()
    assert ending is None or kept.value.result.nfev >= 8  # the traceback holds the strategy
    assert seen[-1]
    assert threads() <= no_thread_is_left


def test_other_workers_get_other_points():
    strategy = LocalSearch(random_state=0).fit(BOX, n_workers=3)
    for _ in range(30):
        X = strategy.ask(3)
        strategy.tell(X, [bowl(x) for x in X])
        if strategy.trials_.best.value < 1e-9:
            break
    assert strategy.trials_.best.value < 1e-9


def test_failures_are_stepped_round():
    def fun(x):
        return None if x[1] > 1.4 or x[0] > 1.6 else bowl(x)

    strategy = LocalSearch("Nelder-Mead", random_state=0).fit(BOX)
    drive(strategy, fun, 200)
    assert np.isnan(strategy.trials_.values).any()
    assert strategy.trials_.best.value < 1e-7


def test_integers_and_choices_stay():
    space = {"a": Real(1e-3, 10, log=True), "n": Integer(1, 9), "c": Categorical(["x", "y", "z"])}
    start = {"a": 3.0, "n": 2, "c": "z"}
    result = minimize(lambda p: np.log(p["a"]) ** 2, space, x0=start, method=LocalSearch())
    assert result.x == {**start, "a": pytest.approx(1, abs=1e-4)}
    only = minimize(sum, [Integer(0, 9)], method=LocalSearch())
    assert "no real variable" in only.message


@pytest.mark.parametrize("method", ["COBYQA", "SLSQP", "Nelder-Mead"])
@pytest.mark.parametrize("kind", ["expensive", "inequality", "equality"])
def test_constraints(method, kind):
    def fun(x):
        assert kind == "expensive" or x.sum() >= 3 - 1e-7
        return {"fun": x @ x, "violation": [3 - x.sum()] if kind == "expensive" else None}

    cheap = optimize.LinearConstraint([1, 1], 3, 3 if kind == "equality" else np.inf)
    given = {} if kind == "expensive" else {"constraints": cheap}
    result = minimize(fun, BOX, method=LocalSearch(method), maxfev=300, on_error="raise", **given)
    assert result.success
    assert result.fun == pytest.approx(4.5, abs=1e-3)


def test_a_method_of_ones_own_and_its_error():
    def two_steps(fun, x0, **options):
        fun(x0 + 0.1)
        fun(x0 + 0.2)
        raise ZeroDivisionError("in the method")

    strategy = LocalSearch(two_steps).fit([(0, 10)])
    np.testing.assert_allclose(drive(strategy, sum, 3), [[5], [6], [7]])
    with pytest.raises(ZeroDivisionError, match="in the method"):
        strategy.ask()


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (LocalSearch("simplex"), "method must be"),
        (LocalSearch(options=3), "options must be"),
        (LocalSearch(tol=-1), "tol must be"),
        (LocalSearch("Nelder-Mead", options={"initial_simplex": [[0]]}), "initial_simplex"),
    ],
)
def test_bad_parameters(strategy, message):
    with pytest.raises((TypeError, ValueError), match=message):
        strategy.fit(BOX)
