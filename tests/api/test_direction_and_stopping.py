"""`maximize`, `patience`, and results that are told at another point."""

import json

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from skopt_async import Integer, Optimizer, SearchExhausted, load, minimize, report
from skopt_async.pruners import MedianPruner
from skopt_async.strategies import RandomSearch
from skopt_async.workers import SimulatedWorkers

BOX = [(0, 1)] * 2


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


def scripted(values):
    values = iter(values)
    return lambda x: next(values)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "dycors", "batch_size": 3},
        {"noisy": True},
        {"pruner": MedianPruner(2), "method": "random"},
        {"f_target": 0.01},
        {"patience": 3, "min_gain": 0.01},
    ],
)
def test_maximizing_mirrors_minimizing(tmp_path, options):
    def run(sign):
        def fun(x):
            report(sign * bowl(x))
            return {"fun": sign * bowl(x), "violation": [x[0] - 0.9]}

        seen, path = [], tmp_path / f"{sign}.jsonl"
        result = minimize(
            fun,
            BOX,
            maximize=sign < 0,
            maxfev=20,
            rng=0,
            checkpoint=path,
            callback=[
                lambda intermediate_result: seen.append(intermediate_result.fun),
                lambda x, f, context: seen.append(f),
            ],
            **options | ({"f_target": sign * 0.01} if "f_target" in options else {}),
        )
        reports = [value for each in result.history for _, value in each.reports]
        values = [result.fun, load(path).fun, *result.history.y, *seen, *reports]
        return result.history.X, sign * np.array(values), result.success

    for low, high in zip(run(1), run(-1), strict=True):
        np.testing.assert_array_equal(low, high)


def test_a_least_value_is_no_target_for_a_maximum():
    with pytest.raises(TypeError, match="give f_target"):
        minimize(bowl, BOX, maximize=True, f_min=0)


def test_a_strategy_always_minimizes():
    seen = []

    class Watching(RandomSearch):
        def observe(self, trial):
            seen.append((trial.value, trial.reports))

    minimize(lambda x: report(2) or 3, BOX, method=Watching(), maximize=True, maxfev=1)
    assert seen == [(-3, [(0, -2)])]


@pytest.mark.parametrize("first", [True, False])
def test_the_other_direction_is_refused_on_resuming(tmp_path, first):
    path = tmp_path / "run.jsonl"
    minimize(bowl, BOX, maximize=first, maxfev=3, checkpoint=path)
    assert json.loads(path.read_text().splitlines()[0])["version"] == 1 + first
    with pytest.raises(ValueError, match=f"maximize={first}"):
        Optimizer(BOX, maximize=not first, checkpoint=path)
    assert minimize(bowl, BOX, maximize=[first], maxfev=5, checkpoint=path).nfev == 5


@pytest.mark.parametrize(
    "options",
    [
        {"maximize": "min"},
        {"maximize": [True, False]},
        {"patience": 0},
        {"min_gain": 1},
        {"min_gain": -1, "patience": 1},
    ],
)
def test_bad_arguments_are_named(options):
    for make in (lambda: minimize(bowl, BOX, **options), lambda: Optimizer(BOX, **options)):
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            make()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([5, 4, 4, 6, 4], {}),
        ([5, 6, None, 4, 7, None, 8], {}),
        ([5, 4.6, 4.2, 3.8, 3.7, 3.6, 2.8], {"min_gain": 1}),
        ([*[{"fun": 0, "violation": [1]}] * 5, 3, 3, 3, 3], {}),
        ([5, 6, 7, 8, 9, 4, 5, 5, 5, 5, 5, 5], {"batch_size": 6}),
        ([5, 5, 5], {"x0": [[0, 0], [0, 1], [1, 1], [1, 0]], "y0": [1, 2, 3, 4]}),
    ],
)
def test_patience_counts_evaluations_without_a_gain(values, options):
    result = minimize(
        scripted(values + [9] * 30), BOX, patience=3, method="random", rng=0, **options
    )
    assert (result.nfev, result.success, result.status) == (len(values), True, 0)
    assert "patience=3" in result.message


def test_running_evaluations_finish_and_a_late_gain_revives_the_search():
    workers = SimulatedWorkers(2, duration=scripted([10] + [1] * 20))
    result = minimize(scripted([0] + [1] * 20), BOX, patience=2, workers=workers, rng=0)
    assert result.history.y.tolist() == [1, 1, 1, 0, 1, 1]


def test_patience_in_an_optimizer_and_across_a_resume(tmp_path):
    options = {"patience": 2, "checkpoint": tmp_path / "run.jsonl"}
    for value in (1, 2, 3):
        with Optimizer(BOX, **options) as optimizer:
            optimizer.tell(optimizer.ask(), value)
    with Optimizer(BOX, **options) as optimizer, pytest.raises(SearchExhausted, match="patience"):
        optimizer.ask()
    assert minimize(lambda x: 4, BOX, **options | {"patience": 4}).nfev == 5


def test_an_evaluation_is_settled_at_the_point_that_was_run(tmp_path):
    options = {"constraints": LinearConstraint([1, 1], ub=1.5), "checkpoint": tmp_path / "a.jsonl"}
    with Optimizer(BOX, **options) as optimizer:
        optimizer.ask(4)
        optimizer.tell([0.25, 0.5], 3, id=2)
        optimizer.tell([[1, 1], [0, 0.125]], [-1, 2], id=[0, 3])
    with Optimizer(BOX, **options) as resumed:
        for each in (optimizer, resumed):
            assert [evaluation.id for evaluation in each.pending] == [1]
            assert each.history.X.tolist() == [[0.25, 0.5], [1, 1], [0, 0.125]]
            assert (each.result().fun, each.result().nfev) == (2, 3)


def test_a_point_that_was_not_run_is_still_untried():
    optimizer = Optimizer([Integer(0, 1)])
    asked = optimizer.ask()
    optimizer.tell(1 - asked, 0, id=0)
    assert optimizer.ask() == asked
