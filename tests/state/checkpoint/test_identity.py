"""A checkpoint tells its space from another that is described alike."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from skopt_async import Categorical, Optimizer, Real, load, minimize

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Filter:
    def __init__(self, order):
        self.order = order


def scaled(factor):
    return lambda v: factor * v


def histogram(counts, low=0):
    return stats.rv_histogram((counts, [low, low + 0.5, low + 1]), density=False)


def start(path, variable):
    with Optimizer({"v": variable}, checkpoint=path, method="random", rng=0) as optimizer:
        for x in optimizer.ask(2 - len(optimizer.history)):
            optimizer.tell(x, 1)
        return optimizer.result()


def as_the_first_release_wrote(path):
    header, *lines = path.read_text().splitlines(keepends=True)
    header = {name: item for name, item in json.loads(header).items() if name != "contents"}
    path.write_text("".join([json.dumps(header) + "\n", *lines]))


@pytest.mark.parametrize(
    "make",
    [
        lambda k: histogram([1, 2], low=10 * k),
        lambda k: histogram([1, 2 + k]),
        lambda k: histogram([1, 2], low=k)(),
        lambda k: stats.rv_discrete(values=([1, 2, 3 + k], [0.2, 0.3, 0.5])),
        lambda k: [scaled(k), scaled(1 - k)],
    ],
)
def test_another_distribution_or_order_is_refused(tmp_path, make):
    start(path := tmp_path / "run.jsonl", make(0))
    assert start(path, make(0)).nfev == 2
    with pytest.raises(ValueError, match="another space"):
        start(path, make(1))


@pytest.mark.parametrize(
    "make",
    [
        scaled,
        Filter,
        lambda k: ("nested", Filter(k)),
        lambda k: functools.partial(map, scaled(k)),
        lambda k: np.eye(50)[25 + k].repeat(50),
        lambda k: (1, True)[k],
        lambda k: (1, 1.0)[k],
    ],
)
def test_a_choice_with_other_contents_is_warned_of(tmp_path, make):
    start(path := tmp_path / "run.jsonl", Categorical(["plain", make(0)]))
    assert start(path, Categorical(["plain", make(0)])).nfev == 2
    with pytest.warns(UserWarning, match="Variable 'v'"):
        start(path, Categorical(["plain", make(1)]))


def test_a_file_without_contents_warns_of_what_it_cannot_tell(tmp_path):
    for name, variable in {"named": [np.sqrt, abs], "lambdas": [scaled(1), scaled(2)]}.items():
        start(tmp_path / name, variable)
        as_the_first_release_wrote(tmp_path / name)
    assert start(tmp_path / "named", [np.sqrt, abs]).nfev == 2
    with pytest.warns(UserWarning, match="does not record enough"):
        assert start(tmp_path / "lambdas", [scaled(1), scaled(2)]).nfev == 2


def test_a_file_without_contents_gives_no_answer_outside_its_distribution(tmp_path):
    start(path := tmp_path / "run.jsonl", histogram([1, 2]))
    as_the_first_release_wrote(path)
    with pytest.warns(UserWarning, match="2 results.*outside"):
        result = minimize(lambda p: p["v"], {"v": histogram([1, 2], 10)}, maxfev=4, checkpoint=path)
    assert result.x["v"] >= 10


def test_version_2(tmp_path):
    path = shutil.copy(Path(__file__).with_name("version_2.jsonl"), tmp_path)
    space = {"dose": Real(0, 1, step=0.05), "shape": ["flat", abs]}
    with Optimizer(space, maximize=True, checkpoint=path) as optimizer:
        assert [each.id for each in optimizer.pending] == [5]
        for result in (load(path), optimizer.result()):
            assert (result.x, result.fun, result.nfev) == ({"dose": 0.15, "shape": "flat"}, 4, 1)
            assert result.history.y.tolist() == [9, 8, 4, 7, 3]
            assert result.history[1].x["shape"] == "round"
