"""The default search from a guess: scales, open bounds, and a success that is true."""

import math
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

from skopt_async import Categorical, Fidelity, Integer, Optimizer, Real, load, minimize
from skopt_async.workers import SimulatedWorkers

OPEN = (None, None)


def run(fun, x0, bounds=OPEN, **options):
    bounds = [bounds] * len(x0) if isinstance(bounds, tuple) else bounds
    return minimize(fun, bounds, x0=x0, **{"rng": 0} | options)


def bowl(x):
    return (x[0] - 2) ** 2 + 3 * (x[1] + 1) ** 2 + x[0] * x[1] / 2


BOTTOM = np.linalg.solve([[2, 0.5], [0.5, 6]], [4, -6])


def steps(result):
    return Counter(each.proposed_by for each in result.history)


def test_it_converges_checks_looks_elsewhere_and_stops():
    result = run(rosen, [-1.2, 1])
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert "has converged" in result.message
    assert result.nfev < 250
    assert steps(result).keys() >= {"x0", "scaling", "trust region", "check", "restart"}
    assert np.abs(result.history.X[:5] - [-1.2, 1]).max() < 1


@pytest.mark.parametrize("width", [30, 1e3, 1e12, 1e300])
def test_the_width_of_the_bounds_makes_no_difference(width):
    result = run(bowl, [1, 1], (-width, width), maxfev=35)
    assert result.x == pytest.approx(BOTTOM, abs=1e-3)


@pytest.mark.parametrize(
    "x0, answer",
    [
        ([1e-9, 1e6], [3e-9, 2e6]),
        ([0, 0], [1e-7, 1]),
        ([0, 0], [1e5, 1]),
        ([1, 1], [1e-8, 2]),
        ([1, 1], [3e4, -2]),
        ([1e-10, 1], [2, 3]),
    ],
)
@pytest.mark.parametrize("form", ["value", "residuals", "gradient"])
def test_it_finds_each_variables_scale(x0, answer, form):
    def fun(x):
        r = x / answer - 1
        forms = {"value": r @ r, "residuals": {"residuals": r}, "gradient": (r @ r, 2 * r / answer)}
        return forms[form]

    result = run(fun, x0, jac=form == "gradient", f_target=1e-8, maxfev=150)
    assert result.x == pytest.approx(answer, rel=1e-3)


def test_a_well_far_narrower_than_its_position_is_large():
    result = run(lambda x: -math.exp(-(((x[0] - 10001) / 2) ** 2)), [10000], maxfev=50)
    assert result.x == pytest.approx([10001], abs=1e-3)


