"""Open bounds in every front that takes bounds. The search itself is tested elsewhere."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import OptimizeWarning
from sklearn.linear_model import Ridge

from skopt_async import Optimizer, Real, SurrogateSearchCV, least_squares, load, minimize
from skopt_async.designs import Sobol
from skopt_async.strategies import DYCORS, Auto, Chain, FixedPoints, Portfolio

pytestmark = pytest.mark.filterwarnings("error")
SAMPLE = Path(__file__).parents[1] / "state" / "checkpoint" / "version_4_open_bounds.jsonl"
SPACE = {"k": Real(0, None), "c": Real(None, None), "rate": Real(None, None, log=True)}
START = {"k": 3e-5, "c": 1, "rate": 0.1}
FAR = {"k": 2.0, "c": -1e6, "rate": 1e-9}


def bowl(x):
    return ((x - 1) ** 2).sum()


def never(x):
    pytest.fail("evaluated")


def test_an_optimizer_asks_the_start_first_and_can_be_pickled():
    optimizer = Optimizer(None, x0=[3, 3], x_scale=0.5, rng=0)
    assert optimizer.ask().tolist() == [3, 3]
    optimizer.tell([3, 3], 8)
    for _ in range(3):
        copy = pickle.loads(pickle.dumps(optimizer))
        points = optimizer.ask(3)
        assert_array_equal(copy.ask(3), points)
        optimizer.tell(points, [*map(bowl, points)])
    optimizer.tell([1e9, -1e9], -1)
    assert optimizer.result().x.tolist() == [1e9, -1e9]


def test_a_dict_as_the_start_names_the_variables():
    assert minimize(lambda x: x["a"], x0={"a": 2}, maxfev=1).x == {"a": 2}


def test_a_checkpoint_has_no_infinity_and_resumes_the_same_search(tmp_path):
    path = tmp_path / "run.jsonl"
    call = {"bounds": [(0, None), (None, None)], "x0": [3, 3], "rng": 0, "maxfev": 12}
    minimize(bowl, **call, checkpoint=path, callback=lambda x, convergence: convergence > 0.6)
    header = json.loads(path.read_text().splitlines()[0], parse_constant=pytest.fail)
    assert header["version"] == 4
    assert [(each["low"], each["high"]) for each in header["space"]] == [(0, None), (None, None)]
    resumed = minimize(bowl, **call, checkpoint=path)
    assert_array_equal(resumed.history.X, minimize(bowl, **call).history.X)
    assert_array_equal(load(path).history.X, resumed.history.X)
    with pytest.raises(ValueError, match="another space"):
        minimize(never, [(0, 9), (None, None)], x0=[3, 3], checkpoint=path)


def test_the_sample_opens_and_resumes(tmp_path):
    assert (load(SAMPLE).x, load(SAMPLE).fun) == (FAR, 1.5)
    path = shutil.copy(SAMPLE, tmp_path)
    result = minimize(lambda x: 9, SPACE, x0=START, maxfev=6, checkpoint=path)
    assert (result.x, result.nfev) == (FAR, 6)


def test_warm_starts_keep_results_that_are_far_from_the_start(tmp_path):
    earlier = load(SAMPLE)
    table = pd.DataFrame(earlier.history.to_dict())
    table.to_csv(tmp_path / "run.csv", index=False)
    for source in (earlier, SAMPLE, table, tmp_path / "run.csv"):
        result = minimize(lambda x: 9, SPACE, x0=START, warm_start=source, maxfev=2, rng=0)
        assert (result.x, len(result.history)) == (FAR, 5)
    outside = {"k": [-1, 1], "c": [0, 0], "rate": [1, -1], "fun": [0, 0]}
    with pytest.warns(UserWarning, match="none can be the answer"):
        assert minimize(lambda x: 9, SPACE, x0=START, warm_start=outside, maxfev=4).fun == 9


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: minimize(never, [(0, None)]), r"bounds\[0\].*needs a start"),
        (lambda: minimize(never, None), "give bounds, a start x0"),
        (lambda: minimize(never, [(0, 1)], x_scale=1), "needs x0"),
        (lambda: least_squares(never), "give bounds, a start x0"),
        (lambda: least_squares(never, bounds=(0, np.inf)), "needs a start"),
        (lambda: Optimizer(SPACE), r"bounds\['k'\].*needs a start"),
        (lambda: Auto().fit([(0, None)]), "finite bounds here"),
        (
            lambda: SurrogateSearchCV(Ridge(), {"alpha": Real(0, None)}).fit(np.eye(9), range(9)),
            r"param_distributions\['alpha'\].*open bound",
        ),
    ],
)
def test_an_open_bound_needs_a_start(call, text):
    with pytest.raises(ValueError, match=text):
        call()


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("ei", "ExpectedImprovement"),
        ("random", "RandomSearch"),
        (Sobol(8), "Sobol"),
        (Chain([Auto(), Portfolio([DYCORS(), Auto()])]), "DYCORS"),
    ],
)
def test_a_method_that_needs_a_box_says_so(method, name, tmp_path):
    with pytest.raises(ValueError, match=f"{name} searches a whole box.*variable 'k'"):
        minimize(never, SPACE, x0=START, method=method, checkpoint=tmp_path / "run.jsonl")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("composite", [Chain, Portfolio])
def test_fixed_points_may_lie_anywhere(composite):
    points = [[1e9, 0], [2e9, 0], [-7, 1e-9]]
    result = minimize(bowl, [3, 3], method=composite([FixedPoints(points), Auto()]), maxfev=10)
    assert all(point in result.history.X.tolist() for point in points)


@pytest.mark.parametrize("bounds", [None, (0, np.inf), (0, None), ([0, -np.inf], np.inf)])
@pytest.mark.parametrize("x_scale", ["jac", [1, 2]])
def test_least_squares_needs_no_bounds(bounds, x_scale):
    result = least_squares(lambda x: x - 1, [3, 3], bounds=bounds, x_scale=x_scale, max_nfev=3)
    assert result.history[0].x.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("call", "text"),
    [
        ({"x0": 3}, ": ftol. The run ends once it has converged"),
        ({"bounds": (0, 5), "absolute_sigma": True}, ": ftol. The run ends once it has converged"),
        ({"bounds": (0, 5), "x0": 3, "x_scale": 2}, ": ftol. The budget in force is max_nfev=200"),
        ({"bounds": (0, 5), "x_scale": 2}, ": ftol, x_scale. The budget in force is max_nfev=200"),
    ],
)
def test_only_a_new_call_of_least_squares_stops_itself(call, text):
    with pytest.warns(OptimizeWarning, match=text):
        least_squares(lambda x: x - 1, ftol=1, callback=lambda x: True, **call)
