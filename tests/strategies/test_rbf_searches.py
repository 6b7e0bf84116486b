"""What the RBF strategies achieve through `minimize`."""

import numpy as np
import pytest

from skopt_async import Categorical, Integer, minimize, report
from skopt_async.problems import Ackley, Branin
from skopt_async.pruners import ThresholdPruner
from skopt_async.strategies import SRBF
from skopt_async.workers import SimulatedWorkers

METHODS = ["dycors", "srbf", "sop", "gutmann"]

pytestmark = pytest.mark.filterwarnings("ignore:.*NaN")


def uneven(n):
    clock = np.random.default_rng(0)
    return SimulatedWorkers(n, lambda x: 1 + clock.pareto(2.84))


def test_the_papers_example():
    f = Ackley(dim=10)
    options = {"method": "dycors", "maxfev": 500, "f_target": 0.29}
    best = [minimize(f, f.bounds, workers=uneven(4), rng=seed, **options).fun for seed in range(3)]
    assert np.median(best) < 0.3


@pytest.mark.parametrize("method", ["sop", "gutmann", SRBF(candidates="uniform")], ids=str)
@pytest.mark.parametrize(("workers", "batch_size"), [(1, None), (4, 4), (4, None)])
def test_branin(method, workers, batch_size):
    f = Branin()
    options = {"method": method, "maxfev": 80, "batch_size": batch_size}
    options["f_target"] = target = f.minimum + 0.02
    best = [minimize(f, f.bounds, workers=uneven(workers), rng=s, **options).fun for s in range(3)]
    assert np.median(best) <= target


@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_on_the_edge_of_a_failing_region(method):
    def fun(x):
        return np.nan if x[0] > 0.7 else ((x - [0.85, 0.4, 0.4]) ** 2).sum() - 0.15**2

    result = minimize(fun, [(0, 1)] * 3, method=method, maxfev=200, rng=0)
    assert np.isnan(result.history.y).sum() < 30
    assert result.fun < 0.005


def test_random_failures_do_not_stall_the_search():
    luck = np.random.default_rng(0)

    def fun(x):
        return np.nan if luck.random() < 0.2 else ((x - 0.3) ** 2).sum()

    assert minimize(fun, [(0, 1)] * 8, method="dycors", maxfev=200, rng=0).fun < 1e-3


def test_pruned_points_steer_the_search_away():
    def fun(x):
        report(float(x[0] > 0.7))
        return ((x - [0.9, 0.4]) ** 2).sum()

    pruner = ThresholdPruner(upper=0.5)
    result = minimize(fun, [(0, 1)] * 2, method="dycors", maxfev=100, pruner=pruner, rng=0)
    assert 0 < sum(each.status == "pruned" for each in result.history) < 20
    assert 0.68 < result.x[0] <= 0.7


@pytest.mark.parametrize("method", METHODS)
def test_expensive_constraints_from_no_feasible_point(method):
    def fun(x):
        return {"fun": x.sum(), "violation": [((x - 0.7) ** 2).sum() - 0.1**2, 0.68 - x[0]]}

    result = minimize(fun, [(0, 1)] * 3, method=method, maxfev=100, rng=0)
    assert all(each.violation.max() > 0 for each in result.history[:8])
    assert result.maxcv == 0
    assert result.fun == pytest.approx(2.08 - np.sqrt(2 * (0.1**2 - 0.02**2)), abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_integers_and_choices(method):
    def fun(x):
        return (x[0] - 0.3) ** 2 + (x[1] - 13) ** 2 / 100 + {"a": 1, "b": 2, "c": 0, "d": 3}[x[2]]

    space = [(0, 1), Integer(0, 20), Categorical(list("abcd"))]
    result = minimize(fun, space, method=method, maxfev=80, rng=0)
    assert list(result.x[1:]) == [13, "c"] and result.fun < 0.005


@pytest.mark.parametrize("method", METHODS)
def test_under_noise_the_answer_is_an_estimate_and_not_the_luckiest_draw(method):
    noise = np.random.default_rng(0)

    def bowl(x):
        return 4 * ((x - 0.3) ** 2).sum()

    options = {"method": method, "maxfev": 120, "noisy": True, "rng": 0}
    result = minimize(lambda x: bowl(x) + noise.normal(0, 0.2), [(0, 1)] * 2, **options)
    assert bowl(result.x) < 0.05
    assert abs(result.fun - bowl(result.x)) < 0.12 < -result.history.y.min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("error")
def test_values_at_the_limit_of_floats(method):
    result = minimize(lambda x: 1.7e308 * x[0], [(-1, 1)] * 2, method=method, maxfev=25, rng=0)
    assert result.fun < -1.6e308
