import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from skopt_async import Integer, Optimizer, SearchExhausted, minimize

BOX = [(-1.0, 1.0)] * 2


def sphere(x):
    return float((x**2).sum())


def make(bounds=BOX, **options):
    return Optimizer(bounds, **{"method": "dycors", "rng": 0, **options})


def step(optimizer, n):
    for _ in range(n):
        optimizer.tell(x := optimizer.ask(), sphere(x))
    return optimizer.history.X


def test_ask_and_tell_is_minimize():
    expected = minimize(sphere, BOX, maxfev=20, rng=0)
    optimizer = make(method="auto", maxfev=20)
    np.testing.assert_array_equal(step(optimizer, 20), expected.history.X)
    result = optimizer.result()
    assert (result.fun, result.nfev, result.success) == (expected.fun, 20, True)
    step(optimizer, 3)
    assert (len(result.history), len(optimizer.history)) == (20, 23)


@pytest.mark.parametrize("method", ["auto", "dycors"])
def test_two_hundred_asks_before_the_first_tell(method):
    optimizer = make(method=method, maxfev=50)
    X = optimizer.ask(200)
    assert [each.id for each in optimizer.pending] == list(range(200))
    optimizer.tell(X[::-1], [sphere(x) for x in X[::-1]])
    assert [each.id for each in optimizer.history] == list(range(199, -1, -1))
    assert len(np.unique(step(optimizer, 3), axis=0)) == 203


def test_tell_by_id_and_points_never_asked():
    optimizer = make()
    X = optimizer.ask(4)
    optimizer.tell(y={"fun": 5, "note": "a"}, id=optimizer.pending[0].id)
    optimizer.tell(y=[None, 7], id=np.array([3, 1]))
    optimizer.tell([0, 0], -1)
    assert [(each.id, each.status) for each in optimizer.history] == [
        (0, "completed"),
        (3, "failed"),
        (1, "completed"),
        (4, "completed"),
    ]
    np.testing.assert_array_equal(optimizer.history.X[:3], X[[0, 3, 1]])
    assert optimizer.history[0].info == {"note": "a"}
    assert [each.id for each in optimizer.pending] == [2]
    assert (optimizer.result().fun, optimizer.result().nfev) == (-1, 4)


@pytest.mark.parametrize("form", ["{:.6g}", "{:.6f}", "{:.5e}"])
def test_a_point_that_went_through_text_settles_its_ask(form):
    optimizer = make(method="random")
    printed = [[float(form.format(value)) for value in x] for x in optimizer.ask(3)]
    optimizer.tell(printed, [1, 2, 3])
    assert optimizer.pending == []
    assert optimizer.history.X.tolist() == printed


@pytest.mark.parametrize(
    "tell",
    [
        lambda opt, X: opt.tell(X, [1]),
        lambda opt, X: opt.tell(X, [1, "2"]),
        lambda opt, X: opt.tell(X[0], [1, 2]),
        lambda opt, X: opt.tell([X[0], [9, 9]], [1, 2]),
        lambda opt, X: opt.tell([X[0], [0, np.nan]], [1, 2]),
        lambda opt, X: opt.tell(X, [{"fun": 1, "violation": [1] * n} for n in (1, 2)]),
        lambda opt, X: opt.tell(X[0]),
        lambda opt, X: opt.tell(y=1),
        lambda opt, X: opt.tell(X, 1, id=0),
        lambda opt, X: opt.tell([X[0], [9, 9]], [1, 2], id=[0, 1]),
        lambda opt, X: opt.cancel(X[0], id=0),
        lambda opt, X: opt.tell(y=[1, 2], id=[0, 7]),
        lambda opt, X: opt.tell(y=[1, 2], id=[0, 0]),
        lambda opt, X: opt.tell(y=1, id=[0, 1]),
        lambda opt, X: opt.tell(y=1, id="0"),
        lambda opt, X: opt.cancel([X[0], [0.123, 0]]),
        lambda opt, X: opt.ask(-1),
    ],
)
def test_a_bad_call_changes_nothing(tell):
    optimizer = make()
    X = optimizer.ask(2)
    before = pickle.dumps(optimizer)
    with pytest.raises((ValueError, TypeError)):
        tell(optimizer, X)
    assert pickle.dumps(optimizer) == before


def test_cancel_gives_a_point_back():
    optimizer = make([Integer(0, 2)])
    X = optimizer.ask(5)
    assert sorted(X.ravel()) == [0, 1, 2]
    with pytest.raises(SearchExhausted):
        optimizer.ask()
    optimizer.cancel(X[1])
    assert optimizer.ask() == X[1]
    optimizer.cancel(id=[0, 2])
    assert [each.status for each in optimizer.history] == ["cancelled"] * 3
    assert (optimizer.result().nfev, optimizer.result().success) == (0, False)


def test_a_told_point_that_breaks_a_constraint_is_not_the_answer():
    optimizer = make(constraints=LinearConstraint([[1, 1]], ub=0))
    optimizer.tell([[1, 1], [-1, 0]], [-9, 3])
    assert optimizer.result().fun == 3


def test_half_a_batch_is_in_the_result():
    optimizer = make(batch_size=3)
    optimizer.tell(optimizer.ask(3)[1], 4)
    assert optimizer.result().fun == 4


@pytest.mark.parametrize("method", ["auto", "dycors"])
def test_a_pickled_optimizer_goes_on_alike(method):
    with make(method=method) as optimizer:
        step(optimizer, 12)
        optimizer.ask()
        copy = pickle.loads(pickle.dumps(optimizer))
        assert copy.pending[0].id == 12
        np.testing.assert_array_equal(step(copy, 5), step(optimizer, 5))
