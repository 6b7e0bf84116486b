"""`least_squares` against scipy's, and with the keywords of `minimize`."""

import inspect
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

from skopt_async import Command, Integer, Optimizer, Real, least_squares, load, minimize

TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def cube_root(z):
    return [3 * (1 + z) ** (1 / 3) - 3, (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)]


def never(x):
    pytest.fail("An evaluation was spent.")


def fit(decay, fun=None, **options):
    return least_squares(fun or decay, **{"bounds": decay.bounds, "rng": 0} | options)


def test_the_parameters_are_scipys_in_its_order():
    theirs = list(inspect.signature(optimize.least_squares).parameters)
    assert list(inspect.signature(least_squares).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan", cube_root])
def test_the_result_is_scipys(decay, loss):
    decay.data[[4, 20]] += 0.5
    call = {"x0": [2, 1, 0], "bounds": decay.bounds, "f_scale": 0.1}
    call["loss"] = loss if isinstance(loss, str) else lambda z: np.array(loss(z))
    ours = least_squares(decay, **call, max_nfev=70, rng=0)
    theirs = optimize.least_squares(decay, **call, **TIGHT)
    assert ours.keys() >= theirs.keys()
    assert (ours.success, ours.nfev, ours.njev) == (True, 70, None)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-5)
    for name in ("x", "fun", "jac", "grad", "optimality", "active_mask"):
        assert_allclose(ours[name], theirs[name], atol=5e-3, err_msg=name)
    assert np.nanmin(ours.history.y) == 2 * ours.cost


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
def test_one_evaluation_with_a_jacobian_gives_what_scipys_does(decay, loss, form):
    call = {"x0": [1.5, 1, 0], "bounds": decay.bounds, "loss": loss, "f_scale": 0.5, "max_nfev": 1}
    ours = least_squares(decay, jac=lambda x: form(decay.jac(x)), **call)
    for name, value in optimize.least_squares(decay, jac=decay.jac, **call).items():
        if name != "message":
            assert_allclose(ours[name], value, rtol=1e-9, atol=1e-7, err_msg=name)


def test_bounds_that_bind(decay):
    bounds = ([0, 0.8, -1], [1.8, 3, 1])
    ours = fit(decay, bounds=bounds, max_nfev=50)
    theirs = optimize.least_squares(decay, [1, 1, 0], bounds=bounds)
    assert ours.active_mask.tolist() == theirs.active_mask.tolist() == [1, -1, 0]
    assert_allclose(ours.grad, theirs.grad, atol=2e-3)
    assert ours.success and ours.optimality < 2e-3


