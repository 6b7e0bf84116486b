"""Variables that exist only under a condition: ``when=``."""

import itertools
import json
import math
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from skopt_async import (
    Categorical,
    Command,
    Integer,
    Optimizer,
    Real,
    least_squares,
    load,
    minimize,
)
from skopt_async.space import Space
from skopt_async.strategies import FixedPoints

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TREE = {
    "degree": Integer(2, 4, when={"kernel": ["poly"]}),  # before its parent
    "kernel": ["linear", "rbf", "poly"],
    "gamma": Real(0.01, 1, log=True, when={"kernel": ["rbf", "poly"]}),
    "norm": Categorical([None, "l2"], when={"degree": [3, 4]}),
}


def loss(p):
    return p.get("gamma", 0.5) + p.get("degree", 3) / 10 + (p.get("norm", "l2") is None) / 7


def sample(space=TREE, **options):
    return minimize(loss, space, method="random", maxfev=20, rng=0, **options)


def frame(result):
    return pd.DataFrame(result.history.to_dict())


def existing(space, values):
    """Keep the variables that exist, straight from the definition."""

    def exists(name):
        when = space[name].when or {}
        return all(exists(parent) and values[parent] in when[parent] for parent in when)

    return {name: values[name] for name in space if exists(name)}


KINDS = [
    (["x", None, "z"], lambda when: Categorical(["x", None, "z"], when=when)),
    ([1, 3], lambda when: Integer(1, 3, step=2, when=when)),
    ([0.1, 0.2, 0.3], lambda when: Real(0.1, 0.3, log=True, step=0.1, when=when)),
    (["only"], lambda when: Categorical(["only"], when=when)),
]


@st.composite
def finite_spaces(draw):
    """Draw variables in any order, each with up to two parents, and the points that they make."""
    space, values = {}, {}
    for name in "abcde"[: draw(st.integers(2, 5))]:
        parents = draw(st.lists(st.sampled_from([*space]), max_size=2)) if space else []
        when = {p: draw(st.lists(st.sampled_from(values[p]), min_size=1)) for p in parents}
        values[name], make = draw(st.sampled_from(KINDS))
        space[name] = make(when)
    space = {name: space[name] for name in draw(st.permutations([*space]))}
    every = (dict(zip(values, each, strict=True)) for each in itertools.product(*values.values()))
    return space, list({str(x): x for x in (existing(space, each) for each in every)}.values())


@settings(max_examples=20)
@given(finite_spaces())
def test_every_point_is_tried_once_and_comes_back_by_every_route(tmp_path_factory, drawn):
    (space, points), folder = drawn, tmp_path_factory.mktemp("runs")
    if set().union(*points) != set(space):
        with pytest.raises(ValueError, match="can never exist"):
            Space(space)
        return
    assume(len(points) < 40)
    assert Space(space).size == len(points)
    result = minimize(points.index, space, method="random", rng=0, checkpoint=folder / "run.jsonl")
    tried = [each.x for each in result.history]
    assert sorted(map(str, tried)) == sorted(map(str, points)) and result.x == points[0]
    frame(result).to_csv(folder / "run.csv")
    tables = frame(result), folder / "run.csv", pd.read_csv(folder / "run.csv")
    for source in (result, folder / "run.jsonl", *tables):
        again = Optimizer(dict(reversed(space.items())), warm_start=source)
        assert [each.x for each in again.history] == tried
    again = Optimizer(space, checkpoint=folder / "run.jsonl", method="random")
    again.close()
    assert [each.x for each in again.history] == tried


def test_points_that_differ_only_in_inactive_coordinates_are_one():
    space, rng = Space(TREE), np.random.default_rng(0)
    U = rng.random((50, 4))
    U[:, 1] = 0.1
    for same in (space.snap(U), space.repair(U), space.embed(U)):
        assert (same == same[0]).all()
    assert space.decode(U[0]) == {"kernel": "linear"}
    assert (space.encode({"kernel": "linear", "gamma": 0.2}) == space.snap(U[0])).all()


