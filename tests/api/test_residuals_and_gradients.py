"""Residuals and gradients, on their way from the objective to the history and the file."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from skopt_async import Command, Optimizer, Real, least_squares, load, minimize, scipy_method

BOX = [(0, 1), (0, 1)]
JACOBIAN = np.array([[1, 0], [0, 2], [1 / 3, 1]])


def misfit(x):
    return {"residuals": JACOBIAN @ x - 0.4, "note": "kept"}


def bowl(x):
    return (x - 0.3) @ (x - 0.3), 2 * (x - 0.3)


def test_the_value_is_the_sum_of_squares_of_a_copy():
    buffer = np.empty((2, 2))

    def fun(x):
        buffer[:] = x
        return {"residuals": buffer, "violation": -1, "note": "kept"}

    for each in minimize(fun, BOX, maxfev=4).history:
        assert_array_equal(each.residuals, [*each.x, *each.x])
        assert each.fun == pytest.approx(2 * each.x @ each.x)
        assert (each.info, each.violation.tolist()) == ({"note": "kept"}, [-1])


def test_beside_fun_they_are_only_info():
    extras = {"residuals": "any", "jac": [1]}
    with pytest.warns(UserWarning, match="ignores the residuals"):
        (only,) = minimize(lambda x: {"fun": 7, **extras}, BOX, maxfev=1).history
    assert (only.fun, only.residuals, only.jac, only.info) == (7, None, None, extras)


@pytest.mark.parametrize(
    ("residuals", "cause"),
    [
        ([1, 2, 3], '"residuals" must have the same length every time; got lengths [2, 3]'),
        ([1, np.nan], "residual 1 was nan"),
        ([np.inf, 1], "residual 0 was inf"),
        ([1e200, 1], "inf"),
        (None, "None"),
    ],
)
def test_bad_residuals_fail_only_their_evaluation(residuals, cause):
    returned = iter([[1, 2], residuals, [0, 1]])
    with pytest.warns(RuntimeWarning, match="Evaluation 1 failed"):
        result = minimize(lambda x: {"residuals": next(returned)}, BOX, maxfev=3)
    assert_array_equal(result.history.y, [5, np.nan, 1])
    assert cause in result.history[1].error


def test_a_first_vector_that_was_cut_short_does_not_cost_the_budget():
    def fun(x):
        return {"residuals": np.ones(3 if x.any() else 2)}

    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="first vector") as caught:
        minimize(fun, BOX, x0=[0, 0], method="random", rng=0)
    assert caught.value.result.nfev == 21


@pytest.mark.parametrize(
    ("form", "jac"),
    [
        (lambda r: {"residuals": r}, False),
        (lambda r: r, False),
        (lambda r: (r, [1, 2]), True),
        (lambda r: ({"residuals": r}, [1, 2]), True),
    ],
)
def test_a_command_may_parse_any_form_and_keeps_what_failed(form, jac, tmp_path):
    def parse(text):
        return form(np.array([1, 2]) * (float(text) or np.nan))

    model = Command(["echo", "{0}"], parse=parse, workdir=tmp_path)
    with pytest.warns(RuntimeWarning, match="not finite"):
        result = least_squares(model, [[1], [0]], jac, (0, 1), max_nfev=2)
    assert_array_equal(result.history.y, [5, np.nan])
    assert [each.name for each in tmp_path.iterdir()] == ["00001"]


def test_a_command_may_parse_a_value_and_its_gradient():
    model = Command(["echo", "{*}"], parse=lambda text: bowl(np.array(text.split(), float)))
    assert_allclose(minimize(model, BOX, jac=True, maxfev=8, rng=0).x, 0.3)


def test_the_limits():
    optimizer = Optimizer([(0, 1)] * 11, jac=True)
    with pytest.raises(ValueError, match="1 to 1000000"):
        optimizer.tell([0] * 11, {"residuals": np.ones(1_000_001)})
    with pytest.raises(ValueError, match="limit of 10000000"):
        optimizer.tell([0] * 11, ({"residuals": np.ones(10**6)}, np.broadcast_to(1, (10**6, 11))))
    optimizer.tell([0] * 11, {"residuals": np.ones(10**6)})
    assert optimizer.result().fun == 10**6


@pytest.mark.parametrize("fun", [misfit, bowl, lambda x: (misfit(x), JACOBIAN)])
def test_an_optimizer_follows_minimize(fun):
    jac = fun is not misfit
    optimizer = Optimizer(BOX, jac=jac, maxfev=12, rng=0)
    for _ in range(4):
        optimizer.tell(x := optimizer.ask(), fun(x))
        optimizer.tell(X := optimizer.ask(1), [fun(X[0])])
        optimizer.tell(y=fun(optimizer.ask()), id=optimizer.pending[0].id)
    result = minimize(fun, BOX, jac=jac, maxfev=12, rng=0)
    for name in ("x0", "x1", "fun", "residuals", "jac"):
        assert optimizer.history.to_dict().get(name) == result.history.to_dict().get(name)


def test_a_wrong_tell_changes_nothing():
    optimizer = Optimizer(BOX, jac=True)
    optimizer.tell([0, 0], misfit([0, 0]))
    for y, message in [({"residuals": [1]}, "same length"), ((1, [1, 2, 3]), r"shape \(2,\)")]:
        with pytest.raises(ValueError, match=message):
            optimizer.tell(optimizer.ask(), y)
    assert (len(optimizer.history), len(optimizer.pending)) == (1, 2)
    with pytest.raises(TypeError, match="jac=True"):
        Optimizer(BOX, jac=np.sin)


def test_a_gradient_by_name_is_in_the_variables_own_units():
    space = {"kind": ["a", "b"], "rate": Real(0.1, 9, log=True), "fixed": (2, 2)}
    result = minimize(lambda p: (p["rate"], {"fixed": 5, "rate": 1}), space, jac=True, maxfev=2)
    assert_array_equal(result.history[1].jac, [np.nan, 1, 5])
    with pytest.raises(ValueError, match="dict by the variables' names"):
        minimize(lambda p: (1, {"Rate": 1}), space, jac=True)


def test_jac_is_not_called_for_a_failure_and_sees_the_point_unharmed():
    def fun(x):
        value, x[:] = np.nan if x[0] else 1, 9
        return value

    seen = []
    with pytest.warns(RuntimeWarning):
        minimize(fun, BOX, jac=lambda x: seen.append([*x]), x0=[[0, 1], [1, 0]], maxfev=2)
    assert seen == [[0, 1]]


def test_scipys_finite_differences_mean_no_gradient():
    assert scipy_method(sum, np.ones(2), bounds=BOX, jac="2-point", maxfev=2).nfev == 2


def test_a_missing_gradient_is_a_bug():
    with pytest.raises(ValueError, match="value and its gradient"):
        minimize(sum, BOX, jac=True)


@pytest.mark.parametrize(
    ("fun", "jac"), [(bowl, True), (lambda x: bowl(x)[0], lambda x: bowl(x)[1])]
)
def test_scipy_method_passes_the_gradient_on(fun, jac):
    options = {"maxfev": 8, "rng": 0}
    result = optimize.minimize(fun, [1, 1], (), scipy_method, jac, bounds=BOX, options=options)
    assert_array_equal([each.jac for each in result.history], 2 * (result.history.X - 0.3))


@pytest.mark.parametrize("fun", [bowl, lambda x: (misfit(x), JACOBIAN * [1, np.nan])])
def test_a_checkpoint_keeps_every_digit_and_resumes_exactly(fun, tmp_path):
    def stop(intermediate_result):
        return intermediate_result.nfev == 7

    call = {"fun": fun, "bounds": BOX, "jac": True, "maxfev": 12, "rng": 0}
    minimize(**call, checkpoint=(path := tmp_path / "run.jsonl"), callback=stop)
    minimize(**call, checkpoint=path)
    for stored, kept in zip(load(path).history, minimize(**call).history, strict=True):
        for name in ("x", "fun", "residuals", "jac"):
            assert_array_equal(getattr(stored, name), getattr(kept, name), strict=True)


def test_a_checkpoint_takes_about_twenty_bytes_per_residual(tmp_path):
    data, path = np.random.default_rng(0).normal(size=5000), tmp_path / "run.jsonl"
    minimize(lambda x: {"residuals": x[0] - data}, BOX, maxfev=4, checkpoint=path)
    assert path.stat().st_size < 22 * 4 * len(data)


@pytest.mark.parametrize("form", ["result", "checkpoint", "frame", "csv"])
def test_a_warm_start_brings_the_residuals(form, tmp_path):
    def fun(p):
        return misfit([p["a"], p["b"]]), dict(zip("ab", JACOBIAN.T, strict=True))

    path = tmp_path / "run.jsonl"
    old = minimize(fun, {"a": (0, 1), "b": (0, 1)}, jac=True, maxfev=3, checkpoint=path)
    (frame := pd.DataFrame(old.history.to_dict())).to_csv(csv := tmp_path / "run.csv")
    source = {"result": old, "checkpoint": path, "frame": frame, "csv": csv}[form]
    new = Optimizer({"b": (0, 2), "a": (0, 1)}, warm_start=source)
    for before, after in zip(old.history, new.history, strict=True):
        assert_array_equal(after.residuals, before.residuals)
        assert_allclose(after.fun, before.fun)
        assert_array_equal(
            after.jac, JACOBIAN[:, ::-1] if form in ("result", "checkpoint") else None
        )


def test_a_column_named_residual_does_not_replace_another_value():
    table = {"x0": [0.5], "x1": [0.5], "fun": [4.02], "residual": [2.0]}
    assert Optimizer(BOX, warm_start=table).result().fun == 4
    with pytest.raises(ValueError, match=r"4\.02 as 'fun'.*1e-14.*remove"):
        Optimizer(BOX, warm_start=table | {"residual": [1e-7]})
    table["fun"] = [2]  # scipy's cost
    fit = least_squares(lambda x: [9], bounds=([0, 0], 1), warm_start=table, max_nfev=1)
    assert fit.history.y[0] == 4
