"""Several objectives, as a user of `minimize` and `Optimizer` meets them."""

import pickle
import shutil
import sys
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skopt_async import Command, Optimizer, Real, SearchExhausted, least_squares, load, minimize
from skopt_async.designs import LatinHypercube
from skopt_async.pruners import MedianPruner
from skopt_async.strategies import Auto, Chain, Portfolio, RandomSearch

BOX = [(0, 1), (0, 1)]


def two(x):
    return x[0], (1 - x[0]) ** 2 + (x[1] - 0.3) ** 2


def run(fun=two, **options):
    return minimize(fun, BOX, **{"n_objectives": 2, "maxfev": 10, "rng": 0} | options)


def told(results, **options):
    optimizer = Optimizer([(0, 1)], **{"n_objectives": 2, "method": "random", "rng": 0} | options)
    for result in results:
        optimizer.tell(optimizer.ask(), result)
    return optimizer


def ids(history):
    return [each.id for each in history]


@given(st.data(), st.lists(st.booleans(), min_size=2, max_size=6))
def test_the_front_is_the_feasible_results_that_none_dominates(data, flags):
    values = st.lists(st.integers(0, 3), min_size=len(flags), max_size=len(flags))
    rows = data.draw(st.lists(st.tuples(values, st.integers(-1, 1)), min_size=1, max_size=12))
    results = [{"fun": y, "violation": [violation]} for y, violation in rows]
    result = told([None, *results], n_objectives=len(flags), maximize=flags).result()
    assert_array_equal(result.history.y, [[np.nan] * len(flags), *(y for y, _ in rows)])
    feasible = np.flatnonzero([violation <= 0 for _, violation in rows]) + 1
    assert result.success == bool(len(feasible))
    if not len(feasible):
        assert (result.pareto.y.shape, result.maxcv, result.status) == ((0, len(flags)), 1, 1)
        return
    kept = moocore.is_nondominated(result.history.y[feasible], maximise=flags, keep_weakly=True)
    assert ids(result.pareto) == feasible[kept].tolist()
    assert any(e.x == result.x and (e.fun == result.fun).all() for e in result.pareto)


def test_the_answer_is_balanced_on_any_scale_and_within_the_reference_point():
    front = np.array([[0, 10], [1, 6], [4, 4], [7, 1], [10, 0]]) * [1e-9, 1e300]
    assert_array_equal(told(front).result().fun, front[2])
    assert_array_equal(told(front, reference_point=[5e-9, 2e301]).result().fun, front[1])
    assert "within reference_point" in told(front, reference_point=[-1, 0]).result().message


def test_a_result_without_values_has_the_same_shapes():
    result = told([]).result()
    assert result.x is None and np.isnan(result.fun).tolist() == [True, True]
    assert result.history.y.shape == result.pareto.y.shape == (0, 2)


@pytest.mark.parametrize(
    "returned", [(1, 2), [1.0, np.float32(2)], np.array([[1], [2]]), pd.Series([1, 2], ["a", "b"])]
)
def test_forms_of_a_result(returned):
    assert told([returned, {"fun": returned}]).history.y.tolist() == [[1, 2]] * 2


@pytest.mark.parametrize("returned", [None, np.nan, np.inf, (1, np.nan), (None, 2), [1, -np.inf]])
def test_one_missing_value_fails_the_evaluation(returned):
    (evaluation,) = told([returned]).history
    assert evaluation.status == "failed" and np.isnan(evaluation.fun).tolist() == [True, True]


@pytest.mark.parametrize(
    "returned", [1.0, (1, 2, 3), (1, [2, 3]), ("1", "2"), {1, 2}, {"residuals": [1, 2]}, (1, 2j)]
)
def test_another_shape_is_a_bug(returned):
    with pytest.raises(ValueError, match="n_objectives=2") as caught:
        run(lambda x: returned)
    assert caught.value.result.nfev == 1