def test_many_switches_are_counted_exactly():
    space = {f"on{i}": [False, True] for i in range(200)}
    space |= {f"n{i}": Integer(1, 2, when={f"on{i}": [True]}) for i in range(200)}
    assert Space(space).size == 3**200


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"b": Real(0, 1, when={"A": ["x"]})}, r"bounds\['b'\].*'A', which is none of"),
        ({"b": Real(0, 1, when={"a": ["w"]})}, "'w' is not one of"),
        ({"b": Real(0, 1, when={"n": [2]})}, "2 is not one of its values"),
        ({"b": Real(0, 1, when={"n": [7]})}, "7 is not one of its values"),
        ({"b": Real(0, 1, when={"r": [0]})}, "'r', but that is continuous"),
        ({"b": Integer(0, 1, when={"b": [0]})}, "cycle: 'b' needs 'b'"),
        ({"b": Integer(0, 1, when={"c": [0]}), "c": Integer(0, 1, when={"b": [0]})}, "cycle"),
        (
            {"b": Integer(0, 1, when={"a": "x"}), "c": Real(0, 1, when={"b": 0, "a": "y"})},
            r"bounds\['c'\] can never exist.*'a'",
        ),
    ],
)
def test_a_condition_that_makes_no_sense_is_refused(space, message):
    with pytest.raises(ValueError, match=message):
        Space({"a": ["x", "y"], "n": Integer(1, 5, step=2), "r": (0, 1)} | space)


def test_the_form_of_a_condition_is_checked():
    with pytest.raises(TypeError, match="when must be a dict"):
        Real(0, 1, when=lambda p: True)
    for values in ([], itertools.count()):
        with pytest.raises(ValueError, match="1 to 10000 values of 'a'"):
            Real(0, 1, when={"a": values})
    with pytest.raises(ValueError, match="must be a dict"):
        Space([Integer(0, 1), Real(0, 1, when={0: [1]})])
    with pytest.warns(UserWarning, match="just these two"):
        Real(0, 1, when={"a": (2, 5)})
    variable = Integer(0, 1, when={"a": range(2)})
    assert variable == eval(repr(variable)) != Integer(0, 1)
    whole = Space({"a": range(3), "b": Real(0, 1, when={"a": range(2)})}, integrality=True)
    assert whole.variables[1] == variable


def test_tell_and_x0_need_the_active_variables_and_ignore_the_others():
    optimizer = Optimizer(TREE, method=FixedPoints([{"kernel": "linear"}]))
    optimizer = pickle.loads(pickle.dumps(optimizer))
    optimizer.tell(optimizer.ask() | {"gamma": None, "degree": 99}, 1)
    assert (optimizer.pending, optimizer.result().x) == ([], {"kernel": "linear"})
    with pytest.raises(ValueError, match=r"'gamma'.*needs a value"):
        optimizer.tell({"kernel": "rbf"}, 1)
    with pytest.raises(ValueError, match="keys"):
        optimizer.tell({"kernel": "linear", "gama": 1}, 1)
    old = sample()
    for x0 in (old.history.X, frame(old)[list(TREE)], [each.x for each in old.history]):
        assert sample(x0=x0).history.y.tolist() == old.history.y.tolist()


def test_a_history_leaves_inactive_variables_empty():
    history = sample(x0={"kernel": "linear"}).history
    assert [history.to_dict()[name][0] for name in TREE] == [None, "linear", None, None]
    assert math.isnan(history.X[0, 0])


def test_a_checkpoint_knows_its_conditions(tmp_path):
    path = tmp_path / "run.jsonl"
    whole = minimize(loss, TREE, maxfev=12, rng=0, checkpoint=path)
    lines = path.read_text().splitlines(keepends=True)
    assert json.loads(lines[0])["version"] == 2
    path.write_text("".join(lines[:16]))
    same = TREE | {"gamma": Real(0.01, 1, log=True, when={"kernel": ("poly", "rbf")})}
    minimize(loss, same, maxfev=12, rng=0, checkpoint=path)
    assert [each.x for each in load(path).history] == [each.x for each in whole.history]
    for when in (None, {"kernel": ["rbf"]}):
        with pytest.raises(ValueError, match=r"'gamma'.*another condition"):
            sample(TREE | {"gamma": Real(0.01, 1, log=True, when=when)}, checkpoint=path)
    path.write_text(lines[0].replace('"variable": 1', '"variable": 9'))
    with pytest.raises(ValueError, match="damaged at line 1"):
        load(path)


