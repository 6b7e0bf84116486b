"""Each evaluation says what chose its point."""

import math

import pytest

from skopt_async import Optimizer, load, minimize
from skopt_async.designs import Sobol
from skopt_async.strategies import Chain

BOX = [(0, 1), (0, 1)]


def bowl(x):
    return ((x - 0.3) ** 2).sum()


def sources(result):
    return [each.proposed_by for each in result.history]


def test_it_names_the_start_the_design_and_the_member(tmp_path):
    method = Chain([Sobol(2), "random"])
    result = minimize(bowl, BOX, method=method, x0=[0, 0], maxfev=4, checkpoint=tmp_path / "run")
    assert sources(result) == ["x0", "design", "design", "RandomSearch"]
    assert sources(load(tmp_path / "run")) == sources(result)
    assert result.history.to_dict()["proposed_by"] == sources(result)


@pytest.mark.filterwarnings("ignore:Evaluation")
def test_a_retry_keeps_the_source_of_its_point():
    result = minimize(lambda x: math.nan, BOX, x0=[0, 0], maxfev=3, retries=1)
    assert sources(result) == ["x0", "x0", "design"]


@pytest.mark.filterwarnings("error")
def test_results_from_elsewhere_have_none():
    table = minimize(bowl, BOX, maxfev=2).history.to_dict()
    optimizer = Optimizer(BOX, warm_start=table)
    optimizer.tell([0.1, 0.1], 1.0)
    assert sources(optimizer) == [None] * 3