@pytest.mark.parametrize(
    ("x0", "bounds"),
    [
        ([0.5, 0.5], (0, 1)),
        ([0.5, 0.5], ([0, 0], 1)),
        ([0.5, 0.5], np.array([[0, 0], [1, 1]])),
        ([0.5, 0.5], optimize.Bounds(0, 1)),
        ([[0.5, 0.5], [0.1, 0.1]], (0, 1)),
        (None, optimize.Bounds([0, 0], [1, 1])),
        (None, [Real(0, 1), (0, 1)]),
    ],
)
def test_every_form_of_bounds_is_the_same_box(x0, bounds):
    result = least_squares(lambda x: x - [2, -1], x0, bounds=bounds, max_nfev=15, rng=0)
    assert_allclose(result.x, [1, 0], atol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("high", [1e12, np.inf])
def test_vast_bounds_do_not_lose_a_good_start(decay, best, stderr, given, high):
    result = fit(decay, x0=[1, 1, 0], bounds=(0, high), jac=given and decay.jac, max_nfev=70)
    assert_allclose([result.x, result.stderr], [best, stderr], rtol=0.02)


def test_one_variable_and_one_residual_may_be_scalars():
    result = least_squares(lambda x: x[0] ** 2 - 2, 1.0, bounds=(0, 3), max_nfev=25, rng=0)
    assert_allclose(result.x, [2**0.5], rtol=1e-4)
    assert (result.fun.shape, result.jac.shape, result.stderr.tolist()) == ((1,), (1, 1), [np.inf])
    assert "more residuals than variables" in result.message


def test_args_and_kwargs_reach_both_functions():
    def fun(x, a, *, b):
        return [x[0] - a, x[0] - b]

    def jac(x, a, *, b):
        return np.ones(2)

    result = least_squares(fun, 0, jac, (0, 9), args=(1,), kwargs={"b": 5}, max_nfev=12, rng=0)
    assert_allclose([*result.x, *result.stderr], [3, 2], rtol=1e-3)


def test_the_jacobian_may_come_with_the_residuals(decay):
    apart = fit(decay, jac=decay.jac, max_nfev=8)
    together = fit(decay, lambda x: (decay(x), decay.jac(x)), jac=True, max_nfev=8)
    assert_array_equal(together.history.X, apart.history.X)
    assert_array_equal(together.jac, decay.jac(together.x))


@pytest.mark.filterwarnings("error")
def test_what_tunes_scipys_algorithms_draws_one_warning(decay):
    plain = fit(decay, max_nfev=6, jac="3-point", workers=None, tr_options={}, kwargs={})
    with pytest.warns(optimize.OptimizeWarning, match="ftol, x_scale, method.*budget") as caught:
        tuned = fit(decay, max_nfev=6, method="dogbox", ftol=1e-3, x_scale="jac")
    assert [each.filename for each in caught] == [__file__]
    assert_array_equal(tuned.history.X, plain.history.X)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": None, "x0": None}, ValueError, "x0"),
        ({"bounds": (0, np.inf), "x0": None}, ValueError, "needs a start"),
        ({"bounds": ([0, np.nan], 1)}, ValueError, "NaN"),
        ({"bounds": [(0, 1)] * 3}, ValueError, r"\(low, high\).*transpose"),
        ({"bounds": [[0, 1], [0, 1]]}, ValueError, "transpose"),
        ({"bounds": [(0, 1), (0, 2)]}, ValueError, "transpose"),
        ({"bounds": ([0, 0], [1, 1, 1])}, ValueError, "shapes"),
        ({"bounds": ([0, 0, 0], 1)}, ValueError, "x0.*3 values"),
        ({"bounds": (1, 0)}, ValueError, "low"),
        ({"x0": [1j, 0]}, ValueError, "x0"),
        ({"jac": "5-point"}, ValueError, "jac"),
        ({"method": "newton"}, ValueError, "method"),
        ({"loss": "hinge"}, ValueError, "loss"),
        ({"loss": np.log1p}, TypeError, "loss.*derivatives"),
        ({"f_scale": 0}, ValueError, "f_scale"),
        ({"max_nfev": 0}, ValueError, "max_nfev"),
        ({"max_nfev": 5, "maxfev": 5}, TypeError, "only one"),
        ({"verbose": 3}, ValueError, "verbose"),
        ({"kwargs": [1]}, TypeError, "kwargs"),
        ({"callback": 3}, TypeError, "callback"),
        ({"maximize": True}, TypeError, "maximize"),
        ({"seed": 0}, TypeError, "least_squares.*'rng'"),
        ({"warm_start": {"x0": [0], "x1": [0], "fun": [1]}}, ValueError, "without residuals"),
    ],
)
def test_a_bad_argument_costs_no_evaluation(options, error, message):
    with pytest.raises(error, match=message):
        least_squares(never, **{"x0": [0.5, 0.5], "bounds": (0, 1)} | options)


@pytest.mark.parametrize(
    ("fun", "jac", "message"),
    [
        (lambda x: {"fun": 1, "residuals": x}, None, "needs the residuals"),
        (lambda x: x + 1j, None, "real numbers"),
        (lambda x: [], None, "real numbers"),
        (lambda x: x, lambda x: np.ones((3, 2)), r"shape \(2, 2\)"),
        (lambda x: [*x], True, "jac=True"),
    ],
)
def test_a_malformed_result_ends_the_run_at_once(fun, jac, message):
    with pytest.raises(ValueError, match=message) as caught:
        least_squares(fun, [0.5, 0.5], jac, (0, 1))
    result = caught.value.result
    assert (result.nfev, result.status, result.x, result.stderr) == (1, -1, None, None)


def test_callbacks_of_both_forms(decay):
    points, states = [], []

    def watch(*, intermediate_result):
        states.append(intermediate_result)
        if intermediate_result.nfev == 9:
            raise StopIteration

    result = fit(decay, callback=[points.append, watch])
    assert (result.status, result.success, result.nfev) == (-2, False, 9)
    for x, state in zip(points, states, strict=True):
        assert_array_equal(state.x, x)
        assert_array_equal(state.fun, decay(x))
        assert (state.cost, state.nit) == (pytest.approx(state.fun @ state.fun / 2), state.nfev)


def test_verbose(decay, capsys):
    lines = []
    for verbose in range(3):
        result = fit(decay, max_nfev=12, verbose=verbose)
        lines.append(capsys.readouterr().out.splitlines())
    gains = len(set(np.minimum.accumulate(result.history.y)))
    assert [*map(len, lines)] == [0, 2, 2 + gains]
    assert lines[1][0] == result.message and f"{result.cost:.4e}" in lines[1][1]


