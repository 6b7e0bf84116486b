"""What every strategy and design must do. A newly exported one is included by itself."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skopt_async import Categorical, Integer, Optimizer, Real, SearchExhausted, designs, strategies
from skopt_async.strategies import Strategy
from skopt_async.strategies._methods import METHODS

BOX = [(-2.0, 3.0), (0.0, 1.0)]
ARGUMENTS = {
    "Chain": {"strategies": ["random", "dycors"], "budgets": [4, None]},
    "Portfolio": {"strategies": ["dycors", "gutmann"]},
}
# FixedPoints belongs to one space, and has tests of its own.
LEFT_OUT = (Strategy, designs.Design, strategies.FixedPoints)
EXPORTED = [getattr(module, name) for module in (strategies, designs) for name in module.__all__]
ALL = [
    kind(**ARGUMENTS.get(kind.__name__, {}))
    for kind in dict.fromkeys([*EXPORTED, *METHODS.values()])
    if issubclass(kind, Strategy) and kind not in LEFT_OUT
] + [strategies.SRBF(candidates="uniform", n_candidates=500)]
ENDING = (designs.Design, strategies.LocalSearch)
SEARCHING = [each for each in ALL if not isinstance(each, (*ENDING, strategies.RandomSearch))]


def name(strategy):
    return type(strategy).__name__ + "-uniform" * (getattr(strategy, "candidates", 0) == "uniform")


@pytest.fixture(params=ALL, ids=name)
def strategy(request):
    instance = clone(request.param).set_params(random_state=0)
    yield instance
    instance.close()


def bowl(x):
    return float((x[0] - 0.7) ** 2 + 3 * (x[1] - 0.4) ** 2)


def run(strategy, fun, n, workers=1):
    """Evaluate `n` points, with results out of order; only what is meant to end may end sooner."""
    asked, running = [], []
    while len(asked) < n or running:
        try:
            while len(asked) < n and len(running) < workers:
                running.append(strategy.ask())
                asked.append(running[-1])
        except SearchExhausted:
            assert asked and (isinstance(strategy, ENDING) or len(asked) == strategy.space_.size)
            n = len(asked)
        if running:
            x = running.pop(len(asked) % len(running))
            strategy.tell(x, fun(x))
    return asked


def assert_distinct_and_inside(points, bounds=BOX):
    points, (low, high) = np.array(points), np.transpose(bounds)
    assert len(np.unique(points, axis=0)) == len(points)
    assert ((low <= points) & (points <= high)).all()


def test_is_an_estimator(strategy):
    with pytest.raises(NotFittedError):
        strategy.ask()
    before, names = repr(strategy), set(vars(strategy))
    assert names == set(strategy.get_params(deep=False))
    assert strategy.fit(BOX) is strategy
    strategy.ask(2)
    assert repr(strategy) == repr(clone(strategy)) == before
    assert all(key.startswith("_") or key.endswith("_") for key in set(vars(strategy)) - names)


def test_the_seed_alone_decides_and_survives_pickling(strategy):
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first = run(strategy.fit(BOX, maxfev=12), bowl, 9)
    copy = pickle.loads(pickle.dumps(strategy))
    if not isinstance(strategy, ENDING):
        assert_array_equal(run(copy, bowl, 2), run(strategy, bowl, 2))
    copy.close()

    def bowl_while_looking(x):
        strategy.recommend()
        return bowl(x)

    assert_array_equal(run(strategy.fit(BOX, maxfev=12), bowl_while_looking, 9), first)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


def test_never_waits_for_a_result(strategy):
    points = strategy.fit(BOX, maxfev=10).ask(200)
    assert len(points) == 200 or isinstance(strategy, designs.Design)
    assert_distinct_and_inside(points)


@pytest.mark.parametrize(
    "fun",
    [lambda x: 1.0, np.sum, lambda x: 1e300 * bowl(x), lambda x: 1e-200 * bowl(x), lambda x: None],
    ids=["constant", "corner", "huge", "tiny", "failing"],
)
@pytest.mark.filterwarnings("error")
def test_awkward_values_repeat_no_point(strategy, fun):
    assert_distinct_and_inside(run(strategy.fit(BOX, maxfev=8, n_workers=2), fun, 11, workers=2))


def test_awkward_bounds(strategy):
    bounds = [(1, 1 + 1e-12), (5, 5), (-1e15, 1e15)]
    assert_distinct_and_inside(run(strategy.fit(bounds), lambda x: abs(x[2]), 9), bounds)


def test_a_batch_does_not_depend_on_the_order_of_its_results(strategy):
    def batches(step):
        strategy.fit(BOX, maxfev=12, batch_size=3)
        for _ in range(1 if isinstance(strategy, designs.Design) else 3):
            for x in strategy.ask(3)[::step]:
                strategy.tell(x, bowl(x))
        return strategy.ask()

    assert_array_equal(batches(1), batches(-1))


def test_mixed_variables_come_back_as_given(strategy):
    choices = [None, (1, 2), "c"]
    space = {"rate": Real(1e-4, 1, log=True), "n": Integer(2, 11, step=3), "kind": choices}
    strategy.fit(space, maxfev=12)
    for x in run(strategy, lambda x: x["rate"] * x["n"] + (x["kind"] is None), 12):
        assert 1e-4 <= x["rate"] <= 1
        assert type(x["n"]) is int and x["n"] in (2, 5, 8, 11)
        assert any(x["kind"] is choice for choice in choices)


def test_a_finite_space_is_used_up_once(strategy):
    if isinstance(strategy, strategies.LocalSearch):
        strategy.fit([Integer(0, 3), Integer(0, 2)])
    else:
        strategy.fit([Integer(0, 3), Categorical([0, 1, 2])])
    points = [tuple(x) for x in run(strategy, sum, 20, workers=2)]
    assert len(set(points)) == len(points)
    assert len(points) == 12 or isinstance(strategy, ENDING)


def test_cheap_constraints_hold(strategy):
    weights = LinearConstraint(np.ones(3), 1, 1)
    ball = NonlinearConstraint(lambda x: x @ x, 0, 0.5)
    strategy.fit([(0, 1)] * 3, constraints=[weights, ball], maxfev=10)
    points = np.array(run(strategy, bowl, 10))
    assert np.abs(points.sum(axis=1) - 1).max() <= 1e-8
    assert (points**2).sum(axis=1).max() <= 0.5 + 1e-6


def test_recommends_the_best_feasible_result_whoever_asked_for_it(strategy):
    def fun(x):
        return None if x[1] > 0.8 else {"fun": bowl(x), "violation": [x[0] - 0.5]}

    strategy.fit(BOX, maxfev=10).tell([0.5, 0.4], fun([0.5, 0.4]))
    points = run(strategy, fun, 10, workers=2)
    assert_distinct_and_inside([*points, [0.5, 0.4]])
    assert strategy.recommend()[1] == bowl([0.5, 0.4])


def test_goes_on_after_cancelled_points(strategy):
    with Optimizer(BOX, method=strategy, n_workers=2) as optimizer:
        for turn in range(4 if isinstance(strategy, ENDING) else 10):
            x = optimizer.ask()
            optimizer.cancel(x) if turn % 4 == 3 else optimizer.tell(x, bowl(x))
        assert not optimizer.pending
        assert optimizer.result().fun == np.nanmin(optimizer.history.y)


def test_noise_is_accepted(strategy):
    rng = np.random.default_rng(0)
    points = run(strategy.fit(BOX, noisy=True), lambda x: bowl(x) + rng.normal(0, 0.1), 10)
    trial, estimate = strategy.recommend()
    x = strategy.space_.decode(trial.u)
    assert np.abs(np.array(points) - x).max(axis=1).min() < 1e-12
    assert abs(estimate - bowl(x)) < 1


@pytest.mark.parametrize("searching", SEARCHING, ids=name)
def test_beats_chance(searching):
    """Of 30 random points, one would come this close in one run of twenty."""
    searching = clone(searching).set_params(random_state=0)
    run(searching.fit(BOX, maxfev=30, n_workers=2), bowl, 30, workers=2)
    assert searching.recommend()[1] < 0.005


@pytest.mark.filterwarnings("error")
def test_a_point_has_only_the_variables_that_exist(strategy):
    space = {
        "kind": ["none", "one", "more"],
        "a": Real(0, 1, when={"kind": ["one", "more"]}),
        "n": Integer(1, 2, when={"kind": ["more"]}),
        "b": Real(0, 1, when={"n": [2]}),
    }
    points = run(strategy.fit(space, maxfev=16), lambda x: x.get("a", 1) + x.get("b", 0.5), 16, 2)
    for x in points:
        assert list(x) == list(space)[: {"none": 1, "one": 2}.get(x["kind"]) or 2 + x["n"]]
    assert len(set(map(str, points))) == len(points)


def test_a_finite_space_with_conditions_is_used_up_once(strategy):
    space = {"on": [False, True], "n": Integer(1, 5, when={"on": [True]})}
    points = [str(x) for x in run(strategy.fit(space), len, 10, workers=2)]
    assert len(set(points)) == len(points)
    assert len(points) == 6 or isinstance(strategy, ENDING)
