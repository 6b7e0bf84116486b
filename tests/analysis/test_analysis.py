import math
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from skopt_async import Fidelity, Integer, Optimizer, Real, minimize
from skopt_async.analysis import importance, surrogate
from skopt_async.analysis._process import Basis, Process, negative_log_likelihood

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = np.array([8, 4, 2, 1, 0])


def quadratic(x):
    return WEIGHTS @ (x - 0.3) ** 2


def run_at(points, fun, bounds=None, **options):
    optimizer = Optimizer(bounds or [(0, 1)] * len(points[0]), method="random", **options)
    for x in points:
        optimizer.tell(x, fun(x))
    return optimizer.result()


def random_run(fun, bounds, count, **options):
    with Optimizer(bounds, method="random", rng=0, **options) as optimizer:
        for _ in range(count):
            optimizer.tell(x := optimizer.ask(), fun(x))
        return optimizer.result()


def uniform(count, dim, seed=0):
    return np.random.default_rng(seed).random((count, dim))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_ordinary_run_reveals_a_weighted_quadratic(sign):
    bounds = [(0, 1)] * 5
    result = minimize(lambda x: sign * quadratic(x), bounds, maxfev=100, maximize=sign < 0, rng=0)
    model, X = surrogate(result), uniform(50, 5)
    assert model.score(X, [sign * quadratic(x) for x in X]) > 0.99
    assert model.cv_score_ > 0.9
    exact = dict(zip(["x0", "x1", "x2", "x3", "x4"], WEIGHTS**2 / sum(WEIGHTS**2), strict=True))
    assert importance(model) == pytest.approx(exact, abs=0.02)


def test_indices_count_interactions_and_intervals_cover_the_truth():
    def ishigami(x):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    model = surrogate(random_run(ishigami, [(-np.pi, np.pi)] * 3, 120))
    assert [*importance(model).values()] == pytest.approx([0.558, 0.442, 0.244], abs=0.05)
    X = np.pi * (2 * uniform(300, 3, seed=1) - 1)
    mean, std = model.predict(X, return_std=True)
    assert np.mean(np.abs(mean - ishigami(X.T)) < 2 * std) > 0.85
    assert np.median(std) < 0.5


def test_a_mixed_space_with_failures_from_its_checkpoint(tmp_path):
    def fun(p):
        value = math.log10(p["rate"]) + p["n"] / 2 + {"a": 0, "b": 2, None: 1}[p["kind"]]
        return None if p["n"] == 3 else value

    bounds = {"rate": Real(1e-4, 1, log=True), "n": Integer(1, 5), "kind": ["a", "b", None]}
    result = random_run(fun, bounds | {"fixed": (2, 2)}, 40, checkpoint=tmp_path / "run.jsonl")
    variances = {"rate": 16 / 12, "n": 2 / 4, "kind": 2 / 3, "fixed": 0}
    exact = {name: each / sum(variances.values()) for name, each in variances.items()}
    assert importance(tmp_path / "run.jsonl") == pytest.approx(exact, abs=0.02)
    model = pickle.loads(pickle.dumps(surrogate(result)))
    point = {"rate": 0.01, "n": 4, "kind": "b", "fixed": 2}
    assert model.predict(point) == pytest.approx(2, abs=0.01)
    assert model.predict([point, point | {"kind": None}]) == pytest.approx([2, 1], abs=0.01)
    with pytest.raises(ValueError, match="'rate'"):
        model.predict(point | {"rate": 2})


def test_a_conditional_variable_counts_where_it_exists():
    bounds = {"on": [False, True], "a": Real(-1, 1, when={"on": [True]}), "b": stats.norm()}
    model = surrogate(random_run(lambda p: p.get("a", 0), bounds, 30))
    assert importance(model) == pytest.approx({"on": 0.5, "a": 1, "b": 0}, abs=0.02)
    assert model.predict({"on": False, "b": 0}) == pytest.approx(0, abs=0.01)


def test_values_that_span_decades_are_modelled_by_their_logarithm():
    model = surrogate(random_run(lambda x: 10 ** (3 * x[0] + x[1]), [(0, 1)] * 2, 40))
    assert model.predict([[0.2, 0.2], [0.8, 0.5]]) == pytest.approx([10**0.8, 10**2.9], rel=0.1)


