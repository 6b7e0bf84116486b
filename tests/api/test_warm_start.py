"""A study survives change: earlier results come back by any route, and never mislead."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from skopt_async import Categorical, Integer, Optimizer, Real, load, minimize

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPACE = {"a": (0, 1), "n": Integer(1, 9), "kind": ["x", None, np.sqrt]}
CHOICES = ["x", "y", 1, 2.5, None, True, (1, 2), math.cos, lambda v: v, lambda v: -v]


def loss(p):
    return (p["a"] - 0.3) ** 2 + (p["n"] - 4) ** 2 / 20 + (p["kind"] is not None)


def bowl(x):
    return float(np.sum((np.asarray(x) - 0.3) ** 2))


def limited(x):
    return {"fun": x[0], "violation": [0.5 - x[0]]}


def frame(result):
    return pd.DataFrame(result.history.to_dict())


def to_csv(result, folder, **options):
    frame(result).to_csv(folder / "old.csv", **options)
    return folder / "old.csv"


ROUTES = {
    "result": lambda result, folder: result,
    "history": lambda result, folder: [result.history[:3], result.history[3:]],
    "checkpoint": lambda result, folder: folder / "old.jsonl",
    "loaded": lambda result, folder: load(folder / "old.jsonl"),
    "columns": lambda result, folder: result.history.to_dict(),
    "frame": lambda result, folder: frame(result),
    "csv": to_csv,
    "european": lambda *both: to_csv(*both, sep=";", decimal=",", encoding="utf-16", index=False),
    "read back": lambda *both: pd.read_csv(to_csv(*both)),
}


def variables(name):
    if name == "kind":
        picks = st.lists(st.sampled_from(range(len(CHOICES))), min_size=1, max_size=4, unique=True)
        return picks.map(lambda indices: Categorical([CHOICES[index] for index in indices]))
    ends = st.tuples(st.integers(1, 3), st.integers(3, 7))
    return st.one_of(
        st.builds(
            lambda e, log, step: Real(*e, log, step),
            ends,
            st.booleans(),
            st.sampled_from([None, None, 0.3]),
        ),
        st.builds(lambda e, step: Integer(*e, step=step), ends, st.integers(1, 2)),
    )


@st.composite
def changed_spaces(draw):
    """Draw a space, and another with some variables changed, moved, added or dropped."""
    names = draw(st.permutations(["a", "A", "id", "kind"]))
    old = {name: draw(variables(name)) for name in names[: draw(st.integers(2, 4))]}
    kept = draw(st.sampled_from([[*old]] * 6 + [[*old][1:], names]))
    return old, {
        name: old[name] if name in old and draw(st.booleans()) else draw(variables(name))
        for name in draw(st.permutations(kept))
    }


def value(p):
    kind = next((i for i, each in enumerate(CHOICES) if each is p.get("kind", 0)), -1)
    return math.sin(kind) + p.get("a", 2) - 1.5 * p.get("A", 2) + (p.get("id", 2) - 2) ** 2 / 7


def measured(p):
    return {"fun": value(p), "violation": [-3 - value(p)]}


def bare_if_feasible(p):
    return value(p) if value(p) >= -3 else measured(p)


def holds(variable, number):
    if isinstance(variable, Categorical):
        return any(number is each for each in variable.choices)
    steps = (number - variable.low) / variable.step if variable.step else 0
    return variable.low <= number <= variable.high and abs(steps - round(steps)) < 1e-9


@settings(max_examples=60)
@given(
    changed_spaces(),
    st.sampled_from([*ROUTES, "x0"]),
    st.sampled_from(
        [(value, value), (measured, measured), (value, measured), (bare_if_feasible,) * 2]
    ),
    st.booleans(),
    st.booleans(),
)
def test_the_answer_is_true_after_any_change(
    tmp_path_factory, spaces, route, funs, maximize, cheap
):
    folder, (before, after) = tmp_path_factory.mktemp("runs"), spaces
    old = minimize(
        funs[0], before, method="random", maxfev=9, rng=0, checkpoint=folder / "old.jsonl"
    )
    options = {"method": "random", "maxfev": 2, "rng": 1, "maximize": maximize}
    if route == "x0":
        options |= {"x0": old.history.X, "y0": old.history.y}
    else:
        options["warm_start"] = ROUTES[route](old, folder)
    if cheap:
        options["constraints"] = LinearConstraint([float(name == "A") for name in after], ub=4.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            new = minimize(funs[1], after, checkpoint=folder / "new.jsonl", **options)
        except ValueError as error:
            causes = "has no variable", "could be any of", "unclear which", "x0: "
            assert any(cause in str(error) for cause in causes)
            return event("refused")
    # Only a guess excuses a wrong answer; no other warning does.
    if any(
        cause in str(each.message)
        for each in caught
        for cause in ("taken for", "by position", "taken to be")
    ):
        return event("warned")
    assert new.fun == pytest.approx(value(new.x), rel=1e-9)
    assert list(new.x) == list(after)
    assert all(holds(after[name], new.x[name]) for name in after)
    assert not cheap or new.x.get("A", 0) <= 4.5 + 1e-6
    assert not new.success or funs[1] is value or value(new.x) >= -3
    assert (load(folder / "new.jsonl").fun, new.nfev <= 2) == (new.fun, True)


@pytest.mark.parametrize("route", ROUTES)
def test_everything_comes_along(tmp_path, route):
    def fun(p):
        if p["n"] == 9:
            return None
        return {"fun": loss(p), "violation": [p["a"] - 0.8, -1e-12], "note": "a,b\n;"}

    with pytest.warns(RuntimeWarning):
        old = minimize(
            fun, SPACE, method="random", maxfev=25, rng=0, checkpoint=tmp_path / "old.jsonl"
        )
    reordered = dict(reversed(SPACE.items()))
    new = Optimizer(reordered, warm_start=ROUTES[route](old, tmp_path)).result()
    assert (new.nfev, new.fun, new.x) == (0, pytest.approx(old.fun), pytest.approx(old.x))
    for ours, theirs in zip(new.history, old.history, strict=True):
        assert ours.x["kind"] is theirs.x["kind"]
        assert (ours.status, ours.info, ours.error) == (theirs.status, theirs.info, theirs.error)
        if theirs.status == "completed":
            np.testing.assert_allclose(ours.violation, theirs.violation, rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "dycors", "sop", "gutmann", "ei"])
def test_results_outside_the_bounds_inform_but_never_win(method):
    old = minimize(bowl, [(0, 1)] * 2, method="random", maxfev=40, rng=0)
    new = minimize(bowl, [(0.5, 1), (0, 1)], method=method, warm_start=old, maxfev=10, rng=0)
    assert (len(new.history), new.nfev) == (50, 10)
    assert new.x[0] >= 0.5 and 0.04 <= new.fun < 0.042


def test_the_model_sees_an_outside_result_where_it_was():
    table = {"a": [0.8, 50, 1.5, 1.5], "r": [1, 1, 0.01 / 10**0.5, -1], "fun": [1, 2, 3, 4]}
    with pytest.warns(UserWarning, match="None of the results"):
        optimizer = Optimizer({"a": (1, 2), "r": Real(0.01, 1, log=True)}, warm_start=table)
    points = optimizer._study.search.trials.points
    assert points == pytest.approx(np.array([[-0.2, 1], [0.5, -0.25]]))
    assert (len(optimizer.history), optimizer.result().x) == (4, None)


def test_a_choice_that_is_gone_stays_in_the_history_and_the_file(tmp_path):
    old = minimize(loss, SPACE, method="random", maxfev=12, rng=0)
    options = {"warm_start": old, "checkpoint": tmp_path / "new.jsonl", "rng": 0}
    narrow = SPACE | {"kind": ["x", "y"]}
    minimize(loss, narrow, maxfev=2, **options)
    new = minimize(loss, narrow, maxfev=4, **options)
    assert (len(new.history), new.fun > 1) == (16, True)
    assert Optimizer(SPACE, warm_start=tmp_path / "new.jsonl").result().x == old.x


def test_overlapping_sources_count_once():
    first = minimize(bowl, [(0, 1)], maxfev=5, rng=0)
    second = minimize(bowl, [(0, 1)], maxfev=5, warm_start=first, rng=0)
    assert len(Optimizer([(0, 1)], warm_start=[first, second, first]).history) == 10


def test_a_new_cheap_constraint_excludes_old_results():
    old = minimize(bowl, [(0, 1)] * 2, maxfev=20, rng=0)
    limit = LinearConstraint([1, 1], lb=1)
    new = minimize(bowl, [(0, 1)] * 2, constraints=limit, warm_start=old, maxfev=12, rng=0)
    assert new.fun == pytest.approx(0.08, abs=1e-3)


def test_a_new_variable_is_an_error_that_shows_the_cure(tmp_path):
    old = minimize(loss, SPACE, maxfev=5, rng=0)
    wider = SPACE | {"drop": (0, 1)}
    with pytest.raises(ValueError, match=r"no variable 'drop'.*table\['drop'\] = value"):
        minimize(loss, wider, warm_start=old, checkpoint=tmp_path / "new.jsonl")
    assert not (tmp_path / "new.jsonl").exists()
    assert Optimizer(wider, warm_start=frame(old).assign(drop=0.5)).result().fun == old.fun


def test_values_that_depend_on_a_dropped_variable_are_measured_again():
    old = minimize(loss, SPACE, maxfev=8, rng=0)
    with pytest.warns(UserWarning, match=r"depend on \['kind'\]"):
        optimizer = Optimizer({"n": SPACE["n"], "a": (0, 1)}, warm_start=old)
    assert len(optimizer.history) == 0
    assert optimizer.ask() == {"n": old.x["n"], "a": old.x["a"]}


def test_lambdas_are_told_apart_by_their_contents(tmp_path):
    def space(*powers):
        return {"map": [(lambda k: lambda v: v**k)(power) for power in powers], "a": (2, 3)}

    def fun(p):
        return p["map"](p["a"])

    minimize(fun, space(1, 2), method="random", maxfev=8, rng=0, checkpoint=tmp_path / "a.jsonl")
    new = Optimizer(space(2, 1), warm_start=tmp_path / "a.jsonl")
    assert all(each.fun == fun(each.x) for each in new.history)
    with pytest.raises(ValueError, match="could be any of 2 choices"):
        Optimizer(space(3, 4), warm_start=tmp_path / "a.jsonl")
    with pytest.warns(UserWarning, match="contents differ"):
        Optimizer(space(3), warm_start=tmp_path / "a.jsonl")


@pytest.mark.parametrize(
    ("given", "error"),
    [
        (3, TypeError),
        ([np.zeros((2, 2))], TypeError),
        ("nowhere.csv", FileNotFoundError),
        ({"x0": 1}, ValueError),
    ],
)
def test_what_is_no_source_is_refused(given, error):
    with pytest.raises(error, match="warm_start"):
        Optimizer([(0, 1)], warm_start=given)


class TestKnownResultsWithoutViolations:
    @pytest.mark.parametrize(
        "options", [{}, {"batch_size": 3}, {"noisy": True}, {"method": "dycors"}]
    )
    @pytest.mark.parametrize("route", ["result", "checkpoint", "csv"])
    def test_are_never_the_answer_nor_in_a_later_run(self, tmp_path, route, options):
        start = {"x0": [[0.1], [0.2]], "y0": [0.1, 0.2], "checkpoint": tmp_path / "old.jsonl"}
        with pytest.warns(UserWarning, match="2 known results have no violations"):
            old = minimize(limited, [(0, 1)], maxfev=12, rng=0, **start, **options)
        assert 0.5 <= old.x[0] == load(tmp_path / "old.jsonl").x[0] < 0.6
        with pytest.warns(UserWarning, match="2 known results have no violations"):
            new = Optimizer([(0, 2)], warm_start=ROUTES[route](old, tmp_path))
        assert new.result().x[0] >= 0.5

    def test_may_be_evaluated_again(self):
        with pytest.warns(UserWarning, match="no violations"):
            result = minimize(limited, [Integer(0, 3)], x0=[[0], [1]], y0=[0, 1], rng=0)
        assert (result.fun, result.nfev) == (1, 4)

    def test_are_feasible_beside_others_that_have_them(self):
        def fun(x):
            return x[0] if x[0] >= 0.5 else limited(x)

        old = minimize(fun, [(0, 1)], x0=[[0.5], [0.1]], maxfev=4, rng=0)
        assert old.fun == minimize(fun, [(0, 1)], warm_start=old, maxfev=3, rng=0).fun == 0.5

    def test_draw_a_warning_when_told(self):
        optimizer = Optimizer([(0, 1)], rng=0)
        optimizer.tell([0.1], 0.1)
        optimizer.tell(x := optimizer.ask(), limited(x))
        with pytest.warns(UserWarning, match="may be infeasible"):
            optimizer.result()


def test_a_bare_array_for_a_dict_space_warns():
    with pytest.warns(UserWarning, match="matched by position"):
        minimize(lambda p: 1, {"a": (0, 1), "b": (0, 1)}, x0=np.eye(2), y0=[1, 2], maxfev=1)


@pytest.mark.parametrize("route", ["result", "checkpoint"])
def test_a_run_in_the_other_direction_warns(tmp_path, route):
    old = minimize(bowl, [(0, 1)], maxfev=3, rng=0, checkpoint=tmp_path / "old.jsonl")
    with pytest.warns(UserWarning, match="run with maximize=False"):
        Optimizer([(0, 1)], maximize=True, warm_start=ROUTES[route](old, tmp_path))


class Plain:
    def __init__(self, size):
        self.size = size


class Terse(Plain):
    def __repr__(self):
        return "Terse()"


@pytest.mark.parametrize("kind", [Plain, Terse])
def test_objects_that_were_made_again_are_known_by_their_contents(kind):
    old = minimize(lambda p: p["m"].size, {"m": [kind(1), kind(2)]}, rng=0)
    new = Optimizer({"m": [kind(3), kind(2), kind(1)]}, warm_start=old)
    assert [each.x["m"].size for each in new.history] == old.history.y.tolist()
    assert new.result().fun == 1 and new.ask()["m"].size == 3


def test_an_object_that_only_prints_alike_is_not_taken_in_silence():
    old = minimize(lambda p: 1, {"m": [Terse(1)]})
    with pytest.warns(UserWarning, match="contents differ"):
        Optimizer({"m": [Terse(2), None]}, warm_start=old)
    with pytest.raises(ValueError, match="could be any of 2"):
        Optimizer({"m": [Terse(2), Terse(3)]}, warm_start=old)


@pytest.mark.parametrize("violation", [[math.inf, -1], [5, math.nan], [-1, math.nan]])
def test_a_violation_that_is_not_finite_is_a_failure(violation):
    table = {"x0": [0.1], "fun": [0], "violation": [violation]}
    assert Optimizer([(0, 1)], warm_start=table).history[0].status == "failed"


def test_an_empty_violation_is_feasible_only_if_that_is_the_tables_habit():
    table = {"x0": [0.1, 0.2], "fun": [0, 1]}
    assert Optimizer([(0, 1)], warm_start=table | {"violation": [None, 1]}).result().fun == 0
    with pytest.warns(UserWarning, match="no violations"):
        assert Optimizer([(0, 1)], warm_start=table | {"violation": [None, -1]}).result().fun == 1


def test_a_list_with_decimal_commas_is_refused(tmp_path):
    (tmp_path / "old.csv").write_text("x0;fun;violation\n0,1;2;[-0,5]\n")
    with pytest.raises(ValueError, match=r"row 2, column 'violation'.*may be decimal"):
        Optimizer([(0, 1)], warm_start=tmp_path / "old.csv")


def test_a_note_a_counter_and_a_dropped_variable_are_told_apart():
    old = minimize(lambda p: p["run"], {"a": (0, 1), "run": (0, 1)}, maxfev=4, rng=0)
    table, space = frame(old), {"a": (0, 1)}
    with pytest.warns(UserWarning, match=r"depend on \['run'\]"):
        assert not Optimizer(space, warm_start=table).history
    with pytest.warns(UserWarning, match=r"columns \['run'\] are not variables"):
        Optimizer(space, warm_start=table[["a", "run", "fun"]])
    assert Optimizer(space, warm_start=table[["a", "fun"]].assign(run=range(4))).history
    with pytest.warns(UserWarning, match=r"columns \['note'\] are not variables"):
        assert Optimizer(space | {"run": (0, 1)}, warm_start=table.assign(note="May")).history


def test_a_flag_in_another_language_warns():
    with pytest.warns(UserWarning, match="'WAHR' is none of the choices"):
        Optimizer({"on": [True, False]}, warm_start={"on": ["WAHR", True], "fun": [0, 1]})


def test_the_points_can_be_listed_after_a_choice_became_a_number():
    old = minimize(lambda p: 1, {"n": ["auto", 2, 4]}, rng=0)
    assert set(Optimizer({"n": Integer(1, 8)}, warm_start=old).history.X[:, 0]) == {"auto", 2, 4}


def test_single_precision_stays_on_the_grid_and_within_the_bounds():
    space, x = [Real(0, 1, step=0.05), (0, 0.1)], np.float32([0.15, 0.1])
    assert minimize(bowl, space, x0=[x], y0=[-1], maxfev=1).x.tolist() == [0.15, 0.1]
    optimizer = Optimizer(space)
    optimizer.tell(x, 1)
    assert optimizer.result().x[0] == 0.15


def test_a_result_that_no_model_uses_still_sets_the_length_of_violations(tmp_path):
    far = {"a": [50.0], "fun": [1.0], "violation": [[1, 2]]}
    with pytest.warns(UserWarning, match="None of the results"):
        optimizer = Optimizer({"a": (0, 1)}, warm_start=far, checkpoint=tmp_path / "run.jsonl")
    with optimizer, pytest.raises(ValueError, match="same length"):
        optimizer.tell(optimizer.ask(), {"fun": 1, "violation": [1, 2, 3]})
    assert len(optimizer.pending) == 1
    assert len(load(tmp_path / "run.jsonl").history) == 1


def test_several_objectives_take_a_table_that_also_has_residuals():
    table = {"a": [0.5], "fun_0": [1.0], "fun_1": [2.0], "residuals": [[3, 4]]}
    (known,) = Optimizer({"a": (0, 1)}, n_objectives=2, warm_start=table).history
    assert (known.fun.tolist(), known.residuals) == ([1, 2], None)
