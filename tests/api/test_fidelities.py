"""Runs in which the search chooses the fidelity too."""

import csv
import json
import math
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from skopt_async import (
    Categorical,
    Command,
    Fidelity,
    Integer,
    Optimizer,
    Real,
    SearchExhausted,
    load,
    minimize,
)
from skopt_async.pruners import MedianPruner
from skopt_async.strategies import Auto, Chain
from skopt_async.workers import SimulatedWorkers

BOX = [(0, 1), (0, 1)]
EPOCHS = Fidelity(1, 10)
GRIDS = Fidelity(levels=["coarse", "fine"])


def bowl(x, epochs):
    """The cheap values are all better than the true ones, and least elsewhere."""
    lack = 1 - epochs / 10
    return float(((x - 0.3 - 0.05 * lack) ** 2).sum() - lack)


def on_grid(x, grid):
    return bowl(x, 10 if grid == "fine" else 1)


def run(fun=bowl, bounds=BOX, **options):
    return minimize(fun, bounds, **{"fidelity": EPOCHS, "maxcost": 60, "rng": 0} | options)


def trace(result):
    return [(each.id, each.x.tolist(), each.fidelity, each.cost) for each in result.history]


def spent(result):
    return sum(each.cost for each in result.history)


@pytest.fixture(scope="module")
def earlier():
    return run()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_answer_is_the_true_optimum_at_full_fidelity(sign):
    result = run(lambda x, n: sign * bowl(x, n), maxcost=150, maximize=sign < 0)
    assert result.success
    assert result.fun == sign * bowl(result.x, 10)
    assert result.x == pytest.approx(0.3, abs=2e-3)
    assert {type(each.fidelity) for each in result.history} == {int}
    assert 140 < spent(result) <= 150
    assert "maxcost=150" in result.message


@settings(max_examples=12, deadline=None)
@given(
    maxcost=st.floats(10, 45),
    workers=st.integers(1, 6),
    batch_size=st.sampled_from([None, 3]),
    retries=st.integers(0, 2),
)
@pytest.mark.filterwarnings("ignore:Evaluation")
def test_maxcost_is_never_exceeded(maxcost, workers, batch_size, retries):
    calls = []

    def flaky(x, epochs):
        calls.append(epochs)
        return math.nan if len(calls) % 4 == 0 and epochs < 10 else bowl(x, epochs)

    options = {"workers": SimulatedWorkers(workers), "batch_size": batch_size, "retries": retries}
    result = run(flaky, maxcost=maxcost, **options)
    assert sum(calls) == spent(result) <= maxcost
    assert result.fun == bowl(result.x, 10)


def test_costs_add_up_as_they_were_typed():
    fidelity = Fidelity(levels=[9, 10], cost=[0.1, 0.1])
    assert run(fidelity=fidelity, maxcost=0.3).nfev == 3


def test_maxfev_is_a_budget_too():
    result = run(maxcost=None, maxfev=8)
    assert result.nfev == 8
    assert result.fun == bowl(result.x, 10)


@pytest.mark.filterwarnings("ignore:Evaluation")
@pytest.mark.parametrize("maxfev", [4, 9])
def test_retries_of_a_cheap_level_leave_the_last_call_for_an_answer(maxfev):
    def fun(x, epochs):
        return bowl(x, epochs) if epochs == 10 else math.nan

    result = run(fun, maxcost=None, maxfev=maxfev, retries=2)
    assert result.success
    assert result.nfev == maxfev


def test_an_evaluation_that_is_cut_off_is_paid_for_and_tried_again(tmp_path):
    calls = []

    def counted(x, epochs):
        calls.append(epochs)
        return bowl(x, epochs)

    options = {"checkpoint": tmp_path / "run", "maxtime": 2.5, "maxcost": 80}
    first = run(counted, workers=SimulatedWorkers(2), **options)
    result = first
    while "maxtime" in result.message:
        result = run(counted, workers=SimulatedWorkers(2), **options)
    assert sum(calls) == spent(result) == spent(load(tmp_path / "run")) <= 80
    cut_off = {tuple(each.x) for each in first.history if each.status == "cancelled"}
    assert cut_off
    assert cut_off <= {tuple(each.x) for each in result.history if each.status == "completed"}