@pytest.mark.parametrize("max_nfev", [1, 12])
def test_a_fit_that_has_not_converged_is_no_success(decay, max_nfev):
    result = fit(decay, method="random", max_nfev=max_nfev, jac=max_nfev > 1 and decay.jac)
    assert (result.status, result.success) == (0, False)
    assert "not converged" in result.message


@pytest.mark.parametrize(
    "options", [{"noisy": True}, {"constraints": optimize.LinearConstraint([1, 1, 1], ub=7)}]
)
def test_nor_is_it_with_noise_or_a_constraint(decay, options):
    assert fit(decay, method="random", max_nfev=12, **options).status == 0


@pytest.mark.parametrize("cheap", [True, False])
@pytest.mark.parametrize(("x", "success"), [([0.5, 0.5], True), ([0.25, 0.75], False)])
def test_on_a_constraint_only_its_best_point_is_a_success(cheap, x, success):
    def fun(x):
        return {"residuals": [*(x - 1), 0]} | ({} if cheap else {"violation": x.sum() - 1})

    X = x - 1e-3 * np.array([[0, 0], [1, 0], [0, 2], [1, 2], [4, 0], [0, 5]])
    limits = [optimize.LinearConstraint([1, 1], ub=1)] * cheap
    result = least_squares(fun, X, bounds=(0, 1), constraints=limits, max_nfev=6)
    assert (result.x.tolist(), result.success) == (x, success)


@pytest.mark.parametrize("width", [1, 1e6])
@pytest.mark.parametrize(("errors", "success"), [(0.3, True), (2, False)])
def test_a_success_is_within_its_standard_error(width, errors, success):
    data = np.random.default_rng(0).normal(0.5, 0.1, 10_000)
    x = data.mean() + errors * 0.001
    result = least_squares(lambda x: x - data, x, lambda x: data**0, (0, width), max_nfev=1)
    assert (result.success, *result.stderr) == (success, pytest.approx(0.001, rel=0.01))


def test_a_target_that_is_reached_is_a_success(decay):
    result = fit(decay, f_target=5)
    assert result.success and 0.1 < 2 * result.cost <= 5


def test_an_interrupted_fit_keeps_its_result(decay):
    def interrupt(intermediate_result):
        if intermediate_result.nfev == 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        fit(decay, callback=interrupt)
    assert caught.value.result.status == -1
    assert_array_equal(caught.value.result.fun, decay(caught.value.result.x))


def test_a_dict_space_with_every_kind_of_variable(decay, best, stderr):
    def fun(p):
        return (
            decay([p["size"], p["rate"], p["floor"]]) * p["one"] + (p["n"] - 2) + (p["kind"] < "b")
        )

    space = {"size": (0, 5), "one": (1, 1), "rate": Real(0.01, 3, log=True), "floor": (0.25, 0.35)}
    space |= {"n": Integer(1, 2), "kind": ["a", "b"]}
    result = fit(decay, fun, bounds=space, max_nfev=100)
    assert_allclose([result.x[name] for name in ("size", "rate", "floor")], best, rtol=1e-3)
    errors = [stderr[0], 0, *stderr[1:], np.nan, np.nan]
    assert result.stderr == pytest.approx(dict(zip(space, errors, strict=True)), 0.03, nan_ok=True)
    assert_allclose(result.jac[:, [0, 2, 3]], decay.jac(best), atol=0.01)
    assert np.isnan(result.jac[:, [1, 4, 5]]).all()
    assert "stderr: {'size'" in repr(result)


@pytest.mark.parametrize("cheap", [True, False])
def test_a_constraint_that_binds(decay, cheap):
    limit = optimize.LinearConstraint([1, 1, 0], ub=2.5)
    theirs = optimize.minimize(
        lambda x: decay(x) @ decay(x), [1, 1, 0], constraints=limit, tol=1e-12
    )

    def fun(x):
        assert not cheap or x[0] + x[1] <= 2.5
        return decay(x) if cheap else {"residuals": decay(x), "violation": x[0] + x[1] - 2.5}

    result = fit(decay, fun, constraints=[limit] * cheap, max_nfev=70, on_error="raise")
    assert result.success and result.x[:2].sum() <= 2.5
    assert 2 * result.cost == pytest.approx(theirs.fun, rel=0.01)
    assert_allclose(result.jac, decay.jac(result.x), atol=0.03)


def test_failures_are_recorded_and_avoided(decay, best, stderr):
    def fun(x):
        return None if x[0] > 4 else np.where(decay.times * x[1] > 3.2, np.nan, decay(x))

    with pytest.warns(RuntimeWarning, match="failed"):
        result = fit(decay, fun, x0=[[1, 2, 0], [4.5, 1, 0]], max_nfev=90)
    assert "18 of 30 residuals were not finite" in result.history[0].error
    assert_allclose([result.x, result.stderr], [best, stderr], rtol=0.02)