def test_x_scale_sets_the_first_steps_and_is_no_limit():
    result = run(bowl, [1, 1], x_scale=0.01, maxfev=80)
    assert np.abs(result.history.X[:5] - 1).max() <= 0.01
    assert result.x == pytest.approx(BOTTOM, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Evaluation")
@pytest.mark.parametrize(
    "fun",
    [lambda t: -t, lambda t: math.exp(-t), lambda t: 1 + 1 / (1 + t * t), lambda t: -math.log(t)],
)
def test_a_function_with_no_minimum_is_no_success(fun):
    result = run(lambda x: fun(x[0]), [1.0], (0.5, None), maxfev=250)
    assert not result.success
    assert result.status == 4
    assert "no minimum" in result.message


def test_a_budget_too_short_for_evidence_is_no_success_unless_the_target_is_reached():
    result = run(rosen, [-1.2, 1], maxfev=15)
    assert not result.success
    assert "not converged" in result.message
    assert run(rosen, [-1.2, 1], f_target=5).success
    assert run(rosen, [-1.2, 1], (-5, 5), maxfev=15).success


def test_a_minimum_on_a_bound_and_an_idle_variable_are_a_success():
    result = run(lambda x: x[0] + (x[1] - 2) ** 2, [1, 1, 1], (0, None))
    assert result.success
    assert result.x[:2] == pytest.approx([0, 2], abs=1e-4)
    assert abs(result.x[2]) < 10


def test_a_variable_that_a_zero_switches_off_is_not_given_up():
    t = np.linspace(0, 3, 8)
    result = run(lambda x: {"residuals": x[0] * np.exp(-x[1] * t) - 2 * np.exp(-0.2 * t)}, [0, 1])
    assert result.x == pytest.approx([2, 0.2], rel=1e-5)


@pytest.mark.parametrize("bounds", [OPEN, (-1e3, 1e3)])
def test_with_budget_left_it_finds_a_better_basin_far_away(bounds):
    def wells(x):
        return min((x[0] - 1) ** 2, ((x[0] - 200) / 20) ** 2 - 5)

    assert run(wells, [1.5], bounds, maxfev=150).fun == pytest.approx(-5, abs=1e-3)


def test_in_a_tight_box_a_bad_guess_costs_two_evaluations():
    result = run(bowl, [-4, 4.5], (-5, 5), maxfev=12)
    assert result.history.X[1].tolist() == [0, 0]
    assert "scaling" not in steps(result)
    assert "scaling" in steps(run(bowl, [2, -1], (-5, 5), maxfev=12))


@pytest.mark.parametrize("width", [5, 100])
@pytest.mark.parametrize("options", [{}, {"batch_size": 8}])
def test_a_small_guess_does_not_trap_the_search(width, options):
    result = run(lambda x: ((x - 3) ** 2).sum(), [0.1] * 4, (-width, width), maxfev=56, **options)
    assert result.fun < 0.01


@pytest.mark.filterwarnings("ignore:Evaluation")
@pytest.mark.parametrize("bounds", [(-5, 5), OPEN])
def test_a_guess_deep_in_a_failing_region_is_left(bounds):
    result = run(lambda x: math.nan if x[0] < 1.5 else bowl(x), [0.01, 0.01], bounds, maxfev=100)
    assert result.x == pytest.approx(BOTTOM, abs=0.1)


def test_a_run_that_stops_itself_converges_with_many_workers():
    assert run(bowl, [3, 2], workers=SimulatedWorkers(64)).success


@pytest.mark.parametrize("fun, budget", [(sum, 40), (rosen, 12)])
def test_noise_makes_no_success_of_a_search_that_is_under_way(fun, budget):
    assert not any(run(fun, [-1.2, 1], noisy=True, maxfev=budget, rng=s).success for s in range(3))


def test_spare_workers_look_farther_out():
    workers = SimulatedWorkers(24, lambda x: 1 + math.sin(1e3 * x[0]) / 2)
    result = run(bowl, [1, 1], workers=workers, maxfev=200)
    assert result.x == pytest.approx(BOTTOM, abs=1e-3)
    first = sorted(result.history, key=lambda each: each.id)[:24]
    assert max(np.abs(each.x - 1).max() for each in first) > 2


def test_gradients_need_no_steps_for_the_scales():
    result = run(rosen, [-1.2, 1, 0.5], jac=rosen_der)
    assert result.success
    assert result.x == pytest.approx([1, 1, 1], abs=1e-5)
    assert not steps(result).keys() & {"scaling"}


@pytest.mark.parametrize("bounds", [OPEN, (-1e9, 1e9)])
@pytest.mark.parametrize(
    "constraint, answer",
    [
        (LinearConstraint([1, 1], 100, 100), [50, 50]),
        (LinearConstraint([1, 1], 4, np.inf), [2, 2]),
        (NonlinearConstraint(lambda x: (x[0] - 3) ** 2 + x[1] ** 2, 0, 1), [2, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore:x0 is outside")
def test_cheap_constraints(bounds, constraint, answer):
    result = run(lambda x: x @ x, [3, 0.5], bounds, constraints=constraint, maxfev=50)
    assert result.x == pytest.approx(answer, abs=1e-2)


def test_an_expensive_constraint_that_alone_feels_a_variable():
    result = run(
        lambda x: {"fun": x[0], "violation": [(x[1] - 20) ** 2 - x[0]]}, [1, 1], maxfev=120
    )
    assert result.x == pytest.approx([0, 20], abs=0.05)


def test_other_kinds_of_variable_go_beside_open_ones():
    space = {
        "k": Real(None, None, log=True),
        "n": Integer(0, 6),
        "kind": Categorical(["a", "b"]),
        "c": Real(0, None, when={"kind": "b"}),
    }

    def fun(p):
        return math.log(p["k"] / 1e-4) ** 2 + (p["n"] - 4) ** 2 + (p.get("c", 0) - 30) ** 2 / 100

    result = run(fun, {"k": 1.0, "n": 1, "kind": "b", "c": 2}, space, maxfev=120)
    assert result.x.pop("kind") == "b"
    assert result.x == pytest.approx({"k": 1e-4, "n": 4, "c": 30}, rel=1e-2)


def test_noise():
    rng = np.random.default_rng(0)
    result = run(lambda x: bowl(x / 10) + rng.normal(0, 0.02), [1, 1], noisy=True, maxfev=150)
    assert result.success
    assert result.x / 10 == pytest.approx(BOTTOM, abs=0.2)


def test_several_objectives():
    def fun(x):
        return (x[0] - 10) ** 2 + x[1] ** 2, (x[0] - 20) ** 2 + x[1] ** 2

    X = run(fun, [1, 1], n_objectives=2, maxfev=70).pareto.X
    assert [X[:, 0].min(), X[:, 0].max()] == pytest.approx([10, 20], abs=1.5)
    assert np.median(np.abs(X[:, 1])) < 0.5


def test_fidelities():
    def fun(x, n):
        return bowl(x / 10 + 0.1 / n - 0.01)

    result = run(fun, [1, 1], fidelity=Fidelity(1, 10), maxcost=250)
    assert result.x / 10 == pytest.approx(BOTTOM, abs=0.02)
    assert {each.fidelity for each in result.history if each.proposed_by == "scaling"} == {1}


@pytest.mark.filterwarnings("ignore:Evaluation")
@pytest.mark.parametrize("x0", [[2.1, 1], [1.6, 1]])
def test_failures_beside_the_guess_or_at_it(x0):
    result = run(lambda x: math.nan if 1.5 < x[0] < 2 else bowl(x), x0)
    assert result.x == pytest.approx(BOTTOM, abs=1e-2)


def test_a_scipy_call_survives_the_domain_errors_of_its_wider_look_but_no_other_exception():
    with pytest.warns(RuntimeWarning, match="math domain error|expected a"):
        result = minimize(lambda x: x[0] - math.log(x[0]), [2.0], rng=0)
    assert result.success
    assert result.x == pytest.approx([1], abs=1e-4)
    with pytest.raises(KeyError):
        minimize(lambda x: {2.0: 1}[x[0]], [2.0], rng=0)


@pytest.mark.filterwarnings("ignore:Evaluation")
def test_a_run_without_any_value_ends_long_before_its_cap():
    result = run(lambda x: math.nan, [1, 1])
    assert (result.success, result.nfev) == (False, 100)


def test_patience_auto_works_in_a_box_without_a_guess():
    result = minimize(bowl, [(-5, 5)] * 2, patience="auto", rng=0)
    assert result.x == pytest.approx(BOTTOM, abs=1e-4)
    assert result.nfev < 130


@pytest.mark.filterwarnings("ignore:Nothing was left")
def test_a_resumed_run_goes_on_as_it_would_have_and_keeps_its_verdict(tmp_path):
    def stop(intermediate_result):
        return intermediate_result.nfev == 15

    path = tmp_path / "run.jsonl"
    whole = run(bowl, [1, 1])
    run(bowl, [1, 1], checkpoint=path, callback=stop)
    assert not load(path).success
    for _ in range(2):
        resumed = run(bowl, [1, 1], checkpoint=path)
        assert resumed.history.X.tolist() == whole.history.X.tolist()
        assert resumed.success
    assert load(path).success


def test_an_optimizer_survives_pickling_cancelling_and_other_points_than_it_asked():
    optimizer = Optimizer(None, x0=[3, 3], rng=0)
    for count in range(60):
        x = optimizer.ask()
        id = optimizer.pending[-1].id
        if count % 7 == 2:
            optimizer.cancel(id=id)
        else:
            run_at = x + 0.01 * (count % 7 == 4)
            optimizer.tell(run_at, bowl(run_at), id=id)
        if count % 20 == 0:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.result().x == pytest.approx(BOTTOM, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "dycors", "ei"])
def test_the_units_of_a_constraint_make_no_difference(method):
    def points(unit):
        def fun(x):
            return {"fun": x.sum(), "violation": [unit * (0.9 - x[0]), 0.85 - x[1] * x[2]]}

        return minimize(fun, [(0, 1)] * 3, method=method, maxfev=25, rng=0).history.X

    assert points(2.0**30) == pytest.approx(points(2.0**-30))