class Greedy(RandomSearch):
    pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_objectives": 7}, "n_objectives must be at most 6"),
        ({"n_objectives": 0}, "n_objectives"),
        ({"maximize": [True] * 3}, "maximize has 3 flags"),
        ({"reference_point": [1]}, "reference_point must be 2"),
        ({"reference_point": [1, np.nan]}, "reference_point must be 2"),
        ({"reference_point": [1], "n_objectives": 1}, "reference_point is for several"),
        ({"f_target": 0}, "f_target cannot"),
        ({"pruner": MedianPruner()}, "pruner cannot"),
        ({"jac": True}, "jac cannot"),
        ({"callback": lambda x, f, context: None}, "callback cannot"),
        ({"patience": 3, "min_gain": [1, 2, 3]}, "min_gain"),
        ({"method": "dycors"}, "DYCORS.*n_objectives=2"),
        ({"method": Chain(["random", "ei"])}, "ExpectedImprovement"),
        ({"method": Greedy()}, "Greedy"),
    ],
)
def test_refused_before_any_evaluation_or_file(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(pytest.fail, checkpoint=tmp_path / "run.jsonl", **options)
    assert not list(tmp_path.iterdir())


def test_a_fit_has_one_objective():
    with pytest.raises(TypeError, match="n_objectives"):
        least_squares(pytest.fail, [0.5], bounds=(0, 1), n_objectives=2)


def test_methods_that_serve():
    assert_array_equal(run(method=Auto()).history.X, run().history.X)
    for method in (Chain([LatinHypercube(4), "auto"]), Portfolio([Auto(), "random"])):
        assert run(method=method).nfev == 10


def test_directions_change_only_the_signs():
    plain = run(reference_point=[1, 2])
    flipped = run(
        lambda x: np.multiply(two(x), [1, -1]), maximize=[False, True], reference_point=[1, -2]
    )
    assert_array_equal(flipped.history.y, plain.history.y * [1, -1])
    assert ids(flipped.pareto) == ids(plain.pareto)
    assert_array_equal(flipped.x, plain.x)


def test_callbacks_and_the_bar_show_the_front(capsys):
    sizes = []
    result = run(
        callback=lambda intermediate_result: sizes.append(len(intermediate_result.pareto)),
        disp=True,
    )
    assert (sizes[0], sizes[-1]) == (1, len(result.pareto))
    assert f"front={sizes[-1]}," in capsys.readouterr().err
    assert ids(pickle.loads(pickle.dumps(result)).pareto) == ids(result.pareto)


def test_patience_waits_for_a_step_beyond_the_front():
    optimizer = told([(0, 9), (9, 0), (9, 9), (5, 5), (4.5, 5)], patience=2, min_gain=[1, 0.1])
    optimizer.tell(optimizer.ask(), (5, 4.8))
    for result in [(4.5, 5), (-0.5, 20)]:
        optimizer.tell(optimizer.ask(), result)
    with pytest.raises(SearchExhausted, match="patience=2"):
        optimizer.ask()


def test_a_resumed_run_is_the_same_run(tmp_path):
    def stop(intermediate_result):
        return intermediate_result.nfev == 8

    run(checkpoint=(path := tmp_path / "run.jsonl"), callback=stop)
    whole = run()
    for result in (run(checkpoint=path), load(path)):
        assert_array_equal(result.history.y, whole.history.y)
        assert ids(result.pareto) == ids(whole.pareto)
        assert_array_equal(result.fun, whole.fun)
    with pytest.raises(ValueError, match="n_objectives=2"):
        run(checkpoint=path, n_objectives=1)
    with pytest.raises(ValueError, match=r"maximize=\[False, False\]"):
        run(checkpoint=path, maximize=[True, False])
    with pytest.warns(UserWarning, match="reference_point=None"):
        assert run(checkpoint=path, reference_point=[1, 1], maxfev=11).nfev == 11


def test_checkpoint_version_3(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "state/checkpoint/version_3.jsonl", tmp_path)
    options = {"n_objectives": 2, "maximize": [False, True], "reference_point": [9, 0]}
    with Optimizer({"width": Real(0, 1)}, checkpoint=path, **options) as optimizer:
        assert ids(optimizer.pending) == [6]
        for result in (load(path), optimizer.result()):
            assert (result.x, result.fun.tolist()) == ({"width": 0.2}, [2, 4])
            assert ids(result.pareto) == [0, 1, 3]


@pytest.mark.filterwarnings("ignore:Evaluation . failed", "error::UserWarning")
def test_warm_starts_of_every_kind(tmp_path):
    def fun(p):
        return np.nan if p["a"] > 0.8 else {"fun": two([*p.values()]), "violation": [0.2 - p["a"]]}

    space, path = {"a": (0, 1), "fun_1": (0, 1)}, tmp_path / "run.jsonl"
    first = minimize(fun, space, n_objectives=2, maxfev=8, checkpoint=path, rng=0)
    frame = pd.DataFrame(first.history.to_dict())
    assert_array_equal(
        frame[["x_fun_1", "fun_0", "fun_1"]], np.c_[first.history.X[:, 1], first.history.y]
    )
    frame.to_csv(tmp_path / "run.csv")
    listed = frame.drop(columns=["fun_0", "fun_1"]).assign(fun=first.history.y.tolist())
    for source in (first, path, frame, listed, tmp_path / "run.csv", [first, frame]):
        result = Optimizer(space, n_objectives=2, warm_start=source).result()
        assert_array_equal(result.history.y, first.history.y)
        assert (ids(result.pareto), result.nfev) == (ids(first.pareto), 0)
    narrower = Optimizer(space | {"a": (0.5, 1)}, n_objectives=2, warm_start=first).result()
    assert narrower.pareto.X[:, 0].min() >= 0.5 > first.pareto.X[:, 0].min()
    for source in (first, frame, listed):
        for count in (1, 3):
            with pytest.raises(ValueError, match="fun"):
                Optimizer(space, n_objectives=count, warm_start=source)
    with pytest.warns(UserWarning, match=r"maximize=\[False, False\]"):
        Optimizer(space, n_objectives=2, maximize=[False, True], warm_start=first)


def test_a_spreadsheet_with_a_column_per_objective(tmp_path):
    (path := tmp_path / "runs.csv").write_text("x0;Fun 2;Fun 1\n0,1;2,5;1\n0,2;#N/A;3\n")
    history = Optimizer([(0, 1)], n_objectives=2, warm_start=path).history
    assert_array_equal(history.y, [[1, 2.5], [np.nan, np.nan]])


def test_known_results_of_unknown_feasibility_leave_the_front():
    def fun(x):
        return {"fun": two(x), "violation": [-1]}

    assert ids(run(x0=[0.5, 0.5], y0=(-1, -1), maxfev=2).pareto) == [0]
    with pytest.warns(UserWarning, match="no violations"):
        result = run(fun, x0=[[0.1, 0.1], [0.2, 0.2]], y0=[(-9, 9), (-1, -1)], maxfev=8)
    assert min(ids(result.pareto)) >= 2


def printing(text, **options):
    return Command([sys.executable, "-S", "-c", f"print({text!r})"], **options)


@pytest.mark.parametrize(
    ("text", "parse"),
    [
        ("step 7\nmass {0} kg, area = 2.5D0 m^2\n", None),
        ("{0},2.5", None),
        ("cost {0}, error 2.5", None),
        ("{0}+2.5D+00", None),
        ("area 2.5\nmass {0}\ntook 3 s", [r"mass (\S+)", r"area (\S+)"]),
        ("{0} 2.5", lambda text: [float(each) for each in text.split()]),
    ],
)
def test_a_command_reads_a_value_per_objective(text, parse):
    result = run(printing(text, parse=parse), maxfev=1)
    assert result.fun.tolist() == [result.x[0], 2.5]


@pytest.mark.parametrize("text", ["7 1.5 2.5", "1.5\n2.5", "1,5 2,5", "1.5 NA 2.5", "7 1.5-2.5"])
def test_a_command_does_not_guess_which_numbers_are_the_values(text):
    with pytest.raises(ValueError, match="does not hold just 2 numbers"):
        run(printing(text, keep="none"), maxfev=1)


@pytest.mark.parametrize("text", ["7 n/a 2.5", "7,,2.5", "7; ?; 2.5", "step 7 mass=None cost=2.5"])
def test_a_command_notices_a_missing_value_between_the_numbers(text):
    with pytest.raises(ValueError, match="A field is empty"):
        run(printing(text, keep="none"), maxfev=1)


@pytest.mark.parametrize("text", ["step 7 mass=2.5 cost=", "7 2.5 n/a", "1.5 2.5 solver failed"])
def test_a_command_notices_a_missing_value_after_the_numbers(text):
    with pytest.raises(ValueError, match="The last field is empty"):
        run(printing(text, keep="none"), maxfev=1)


def test_a_command_needs_a_pattern_per_objective_and_keeps_only_failed_folders(tmp_path):
    with pytest.raises(ValueError, match="it has 1, and n_objectives=2"):
        run(printing("1 2", parse=r"(\S+)", workdir=tmp_path))
    run(printing("1 2", workdir=tmp_path), maxfev=1)
    assert not list(tmp_path.iterdir())
    with pytest.warns(RuntimeWarning, match="nan"):
        run(printing("1 NaN", workdir=tmp_path), maxfev=1)
    assert len(list(tmp_path.iterdir())) == 1