def test_nothing_but_failures():
    with pytest.warns(RuntimeWarning):
        result = least_squares(lambda x: [np.nan], bounds=(0, 1), max_nfev=5, verbose=2)
    assert (result.status, result.x, result.fun, result.stderr) == (-1, None, None, None)


def test_another_method_uses_the_sum(decay):
    ours = fit(decay, method="dycors", max_nfev=30).history
    box = np.transpose(decay.bounds)
    plain = minimize(lambda x: decay(x) @ decay(x), box, method="dycors", maxfev=30, rng=0).history
    assert_array_equal(ours.X[:24], plain.X[:24])


def test_a_command_that_prints_six_digits():
    script = "for t, y in enumerate([0.1, 0.9, 2.1, 2.9]): print('%g' % ({0} * t - y))"
    model = Command(
        [sys.executable, "-S", "-c", script], parse=lambda text: {"residuals": text.split()}
    )
    result = least_squares(model, bounds=(0, 3), max_nfev=15, rng=0)
    slope, variance = optimize.curve_fit(np.multiply, range(4), [0.1, 0.9, 2.1, 2.9], [1])
    assert_allclose([result.x, result.stderr], [slope, variance[0] ** 0.5], rtol=0.01)


@pytest.mark.parametrize("stop", [{"max_nfev": 40}, {"patience": 10, "min_gain": 1e-4}])
def test_a_finished_fit_resumes_to_the_same_result(decay, tmp_path, stop):
    options = {"checkpoint": tmp_path / "fit.jsonl", "loss": "huber", "f_scale": 0.03, **stop}
    first = fit(decay, lambda x: decay(x).round(3), **options)
    with pytest.warns(UserWarning, match="Nothing was left"):
        again = fit(decay, never, **options)
    for name in ("x", "cost", "fun", "jac", "covariance", "nfev", "status"):
        assert_array_equal(again[name], first[name])


def test_a_fit_stopped_among_its_last_evaluations_goes_on_as_it_would_have(decay, tmp_path):
    def rounded(x):
        return decay(x).round(2)

    def stop(intermediate_result):
        return intermediate_result.nfev == 27

    whole = fit(decay, rounded, max_nfev=30)
    fit(decay, rounded, max_nfev=30, checkpoint=(path := tmp_path / "fit.jsonl"), callback=stop)
    assert_array_equal(fit(decay, rounded, max_nfev=30, checkpoint=path).history.X, whole.history.X)
    assert fit(decay, rounded, max_nfev=35, checkpoint=path).nfev == 35


def test_a_checkpoint_of_another_loss_is_refused_but_serves_as_a_warm_start(decay, tmp_path):
    fit(decay, loss="cauchy", max_nfev=5, checkpoint=(path := tmp_path / "fit.jsonl"))
    before = path.read_bytes()
    for other in ({}, {"loss": "huber"}, {"loss": "cauchy", "f_scale": 2}):
        with pytest.raises(ValueError, match="another loss"):
            fit(decay, never, checkpoint=path, **other)
    with pytest.raises(ValueError, match="another loss"):
        Optimizer(np.transpose(decay.bounds), checkpoint=path)
    assert path.read_bytes() == before
    history = fit(decay, warm_start=path, max_nfev=1).history
    assert_array_equal(history.X[:5], load(path).history.X)
    assert_allclose(history.y, [decay(x) @ decay(x) for x in history.X])


def test_a_checkpoint_of_bare_values_is_refused(tmp_path):
    minimize(sum, [(0, 1)], maxfev=2, checkpoint=(path := tmp_path / "run.jsonl"))
    with pytest.raises(ValueError, match="without residuals"):
        least_squares(never, bounds=(0, 1), checkpoint=path)


def test_a_checkpoint_notices_other_kwargs(tmp_path):
    call = {"fun": lambda x, data: x - data, "bounds": (0, 1), "checkpoint": tmp_path / "fit.jsonl"}
    least_squares(**call, kwargs={"data": 1}, max_nfev=2)
    with pytest.warns(UserWarning, match="args differ"):
        least_squares(**call, kwargs={"data": 2}, max_nfev=3)


def test_known_residuals(decay, best):
    for x0, y0 in ((best, decay(best)), ([best, 0 * best + 1], [decay(best), decay([1, 1, 1])])):
        result = fit(decay, x0=x0, y0=y0, max_nfev=1)
        assert_array_equal(result.fun, decay(best))