@pytest.mark.parametrize("route", [lambda result: result, frame], ids=["result", "table"])
class TestWarmStart:
    def test_a_new_branch_needs_no_column(self, route):
        wider = TREE | {"kernel": [*TREE["kernel"], "new"], "c": Real(0, 1, when={"kernel": "new"})}
        assert Optimizer(wider, warm_start=route(sample())).result().x == sample().x

    def test_a_branch_that_is_gone_costs_only_its_own_results(self, route):
        narrow = {"kernel": ["linear", "rbf"], "gamma": Real(0.01, 1, when={"kernel": "rbf"})}
        kept = [each.x for each in sample().history if each.x["kernel"] != "poly"]
        assert [each.x for each in Optimizer(narrow, warm_start=route(sample())).history] == kept

    def test_a_parent_outside_its_bounds_is_never_the_answer(self, route):
        old = sample(x0={"kernel": "poly", "degree": 2, "gamma": 0.01})
        new = Optimizer(
            TREE | {"degree": Integer(3, 4, when={"kernel": "poly"})}, warm_start=route(old)
        )
        assert new.history[0].x == old.x != new.result().x

    def test_a_wider_condition_is_an_error(self, route):
        with pytest.raises(ValueError, match="'gamma'"):
            Optimizer(TREE | {"gamma": (0.01, 1)}, warm_start=route(sample()))

    def test_a_narrower_condition_warns(self, route):
        narrow = TREE | {"gamma": Real(0.01, 1, when={"kernel": ["rbf"]})}
        with pytest.warns(UserWarning, match=r"\['gamma'\] at points where their conditions"):
            assert len(Optimizer(narrow, warm_start=route(sample())).history) == 20


def test_results_that_had_a_dropped_variable_are_left_out():
    old, narrow = sample(), {name: TREE[name] for name in TREE if name != "norm"}
    with pytest.warns(UserWarning, match=r"depend on \['norm'\]"):
        new = Optimizer(narrow, warm_start=old)
    assert [each.x for each in new.history] == [e.x for e in old.history if "norm" not in e.x]


@pytest.mark.parametrize(("method", "low"), [("dycors", 0), ("auto", 1)])
def test_a_linear_constraint_counts_an_inactive_variable_as_zero(method, low):
    space = {"n": Integer(1, 3), "a": (0, 0.9), "b": Real(0.1, 9, when={"n": [2, 3]})}
    space["c"] = Real(0.1, 9, log=True, when={"n": [3]})
    constraints = [LinearConstraint([0, 1, 1, 1], low, 1)]
    constraints.append({"type": "ineq", "fun": lambda p: p["c"] - 0.2 if p["n"] == 3 else 1})
    options = {"method": method, "constraints": constraints, "maxfev": 16, "rng": 0}
    points = [each.x for each in minimize(lambda p: p["a"], space, **options).history]
    assert all(low - 1e-8 <= sum(x.values()) - x["n"] <= 1 + 1e-8 for x in points)
    assert all(x.get("c", 1) >= 0.2 for x in points)
    assert {x["n"] for x in points} == ({2, 3} if low else {1, 2, 3})


def test_a_finite_space_with_constraints_is_used_up():
    space = {"on": [False, True], "n": Integer(5, 90, when={"on": [True]})}
    for high, count in ((1, 1), (7, 4)):
        limit = LinearConstraint([0, 1], ub=high)
        assert minimize(lambda p: p.get("n", 0), space, constraints=limit, rng=0).nfev == count


def test_a_command_gets_a_valid_value_for_an_inactive_variable():
    space = {"on": [0, 1, 2], "a": Real(0, 8, when={"on": [2]}), "b": (0, 1)}
    program = Command([sys.executable, "-c", "print({on} + {a:.1f} + {2})"])
    x0 = [{"on": 1, "b": 0.25}, {"on": 2, "a": 7, "b": 0}]
    result = minimize(program, space, x0=x0, maxfev=2)
    assert (result.history.y.tolist(), result.x) == ([5.25, 9], x0[0])


def test_a_fit_picks_its_model():
    t = np.linspace(0, 1, 20)
    y = 0.7 * t + np.random.default_rng(0).normal(0, 0.01, 20)
    space = {"model": ["flat", "line"], "level": Real(0, 1, when={"model": ["flat"]})}
    space["slope"] = Real(0, 1, when={"model": ["line"]})

    def residuals(p):
        return p.get("level", 0) + p.get("slope", 0) * t - y

    fit = least_squares(residuals, None, bounds=space, max_nfev=30, rng=0)
    assert fit.x == {"model": "line", "slope": pytest.approx(t @ y / (t @ t), abs=1e-4)}
    assert fit.stderr["slope"] == pytest.approx(math.sqrt(2 * fit.cost / 19 / (t @ t)), rel=0.05)


def test_a_gradient_may_leave_out_the_inactive_variables():
    space = {"on": [True, False], "a": Real(0, 1, when={"on": True}), "b": (0, 1), "c": (0, 1)}

    def points(zeros):
        def fun(p):
            offsets = {name: p[name] - 0.3 for name in p if name != "on"}
            value = p["on"] + sum(each**4 for each in offsets.values())
            return value, zeros | {name: 4 * each**3 for name, each in offsets.items()}

        return [each.x for each in minimize(fun, space, jac=True, maxfev=12, rng=0).history]

    assert points({}) == points({"a": 0})
