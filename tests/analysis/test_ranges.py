"""The ranges that stand in for open bounds."""

import numpy as np
import pytest

from skopt_async import Optimizer, Real
from skopt_async.analysis import importance, surrogate
from skopt_async.analysis._run import within_space

NEAR = [[3, 3], [3.3, 3], [3, 3.3], *np.random.default_rng(0).uniform(0, 3, (20, 2))]
FAR = [[10.0**power, -(7.0**power)] for power in range(2, 30)]


def told(fun, points, bounds=None, **options):
    optimizer = Optimizer(bounds, x0=points[0], **options)
    for x in points:
        optimizer.tell(x, fun(x))
    return optimizer.result()


def bowl(x):
    return 3 * (x[0] - 1) ** 2 + (x[1] - 1) ** 2


@pytest.mark.filterwarnings("error")
def test_far_points_do_not_spoil_the_model():
    model = surrogate(told(bowl, NEAR + FAR, [(0, None), (None, None)]))
    assert model.predict([2, 2]) == pytest.approx(4, rel=0.01)
    assert model.encoding.low[0] == 0
    assert importance(model)["x0"] > 0.7


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda x: -bowl(x), {"maximize": True}),
        (lambda x: {"fun": x[1], "violation": -x[1]}, {}),
        (lambda x: None if x[0] > 3 else [bowl(x), bowl(x[::-1]) + x[0]], {"n_objectives": 2}),
    ],
)
def test_the_range_follows_what_is_good(fun, options):
    history, encoding = within_space(told(fun, NEAR + FAR, **options).history)
    assert len(history) == len(NEAR)
    assert (encoding.high - encoding.low < 10).all()


def test_a_far_answer_is_within_the_range():
    history, _ = within_space(told(lambda x: x[1], NEAR + FAR[:1]).history)
    assert FAR[0] in history.X.tolist()


@pytest.mark.parametrize("value", [1, None])
def test_a_log_variable_and_one_that_never_existed(value):
    bounds = {"on": [True, False], "rate": Real(None, None, log=True)}
    bounds["gain"] = Real(5, None, when={"on": True})
    optimizer = Optimizer(bounds, x0={"on": True, "rate": 1e-9, "gain": 6})
    optimizer.tell({"on": False, "rate": 1e-9}, value)
    history, encoding = within_space(optimizer.history)
    assert len(history) == 1
    assert 0 < encoding.low[1] < 1e-9 < encoding.high[1] < 1e-8
    assert encoding.low[2] == 5 < encoding.high[2] < np.inf