def test_tight_clusters_do_not_flatter_a_model_of_nothing():
    points = np.repeat(uniform(15, 3), 8, axis=0) * 0.99 + uniform(120, 3, seed=1) / 1e3
    values = iter(np.repeat(np.random.default_rng(2).normal(size=15), 8))
    model = surrogate(run_at(points, lambda x: next(values)))
    assert model.cv_score_ < 0.3
    with pytest.warns(UserWarning, match="poor.*held-out"):
        importance(model)


def test_a_variable_that_was_never_varied_makes_a_poor_model():
    model = surrogate(run_at(uniform(20, 2) * [1, 0], lambda x: np.sin(4 * x[0]) + x[1]))
    assert model.cv_score_ > 0.9
    assert "unknown" in model.warning_


def test_a_penalty_is_left_out_with_a_warning():
    result = run_at(uniform(40, 5), lambda x: 1e9 if x[4] > 0.8 else quadratic(x))
    with pytest.warns(UserWarning, match=r"1e\+09 looks like a penalty"):
        assert importance(result)["x0"] == pytest.approx(64 / 85, abs=0.02)


def test_a_constant_and_a_single_variable():
    assert importance(run_at(uniform(10, 1), sum)) == pytest.approx({"x0": 1}, abs=0.01)
    assert importance(run_at(uniform(10, 2), lambda x: 0.1)) == {"x0": 0, "x1": 0}


def test_of_thousands_of_points_the_few_far_ones_are_kept():
    points = np.vstack([0.3 + uniform(4970, 5) / 1e3, uniform(30, 5)])
    optimizer = Optimizer([(0, 1)] * 5, method="random")
    optimizer.tell(points, [*map(quadratic, points)])
    assert surrogate(optimizer).predict(np.ones(5)) == pytest.approx(15 * 0.49, rel=0.01)


def test_one_of_several_objectives():
    result = random_run(lambda x: (x[0], x[1]), [(0, 1)] * 2, 12, n_objectives=2)
    assert importance(result, objective=1) == pytest.approx({"x0": 0, "x1": 1}, abs=0.01)
    for objective in (None, 2, "cost"):
        with pytest.raises(ValueError, match="objective"):
            surrogate(result, objective=objective)
    with pytest.raises(ValueError, match="model of objective 0"):
        importance(surrogate(result, objective=0), objective=1)


def test_low_fidelities_are_left_out(tmp_path):
    options = {"fidelity": Fidelity(1, 9), "maxcost": 150, "checkpoint": tmp_path / "run.jsonl"}
    result = minimize(lambda x, z: (x[0] - 0.3) ** 2 + 9 - z, [(0, 1)], rng=0, **options)
    assert min(each.fidelity for each in result.history) < 9
    assert surrogate(options["checkpoint"]).predict(result.x) == pytest.approx(0, abs=0.01)
    assert {each.fidelity for each in surrogate(result).history} == {9}


def test_too_little_or_too_much():
    with pytest.raises(ValueError, match="at least 2 completed"):
        surrogate(run_at([[0.5], [0.5]], sum))
    assert "too few" in surrogate(run_at([[0.2], [0.5]], sum)).warning_
    with pytest.raises(ValueError, match="at most 200 variables"):
        importance(run_at(uniform(2, 201), sum))
    with pytest.raises(TypeError, match="takes a result"):
        importance([1, 2])


def test_the_algebra_of_the_process():
    rng, U = np.random.default_rng(0), uniform(20, 3)
    U[:, 1], U[:3, 2] = rng.choice([0.2, 0.5, 0.8], 20), np.nan
    basis = Basis(U, np.array([False, True, False]))
    theta, y = rng.normal(size=16), rng.normal(size=20)

    def likelihood(theta):
        return negative_log_likelihood(theta, basis, basis.columns(U), y)

    expected = approx_fprime(theta, lambda theta: likelihood(theta)[0], 1e-6)
    assert likelihood(theta)[1] == pytest.approx(expected, abs=1e-4)
    mean, std = Process(basis, theta, U, y).held_out(np.arange(20) // 4)
    without = Process(basis, theta, U[4:], y[4:])
    assert mean[:4] == pytest.approx(without.mean(U[:4]))
    assert std[:4] ** 2 == pytest.approx(without.std(U[:4]) ** 2 + np.exp(theta[4]))