def test_a_free_lowest_fidelity_is_not_used():
    result = run(lambda x, z: bowl(x, 10 * z), fidelity=Fidelity(0.0, 1.0), maxcost=2)
    assert 0 < min(each.fidelity for each in result.history) < 1


@pytest.mark.filterwarnings("ignore:Evaluation")
@pytest.mark.parametrize("cheap", [lambda y: -y, lambda y: 1.0, lambda y: math.nan])
def test_a_useless_level_is_given_up(cheap):
    result = run(lambda x, n: bowl(x, 10) if n == 10 else cheap(bowl(x, 10)), maxcost=250)
    assert sum(each.cost for each in result.history if each.fidelity < 10) <= 25
    assert result.x == pytest.approx(0.3, abs=0.01)


@pytest.mark.filterwarnings("ignore:Evaluation")
def test_a_cheap_level_that_raises_on_many_workers_does_not_end_the_run():
    result = run(lambda x, n: bowl(x, n) / (n // 10), maxcost=400, workers=SimulatedWorkers(25))
    assert result.fun == bowl(result.x, 10)


@pytest.mark.parametrize("slope", [0, 1e30])
def test_a_penalty_value_does_not_spoil_the_model(slope):
    result = run(lambda x, n: 1e30 + slope * x[0] if x[0] > 0.6 else bowl(x, n), maxcost=150)
    assert result.x == pytest.approx(0.3, abs=2e-3)


def test_a_level_that_deceives_gives_way_to_a_dearer_one():
    fidelity = Fidelity(levels=[-1, 0.9, 1], cost=[1, 5, 100])
    first = run(lambda x, factor: factor * bowl(x, 10), fidelity=fidelity, maxcost=1200)
    assert [*dict.fromkeys(each.fidelity for each in first.history)] == [-1, 1, 0.9]


def test_integers_choices_and_expensive_constraints():
    def fun(x, epochs, offset):
        value = (x["a"] - 0.3) ** 2 + 0.1 * (x["n"] - 2) ** 2 + (x["kind"] != "b") + offset
        return {"fun": value, "violation": [0.4 + epochs / 100 - x["a"]]}

    space = {"a": Real(0, 1), "n": Integer(0, 4), "kind": Categorical(["a", "b", "c"])}
    result = run(fun, space, args=(1,), maxcost=170)
    assert result.x == {"a": pytest.approx(0.5, abs=0.01), "n": 2, "kind": "b"}
    assert result.x["a"] >= 0.5


def test_cheap_constraints_hold_at_every_fidelity():
    result = run(constraints=LinearConstraint([1, 1], lb=1), maxcost=100)
    assert result.history.X.sum(axis=1).min() >= 1 - 1e-8
    assert result.x == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("scale", [0, 1e300, 1e-200])
@pytest.mark.parametrize("bounds", [BOX, [(1, 1 + 1e-12), (5, 5), (0, 1)]])
@pytest.mark.filterwarnings("error", "ignore:Every evaluation so far")
def test_awkward_values_and_bounds_repeat_no_point(scale, bounds):
    result = run(lambda x, z: scale * bowl(x, z), bounds, maxcost=90, workers=SimulatedWorkers(2))
    assert len({(*each.x, each.fidelity) for each in result.history}) == result.nfev
    assert result.fun == min(each.fun for each in result.history if each.fidelity == 10)


def test_never_waits_for_a_result():
    optimizer = Optimizer(BOX, fidelity=EPOCHS, rng=0)
    optimizer.ask(200)
    assert len({(*each.x, each.fidelity) for each in optimizer.pending}) == 200


def test_a_point_has_only_the_variables_that_exist():
    space = {"on": [False, True], "a": Real(0, 1, when={"on": [True]})}
    result = run(lambda x, z: bowl(np.array(x.get("a", 1)), z), space, maxcost=100)
    assert all(("a" in each.x) == each.x["on"] for each in result.history)
    assert result.x["a"] == pytest.approx(0.3, abs=0.02)


def test_a_corrected_step_shifts_the_variables_of_every_branch():
    space = {"a": (0, 1), "b": (0, 1), "on": [True, False], "c": Real(0, 1, when={"on": [True]})}
    result = run(
        lambda x, z: bowl(np.array([x["a"], x["b"], x.get("c", 1)]), z), space, maxcost=120
    )
    assert result.x == pytest.approx({"a": 0.3, "b": 0.3, "on": True, "c": 0.3}, abs=0.05)


def test_a_small_space_is_exhausted_at_full_fidelity():
    result = run(bounds=[Integer(0, 2)], maxcost=1000)
    assert sorted(each.x[0] for each in result.history if each.fidelity == 10) == [0, 1, 2]
    assert "exhausted" in result.message


def test_cheap_values_neither_reach_the_target_nor_use_up_patience():
    assert "maxcost" in run(f_target=-0.1).message
    result = run(patience=2, min_gain=10, maxcost=200)
    assert sum(each.fidelity == 10 for each in result.history) == 3


def test_noise_and_gradients():
    rng = np.random.default_rng(0)
    noisy = run(lambda x, n: bowl(x, n) + rng.normal(0, 0.01), noisy=True, maxcost=120)
    assert noisy.fun == pytest.approx(bowl(noisy.x, 10), abs=0.05)
    sloped = run(jac=lambda x, n: 2 * (x - 0.3 - 0.05 * (1 - n / 10)), maxcost=120)
    assert sloped.x == pytest.approx(0.3, abs=1e-4)


def test_x0_is_at_full_fidelity_and_within_the_budget():
    result = run(x0=[[0.1, 0.1], [0.2, 0.2], [0.9, 0.9]], maxcost=25)
    assert trace(result) == [(0, [0.1, 0.1], 10, 10), (1, [0.2, 0.2], 10, 10)]


def test_batches_do_not_depend_on_the_workers():
    workers = SimulatedWorkers(3, duration=lambda x: 1 + x[0])
    assert sorted(trace(run(batch_size=3, workers=workers))) == trace(run(batch_size=3))


def test_a_checkpoint_resumes_exactly(tmp_path, earlier):
    path = tmp_path / "run.jsonl"
    stopped = run(
        checkpoint=path, callback=lambda intermediate_result: intermediate_result.nfev > 2
    )
    assert stopped.x is None
    assert "at full fidelity" in stopped.message
    assert trace(run(checkpoint=path)) == trace(earlier) == trace(load(path))
    assert load(path).fun == earlier.fun
    assert 80 < spent(run(checkpoint=path, maxcost=90)) <= 90
    for other in ({"fidelity": Fidelity(1, 20)}, {"fidelity": None, "maxcost": None}):
        with pytest.raises(ValueError, match="of a run with fidelity="):
            run(checkpoint=path, **other)
    path.write_text(path.read_text().replace('"level": 1', '"level": 11'))
    with pytest.raises(ValueError, match="line 2: 11 is not one of the fidelities"):
        load(path)


def test_a_lowered_maxcost_holds_for_what_was_left_pending(tmp_path):
    with Optimizer(BOX, fidelity=EPOCHS, maxcost=40, checkpoint=tmp_path / "run") as optimizer:
        optimizer.ask(100)
    assert 0 < spent(run(checkpoint=tmp_path / "run", maxcost=25)) <= 25


def test_levels_may_be_any_objects(tmp_path):
    levels = [{"mesh": 1}, lambda: 10]
    options = {"fidelity": Fidelity(levels=levels, cost=[1, 10]), "checkpoint": tmp_path / "run"}
    result = run(lambda x, z: bowl(x, z() if callable(z) else z["mesh"]), **options)
    assert result.fun == load(tmp_path / "run").fun == bowl(result.x, 10)
    assert json.loads((tmp_path / "run").read_text().splitlines()[0])["version"] == 3
    again = Optimizer(BOX, fidelity=options["fidelity"], warm_start=result).history
    assert [each.fidelity for each in again] == [each.fidelity for each in result.history]


def test_ask_and_tell(earlier):
    optimizer = Optimizer(BOX, fidelity=Fidelity(1, 10, lambda n: n), maxcost=60, rng=0)
    for _ in earlier.history:
        x = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(x, bowl(x, optimizer.pending[0].fidelity))
    assert trace(optimizer.result()) == trace(earlier)
    with pytest.raises(SearchExhausted, match="maxcost=60"):
        optimizer.ask()


def test_cancelling_refunds_and_a_stray_point_warns():
    optimizer = Optimizer(BOX, fidelity=EPOCHS, maxcost=20, rng=0)
    optimizer.ask(100)
    optimizer.cancel(id=[each.id for each in optimizer.pending])
    optimizer.ask()
    with pytest.warns(UserWarning, match="taken to be at full fidelity"):
        optimizer.tell([0.9, 0.9], 1.0)
    assert spent(optimizer) == 10


@pytest.mark.parametrize("fun, fidelity", [(bowl, EPOCHS), (on_grid, GRIDS)])
@pytest.mark.parametrize("kind", ["result", "checkpoint", "csv"])
def test_a_warm_start_keeps_the_fidelities(tmp_path, fun, fidelity, kind):
    old = run(fun, fidelity=fidelity, maxcost=None, maxfev=6, checkpoint=tmp_path / "checkpoint")
    with open(tmp_path / "csv", "w", newline="") as file:
        table = old.history.to_dict()
        csv.writer(file).writerows([table, *zip(*table.values(), strict=True)])
    source = old if kind == "result" else tmp_path / kind
    new = Optimizer(BOX, fidelity=fidelity, warm_start=source).result()
    assert [each.fidelity for each in new.history] == table["fidelity"]
    assert (new.fun, new.nfev, spent(new)) == (old.fun, 0, 0)


def test_cheap_results_never_become_the_answer_of_another_run(earlier):
    with pytest.warns(UserWarning, match="fidelities that this run does not have"):
        assert Optimizer(BOX, warm_start=earlier).result().fun == earlier.fun
    with pytest.raises(ValueError, match="several fidelities"):
        Optimizer(BOX, warm_start=earlier.history.to_dict())
    assert Optimizer(BOX, fidelity=Fidelity(1, 20), warm_start=earlier).result().x is None


def test_a_variable_named_cost_keeps_its_column_unless_there_are_fidelities():
    assert "fidelity" not in (table := Optimizer({"cost": (0, 1)}).history.to_dict())
    assert "cost" in table
    assert "x_cost" in Optimizer({"cost": (0, 1)}, fidelity=EPOCHS).history.to_dict()


def test_a_command_gets_the_fidelity():
    command = Command([sys.executable, "-S", "-c", "print({a} + {fidelity:d})"])
    result = run(command, {"a": (0, 1)}, maxcost=12)
    assert [each.fun for each in result.history] == [e.x["a"] + e.fidelity for e in result.history]
    assert Command([sys.executable, "-S", "-c", "print(len('{fidelity}'))"])([], None) == 4
    with pytest.warns(UserWarning, match="Rename that variable"):
        assert command({"a": 1, "fidelity": 2}, 10) == 3


@pytest.mark.parametrize(
    "options, message",
    [
        ({"maxcost": 9.9}, "cannot pay for one evaluation"),
        ({"maxcost": math.nan}, "cannot pay for one evaluation"),
        ({"maxcost": "60"}, "maxcost must be a number"),
        ({"fidelity": None}, "maxcost needs fidelity"),
        ({"fidelity": (1, 10)}, "fidelity must be like"),
        ({"n_objectives": 2}, "fidelity cannot go with n_objectives"),
        ({"pruner": MedianPruner()}, "pruner cannot go with fidelity"),
        ({"method": "dycors"}, "DYCORS does not choose fidelities"),
        ({"method": Chain([Auto()])}, "Chain does not choose fidelities"),
        ({"args": (1,)}, r"fun\(x, fidelity, \*args\)"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(lambda x, fidelity: pytest.fail("It was evaluated."), **options)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({}, "needs two numbers"),
        ({"low": 2, "high": 1}, "low < high"),
        ({"low": 1, "high": math.inf}, "finite ends"),
        ({"low": 1, "high": 2, "levels": [1, 2]}, "not both"),
        ({"low": -1, "high": 1}, "give cost"),
        ({"low": 1, "high": 2, "cost": [1, 2]}, "function of the fidelity"),
        ({"low": 1, "high": 2, "cost": lambda z: 1 / z}, "must not fall"),
        ({"levels": "ab"}, "must be a list"),
        ({"levels": [1]}, "2 to 1000"),
        ({"levels": range(10**12)}, "2 to 1000"),
        ({"levels": [1, 1.0]}, "twice"),
        ({"levels": [1, 2], "cost": [1]}, "1 numbers for 2 levels"),
        ({"levels": [1, 2], "cost": [0, 1]}, "above 0"),
    ],
)
def test_a_bad_fidelity_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Fidelity(**arguments)
