"""The default method finds what matters: choices, branches, the few variables and their scales."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from scipy.stats import multivariate_normal

from skopt_async import Categorical, Integer, Optimizer, Real, minimize
from skopt_async.space import Space
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.surrogates._local_model import LocalModel
from skopt_async.workers import SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("ignore:.*fail")


def test_a_steep_better_choice_beats_a_flat_one():
    def loss(p):
        if p["kind"] == "flat":
            return 2 + 0.1 * (p["a"] - 0.4) ** 2
        return 1 + 25 * ((p["b"] - 0.15) ** 2 + (p["c"] - 0.85) ** 2)

    space = {"kind": ["flat", "steep"], "a": (0, 1), "b": (0, 1), "c": (0, 1)}
    runs = [minimize(loss, space, maxfev=45, f_target=1.5, rng=seed) for seed in range(8)]
    assert sum(run.x["kind"] == "steep" for run in runs) >= 7


def test_a_choice_added_to_a_warm_start_is_tried_at_the_best_point():
    def loss(p):
        return {"old": 1, "other": 2, "new": 0}[p["kind"]] + (p["a"] - 0.3) ** 2

    old = minimize(loss, {"kind": ["old", "other"], "a": (0, 1)}, maxfev=25, rng=0)
    space = {"kind": ["old", "other", "new"], "a": (0, 1)}
    result = minimize(loss, space, warm_start=old, maxfev=2, rng=0)
    assert result.x == {"kind": "new", "a": old.x["a"]}


def test_a_choice_that_has_only_failed_elsewhere_is_tried_at_the_best_point():
    def loss(p):
        return np.nan if p["a"] > 0.6 else (p["kind"] != "c") + (p["a"] - 0.3) ** 2

    known = [{"kind": "c", "a": a} for a in (0.65, 0.7, 0.8, 0.9)]
    known += [{"kind": kind, "a": a} for kind in "ab" for a in (0.1, 0.3, 0.5)]
    space = {"kind": list("abc"), "a": (0, 1)}
    result = minimize(loss, space, x0=known, y0=[loss(p) for p in known], maxfev=2, rng=0)
    assert result.fun == pytest.approx(0)


@pytest.mark.parametrize("workers", [1, 4])
def test_the_best_branch_of_a_tree_is_found_and_solved(workers):
    space = {
        "top": ["left", "right"],
        "below": Categorical(["near", "far"], when={"top": ["right"]}),
        "shared": (0, 1),
        "a": Real(0, 1, when={"top": ["left"]}),
        "b": Real(0, 1, when={"below": ["near"]}),
        "c": Real(0, 1, when={"below": ["far"]}),
    }

    def loss(p):
        if "c" in p:  # worse than the others nearly everywhere
            return 60 * (p["c"] - 0.93) ** 2 + (p["shared"] - 0.2) ** 2
        return 0.3 + (p.get("a", p.get("b")) - 0.5) ** 2 + (p["shared"] - 0.2) ** 2

    team = SimulatedWorkers(workers)
    assert minimize(loss, space, maxfev=90, f_target=1e-4, workers=team, rng=0).fun < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_each_of_many_branches_is_tried(seed):
    space = {"kind": Categorical(range(12))}
    space |= {f"x{kind}": Real(0, 1, when={"kind": [kind]}) for kind in range(12)}
    result = minimize(lambda p: sum(p.values()), space, maxfev=20, rng=seed)
    assert {each.x["kind"] for each in result.history} == set(range(12))


def test_many_values_with_the_same_variables_are_one_branch():
    space = {"kind": Categorical(range(100)), "a": (0, 1), "b": Real(0, 1, when={"kind": [70]})}
    result = minimize(lambda p: (p["a"] - 0.3) ** 2 + p.get("b", 2), space, maxfev=30, rng=0)
    assert result.fun < 1e-3


def test_each_value_of_a_parent_on_a_log_scale_is_tried():
    space = {"n": Integer(1, 8, log=True), "a": Real(0, 1, when={"n": range(2, 9)})}
    result = minimize(lambda p: (p["n"] != 8) + p.get("a", 1), space, maxfev=15, rng=0)
    assert {each.x["n"] for each in result.history} == set(range(1, 9))


def test_a_choice_below_a_wide_integer_is_tried_once_it_exists():
    def loss(p):
        return (p["a"] - 0.3) ** 2 + {"b": 1, "e": 0}.get(p.get("kind"), 2)

    # The middle choice has the coordinate of one that does not exist.
    kind = Categorical(list("acbde"), when={"n": [20]})
    optimizer = Optimizer({"n": Integer(1, 20), "kind": kind, "a": (0, 1)}, rng=0)
    for a in np.linspace(0, 1, 11):
        optimizer.tell(point := {"n": 1, "a": a}, loss(point))
    optimizer.ask()
    optimizer.tell({"n": 20, "kind": "b", "a": 0.3}, 1)
    assert optimizer.ask(4) == [{"n": 20, "kind": kind, "a": 0.3} for kind in "acde"]


def test_a_tree_with_bare_branches_is_searched_to_the_end():
    space = {"top": ["a", "b", "c"], "below": Categorical([1, 2], when={"top": ["b"]})}
    space["x"] = Real(0, 1, when={"below": [2]})
    result = minimize(
        lambda p: 0.01 if "x" not in p else (p["x"] - 0.9) ** 2, space, maxfev=30, rng=0
    )
    assert result.nfev == 30
    assert result.fun < 1e-5


@pytest.mark.parametrize("workers", [1, 4])
def test_three_variables_are_found_among_eighty(workers):
    def hidden(x):
        return rosen(x[[7, 41, 66]]) + 1e-6 * np.mean(x**2)

    team = SimulatedWorkers(workers)
    result = minimize(hidden, [(-2, 2)] * 80, maxfev=300, f_target=1e-3, workers=team, rng=0)
    assert result.fun < 1e-3


def test_an_idle_variable_is_freed_where_it_matters():
    def hidden(x):  # x[5] acts only near the best x[0], where screening has not been
        gap = (x[0] - 0.37) ** 2
        return gap + max(1e-4 - gap, 0) * ((x[5] - 0.8) ** 2 - 1) * 500

    result = minimize(hidden, [(0, 1)] * 20, maxfev=150, f_target=-0.049999, rng=0)
    assert result.x[5] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("workers", [1, 4])
def test_one_steep_variable_does_not_hide_the_others_for_good(workers):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(15, 15)))[0]

    def steep(x):  # the others interact, so a coordinate search alone would creep
        return 1e7 * (x[0] - 0.3) ** 2 + np.sum(
            ((x[1:] - 0.7) @ rotation) ** 2 * np.logspace(0, 2, 15)
        )

    team = SimulatedWorkers(workers)
    result = minimize(steep, [(-2, 2)] * 16, maxfev=400, f_target=0.01, workers=team, rng=0)
    assert result.fun < 0.01


def test_screening_is_soon_given_up_where_all_variables_matter():
    optimizer, target = Optimizer([(0, 1)] * 30, rng=0), np.linspace(0.1, 0.9, 30)
    for _ in range(45):
        x = optimizer.ask()
        optimizer.tell(x, np.sum((x - target) ** 2))
    # Its points are mixtures of two, so their coordinates repeat.
    X = optimizer.result().history.X
    assert 3 <= np.sum(np.isclose(X[33:], X[32]).any(axis=1)) <= 9


def test_log_scales_are_learned():
    def product(x):  # a narrow valley, which is straight only in the logarithms
        logs = np.log(x / [0.6, 3.0, 1.5])
        return 1e3 * logs.sum() ** 2 + logs @ logs

    runs = [
        minimize(product, [(0.1, 10)] * 3, maxfev=120, f_target=0.1, rng=seed) for seed in range(5)
    ]
    assert np.median([run.fun for run in runs]) < 0.1


@pytest.mark.parametrize("constraints", [(), {"type": "ineq", "fun": lambda x: x @ x - 0.05}])
def test_in_two_variables_a_model_searches_the_whole_box(constraints):
    def well(x):  # a wide basin, and in a corner a deeper one to which no line or slope leads
        return -np.exp(-np.sum((x - 0.45) ** 2) / 0.1) - 2 * np.exp(
            -np.sum((x - 0.97) ** 2) / 0.004
        )

    result = minimize(well, [(0, 1)] * 2, constraints=constraints, maxfev=120, f_target=-1.9, rng=0)
    assert result.fun < -1.9


@given(st.floats(-7, 7), st.lists(st.floats(0, 1), min_size=2, max_size=2, unique=True))
def test_a_learned_scale_rises_from_end_to_end_and_can_be_undone(bend, coordinates):
    subspace = Subspace(Space([(0, 1)]))
    subspace.bends[:] = bend
    U = np.array([0, *sorted(coordinates), 1])[:, None]
    W = subspace.warp(U)
    assert (np.diff(W, axis=0) >= 0).all()
    assert_allclose(W[[0, -1], 0], [0, 1], atol=1e-12)
    assert_allclose(subspace.unwarp(W), U, atol=1e-12)


def test_the_score_is_the_gradient_of_the_likelihood():
    rng = np.random.default_rng(0)
    X, moves = rng.random((15, 2)), rng.standard_normal((15, 2))
    y = np.sin(9 * X[:, 0]) + 9 * np.sum((X - X[0]) ** 2, axis=1)
    model = LocalModel(np.ones(2), noisy=True)
    model.fit(X, y, X[0], steps=3)
    fit = model.posterior

    def log_likelihood(t):
        Z = model.frame(X + moves * t)
        covariance = fit.deviation**2 * (fit.kernel.between(Z, Z)[0] + fit.nugget * np.eye(15))
        mean = fit.level + fit.bowl * np.sum(Z**2, axis=1)
        return multivariate_normal.logpdf(model.warp.apply(y), mean, covariance)

    expected = [(log_likelihood(t) - log_likelihood(-t)) / 2e-5 for t in 1e-5 * np.eye(2)]
    assert_allclose(model.score(np.arange(2), moves)[0], expected, rtol=0.02)


def test_past_the_limit_of_rotation_the_scales_are_still_learned(monkeypatch):
    monkeypatch.setattr("skopt_async.surrogates._local_model.MAX_TURNED", 3)
    X = np.random.default_rng(0).random((50, 4))
    model = LocalModel(np.ones(4), noisy=False)
    model.fit(X, (X - 0.5) ** 2 @ [1, 1, 100, 1], X[0], steps=40)
    assert np.count_nonzero(model.metric) == 4
    assert model.metric[2, 2] > 3 * np.delete(model.metric.diagonal(), 2).max()


@pytest.mark.filterwarnings("error:overflow")
def test_choices_whose_values_span_all_floats_cause_no_overflow():
    def loss(p):
        return p["sign"] * 1e308 * (1.5 - p["a"] / 2)

    space = {"sign": Categorical([1, -1]), "a": (0, 1)}
    assert minimize(loss, space, maxfev=12, rng=0).x["sign"] == -1
