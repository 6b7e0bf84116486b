"""Each call runs twice: through scipy, to prove that it is a working call, and through us."""

import functools
import inspect
import itertools
import multiprocessing.pool
import warnings

import numpy as np
import pytest
import scipy.optimize as so
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from skopt_async import Optimizer, minimize, scipy_method

DE, DA, SHGO, DIRECT = so.differential_evolution, so.dual_annealing, so.shgo, so.direct
BOX = [(-2, 2), (-2, 2)]
QUICK = {"method": "dycors", "maxfev": 50}


def bowl(x, a=0.5, b=-0.25):
    return (x[0] - a) ** 2 + (x[1] - b) ** 2 + 1


def with_gradient(x):
    return bowl(x), 2 * (x - [0.5, -0.25])


def columns_only(x):
    assert x.ndim == 2
    return bowl(x)


def ours(*args, **kwargs):
    """Return the result, and the text of the one OptimizeWarning if there was one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = minimize(*args, **kwargs)
    assert [(w.category, w.filename) for w in caught] in ([], [(OptimizeWarning, __file__)])
    return result, str(caught[0].message) if caught else ""


def theirs(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)


ABOVE = {"type": "ineq", "fun": lambda x, c: x[1] - c, "args": (0.5,)}
SAME_MEANING = [
    *((f, {"args": args}) for f in (DE, DA, SHGO, DIRECT) for args in [(1, -0.5), [1, -0.5]]),
    (DE, {"args": np.array([1.0, -1.0])}),
    (DE, {"args": None}),
    *((f, {"bounds": Bounds([1, -2], [2, 2])}) for f in (DE, DA, SHGO, DIRECT)),
    (DE, {"bounds": np.array([[1, 2], [-2, 2]])}),
    (DE, {"constraints": LinearConstraint([[1, 1]], 1, np.inf)}),
    (DE, {"constraints": [NonlinearConstraint(lambda x: x[0] ** 2, 0, 0.04)]}),
    (DE, {"constraints": Bounds([-2, 0.5], [2, 2])}),
    (SHGO, {"constraints": ABOVE}),
    (SHGO, {"constraints": ({"type": "eq", "fun": lambda x: x[0] + x[1] - 1},)}),
    (SHGO, {"constraints": None, "options": None, "minimizer_kwargs": None}),
    (DA, {"minimizer_kwargs": {"constraints": ()}}),
    (DE, {"integrality": [False, True]}),
    (DE, {"x0": [1, 1], "disp": False, "workers": 1}),
    (DA, {"x0": np.array([1.0, 1.0])}),
    (DE, {"func": columns_only, "vectorized": True}),
    (
        DE,
        {
            "func": columns_only,
            "vectorized": True,
            "constraints": NonlinearConstraint(lambda x: x[1:, :] if x.ndim > 1 else x[1], 0.5, 9),
        },
    ),
]


@pytest.mark.parametrize(("function", "call"), SAME_MEANING)
def test_shared_arguments_lead_to_scipys_answer(function, call):
    call = {"func": bowl, "bounds": BOX} | call
    seed = {"rng": 0} if function in (DE, DA) else {}
    quick = {DE: {"polish": False, "tol": 1e-3}, SHGO: {}}.get(function, {"maxiter": 30})
    expected = theirs(function, **call, **seed, **quick)
    result, warning = ours(**call, **QUICK, rng=0)
    assert not warning
    assert result.fun == pytest.approx(expected.fun, abs=0.02)
    assert result.x == pytest.approx(expected.x, abs=0.15)


TUNING = {
    DE: {
        **{"strategy": "rand1exp", "maxiter": 3, "popsize": 5, "tol": 0.1, "mutation": (0.5, 1)},
        **{"recombination": 0.5, "polish": False, "init": "sobol", "atol": 0},
        "updating": "deferred",
    },
    DA: {
        **{"maxiter": 3, "minimizer_kwargs": {"method": "Powell"}, "initial_temp": 100},
        **{"restart_temp_ratio": 0.1, "visit": 2.5, "accept": -6, "no_local_search": True},
    },
    SHGO: {"n": 8, "iters": 2, "sampling_method": "sobol", "options": {"symmetry": False}},
    DIRECT: {"eps": 0.1, "maxiter": 5, "locally_biased": False, "vol_tol": 0.1, "len_tol": 0.1},
}


@pytest.mark.parametrize("function", TUNING)
def test_tuning_options_are_ignored_with_one_warning(function):
    theirs(function, bowl, BOX, **TUNING[function])
    result, warning = ours(bowl, BOX, **TUNING[function], method="random", rng=0)
    assert all(name in warning for name in TUNING[function])
    assert "maxfev=200" in warning
    assert np.array_equal(result.history.X, minimize(bowl, BOX, method="random", rng=0).history.X)


@pytest.mark.parametrize("function", TUNING)
def test_every_argument_is_accepted_by_name_and_by_position(function):
    parameters = list(inspect.signature(function).parameters.values())[2:]
    defaults = {each.name: each.default for each in parameters}
    defaults |= {"maxfun": 7} if "maxfun" in defaults else {"maxfev": 7}
    assert ours(bowl, BOX, **defaults, method="random")[0].nfev == 7
    leading = [defaults.pop(p.name) for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert ours(bowl, BOX, *leading, **defaults, method="random")[0].nfev == 7


def test_positions_have_scipys_meaning():
    call = (bowl, BOX, (), ABOVE, 16)
    assert ours(*call, **QUICK, rng=0)[0].x == pytest.approx(theirs(SHGO, *call).x, abs=0.1)
    by_position = ours(bowl, BOX, (), "best1bin", 9, 5, 0.1, 0.5, 0.7, 42, maxfev=6)[0]
    assert np.array_equal(by_position.history.X, minimize(bowl, BOX, maxfev=6, rng=42).history.X)


@pytest.mark.parametrize("where", ["options", "minimizer_kwargs"])
def test_shgo_objective_with_gradient(where):
    call = {"func": with_gradient, "bounds": BOX, where: {"jac": True}}
    result = ours(**call, **QUICK, rng=0)[0]
    expected = theirs(SHGO, with_gradient, BOX, minimizer_kwargs={"jac": True})
    assert result.fun == pytest.approx(expected.fun, abs=0.02)


def test_constraints_of_the_local_minimizer_hold():
    result, warning = ours(bowl, BOX, minimizer_kwargs={"constraints": [ABOVE]}, **QUICK)
    assert not warning
    assert result.history.X[:, 1].min() >= 0.5 - 1e-6


@pytest.mark.parametrize("name", ["seed", "rng"])
@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_seeds_repeat(name, make):
    runs = [minimize(bowl, BOX, maxfev=8, **{name: make(s)}).history.X for s in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])


def test_the_global_generator_as_seed():
    assert minimize(bowl, BOX, maxfev=3, seed=np.random).nfev == 3


@pytest.mark.parametrize("call", [{"maxfun": 11}, {"maxfun": 11.0}, {"options": {"maxfev": 11}}])
def test_budgets(call):
    result, warning = ours(bowl, BOX, **call, maxiter=3)
    assert result.nfev == 11
    assert "maxfev=11" in warning


def test_shgo_time_limit_and_display(capsys):
    result = minimize(bowl, BOX, options={"maxtime": 0.05, "disp": True}, method="random")
    assert "maxtime" in result.message
    assert "best=" in capsys.readouterr().err


@given(st.sampled_from([-30.0, 0.0, 0.5, 8.0]), st.sampled_from([0.01, 0.1]), st.booleans())
def test_f_min_stops_where_scipy_would(f_min, tolerance, as_shgo):
    def fun(x):
        return abs(x[0] - 0.3) + f_min

    limit = f_min + tolerance * (abs(f_min) or 1)
    if as_shgo:
        call = {"options": {"f_min": f_min, "f_tol": tolerance}}
    else:
        call = {"f_min": f_min, "f_min_rtol": tolerance}
    assert theirs(SHGO if as_shgo else DIRECT, fun, [(-1, 1)], **call).fun <= limit
    values = minimize(fun, [(-1, 1)], **call, method="random", maxfev=5000, rng=0).history.y
    assert values[-1] <= limit < values[:-1].min(initial=np.inf)


def test_workers_as_in_scipy():
    with multiprocessing.pool.ThreadPool(2) as pool:
        for workers in (map, pool.map, 2):
            # As in scipy, workers override vectorized.
            flat = {"func": lambda x: bowl(x) + 1 / (x.ndim == 1), "vectorized": True}
            result = minimize(**flat, bounds=BOX, workers=workers, maxfev=6, on_error="raise")
            assert np.isfinite(result.history.y).sum() == 6


def test_callback_of_differential_evolution():
    seen = []

    def callback(xk, convergence=None):
        seen.append((xk.shape, float(convergence)))
        return int(len(seen) == 3)

    expected = theirs(DE, bowl, BOX, callback=callback, rng=0)
    seen.clear()
    result = minimize(bowl, BOX, callback=callback, maxfev=10)
    assert seen == [((2,), 0.1), ((2,), 0.2), ((2,), 0.3)]
    assert result.success is expected.success is False


def test_callback_with_intermediate_result():
    seen = []

    def callback(intermediate_result):
        assert intermediate_result.fun == bowl(intermediate_result.x)
        seen.append(intermediate_result.convergence)
        if intermediate_result.nit == 3:
            raise StopIteration

    for function in (DE, minimize):
        result = function(bowl, BOX, callback=callback, rng=0)
        assert (result.nit, result.success) == (3, False)
    assert seen[3:] == [1 / 200, 2 / 200, 3 / 200]  # ours is the share of the budget


def test_callback_of_dual_annealing_sees_each_new_minimum():
    for function in (DA, minimize):
        seen = []
        record = lambda x, f, context: seen.append((bowl(x), f, context))  # noqa: B023, E731
        result = function(bowl, BOX, callback=record, maxfun=25, rng=0)
        at_x, values, contexts = np.transpose(seen)
        assert np.array_equal(at_x, values)
        assert (np.diff(values) < 0).all()
        assert values[-1] == result.fun
        assert set(contexts) <= {0, 1, 2}
        assert not function(bowl, BOX, callback=lambda x, f, c: True, rng=0).success


def test_callback_of_shgo_and_direct_keeps_its_defaults():
    for function, budget in ((SHGO, {}), (DIRECT, {"maxfun": 20}), (minimize, {"maxfun": 5})):
        seen = []
        function(bowl, BOX, callback=lambda xk, log=seen: log.append(np.shape(xk)), **budget)
        assert set(seen) == {(2,)}


def test_args_that_fun_takes_whole_are_not_unpacked():
    for data in ([1.0, 2.0, 3.0], np.arange(3.0), None):
        result = minimize(lambda x, data: float(data is None or len(data)), BOX, data, maxfev=2)
        assert result.fun == (1 if data is None else 3)


@pytest.mark.parametrize(
    ("positional", "keywords", "error", "text"),
    [
        ((BOX,), {"max_fev": 3}, TypeError, "'max_fev'. Did you mean 'maxfev'"),
        ((BOX,), {"pop_size": 3}, TypeError, "Did you mean 'popsize'"),
        ((BOX,), {"zzz": 3}, TypeError, "unexpected keyword argument 'zzz'"),
        ((BOX,), {"seed": 1, "rng": 2}, TypeError, "seed and rng"),
        ((BOX,), {"maxfun": 5, "maxfev": 6}, TypeError, "maxfun and maxfev"),
        ((BOX,), {"func": bowl}, TypeError, "func and fun"),
        ((BOX,), {"bounds": BOX}, TypeError, "multiple values"),
        ((BOX,), {"maxfun": 0}, ValueError, "maxfun must"),
        ((BOX,), {"f_min": "0"}, ValueError, "f_min must"),
        ((BOX,), {"integrality": range(10**15)}, ValueError, "integrality must"),
        ((BOX,), {"options": 3}, TypeError, "options must be a dict"),
        ((BOX,), {"callback": lambda a, b, c, d: 0}, TypeError, "callback must take"),
        ((BOX, (), "dycors"), {}, TypeError, "by name"),
        ((), {}, TypeError, "needs bounds"),
    ],
)
def test_wrong_calls(positional, keywords, error, text):
    with pytest.raises(error, match=text):
        minimize(lambda x: pytest.fail("evaluated"), *positional, **keywords)


def test_the_signature_stays_clean():
    names = list(inspect.signature(minimize).parameters)
    assert names[:3] + names[-2:] == ["fun", "bounds", "args", "rng", "scipy_options"]
    assert "maxiter" not in names


def inside_scipy(fun=bowl, bounds=BOX, options=(), **call):
    options = QUICK | {"rng": 0} | dict(options)
    return so.minimize(fun, [1, 1], method=scipy_method, bounds=bounds, options=options, **call)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", [BOX, Bounds(-2, 2), Bounds([-2, -2], 2), [(-2, 2)]])
def test_scipy_method_agrees_with_slsqp(bounds):
    call = {"args": (1, 0), "constraints": ABOVE}
    result = inside_scipy(bounds=bounds, **call)
    assert result.fun == pytest.approx(so.minimize(bowl, [1, 1], bounds=BOX, **call).fun, abs=0.02)
    assert result.history[0].x.tolist() == [1, 1]


def test_scipy_method_with_gradient_and_tolerance():
    with pytest.warns(OptimizeWarning, match=": maxiter, ftol, tol.*maxfev=50") as caught:
        result = inside_scipy(with_gradient, jac=True, tol=1e-6, options={"maxiter": 2, "ftol": 1})
    assert len(caught) == 1
    assert np.array_equal(result.history.y, inside_scipy().history.y)


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        (None, "DYCORS searches a whole box"),
        ([(0, None), (0, 1)], "open bound of variable 0"),
        (Bounds([0, 0], [1, np.inf]), "open bound of variable 1"),
        (BOX * 2, "x0 has 2 values but bounds has 4"),
    ],
)
def test_scipy_method_refuses_bounds_that_do_not_suit(bounds, text):
    with pytest.raises(ValueError, match=text):
        inside_scipy(bounds=bounds)


def test_scipy_method_raises_and_stops_as_scipy_does():
    def fails_later(x):
        return 1 / int(x[0] == 1)

    def stop(intermediate_result):
        raise StopIteration

    with pytest.raises(ZeroDivisionError):
        inside_scipy(fails_later)
    with pytest.warns(RuntimeWarning):
        assert inside_scipy(fails_later, options={"on_error": "continue", "maxfev": 5}).nfev == 5
    expected = so.minimize(bowl, [1, 1], bounds=BOX, callback=stop)
    assert inside_scipy(callback=stop).status == expected.status == 99
    with pytest.raises(TypeError, match="Did you mean 'workers'"):
        inside_scipy(options={"worker": 2})


@pytest.mark.parametrize(
    ("positional", "call", "repeats"),
    [
        ((), {"locally_biased": False}, True),
        ((), {"f_min": -9, "maxiter": 5, "constraints": ABOVE}, True),
        ((), {"sampling_method": "sobol"}, True),
        ((), {"minimizer_kwargs": {"method": "SLSQP"}, "constraints": ABOVE}, True),
        (((), ABOVE), {}, True),
        ((), {"iters": 2, "rng": None}, False),
        ((), {"popsize": 5}, False),
        ((), {"maxiter": 5}, False),
        ((), {"constraints": ABOVE}, False),
    ],
)
def test_a_call_repeats_if_scipys_function_takes_no_seed(positional, call, repeats):
    first, second = (ours(bowl, BOX, *positional, **call, maxfev=4)[0].history.X for _ in "12")
    assert np.array_equal(first, second) == repeats


def test_a_call_of_direct_keeps_a_seed_and_that_of_its_checkpoint(tmp_path):
    call = {"vol_tol": 0.1, "method": "random"}
    expected = minimize(bowl, BOX, method="random", maxfev=6, rng=5).history.X
    ours(bowl, BOX, **call, maxfev=3, seed=5, checkpoint=tmp_path / "run")
    resumed = ours(bowl, BOX, **call, maxfev=6, checkpoint=tmp_path / "run")[0]
    assert np.array_equal(resumed.history.X, expected)


@pytest.mark.parametrize(
    ("function", "positional", "call"),
    [
        (DE, (), {"popsize": 5, "maxiter": 2}),
        (DE, ((), "best1bin", 2), {}),
        (DA, (), {"maxfun": 200, "seed": 0}),
        (DA, ((), 5), {}),
        (SHGO, (), {"iters": 1}),
        (DIRECT, (), {"eps": 0.1, "maxiter": 3}),
    ],
)
def test_an_open_signature_gets_what_scipy_gives_it(function, positional, call):
    def shapes(run, **more):
        seen = set()
        for callback in (
            lambda *given: seen.add(("all", *map(np.shape, given))),
            lambda x, a=None, b=None: seen.add(("optional", a is None, b is None)),
        ):
            theirs(run, bowl, BOX, *positional, **call, **more, callback=callback)
        return seen

    assert shapes(minimize, method="random") == shapes(function) != set()


def test_a_callback_that_was_not_written_for_scipy_gets_only_the_point():
    seen = []
    minimize(bowl, BOX, maxfev=1, seed=0, callback=lambda *given: seen.append(len(given)))
    ours(bowl, BOX, maxfev=1, popsize=5, callback=lambda x, log=seen: log.append(1))
    inside_scipy(options={"maxfev": 1}, callback=lambda *given: seen.append(len(given)))
    assert seen == [1, 1, 1]


def test_the_intermediate_result_has_all_of_differential_evolutions():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        return intermediate_result.nit == 3

    DE(bowl, BOX, callback=callback, polish=False, rng=0)
    names = list(seen[-1])
    minimize(bowl, BOX, callback=callback, rng=0)
    found = {name: getattr(seen[-1], name) for name in names}
    assert list(map(bowl, found["population"])) == list(found["population_energies"])
    assert not hasattr(seen[-1], "no_such_field")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("starred", [False, True])
def test_scipy_method_calls_back_as_trust_constr_does(starred):
    def log(xk, info):
        assert info.fun == bowl(xk)
        assert info.constr_violation == 0 <= info.execution_time
        assert f"{info.optimality:g} {info.tr_radius:g} {info.grad[1]:g}"
        return info.nit == 3

    call = {"callback": log}
    if starred:
        call = {"callback": lambda *given: log(*given), "options": {"barrier_tol": 1e-9}}
    expected = so.minimize(bowl, [1, 1], method="trust-constr", **call)
    assert inside_scipy(**call).nit == expected.nit == 3


def test_scipy_method_still_gives_convergence_to_a_parameter_of_that_name():
    seen = []
    inside_scipy(options={"maxfev": 2}, callback=lambda x, convergence: seen.append(convergence))
    assert seen == [0.5, 1]


def local_solvers():
    from scipy.optimize import _minimize, _trustregion

    found = [each for name, each in vars(_minimize).items() if name.startswith("_minimize_")]
    found.append(_trustregion._minimize_trust_region)
    return [each for each in found if "scalar" not in each.__name__]


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("solver", local_solvers())
def test_scipy_method_takes_every_option_of_a_local_method(solver):
    arguments = {*inspect.signature(so.minimize).parameters, "subproblem"} - {"tol"}
    options = {
        name: each.default
        for name, each in inspect.signature(solver).parameters.items()
        if each.default is not each.empty and name not in arguments
    }
    options |= {"maxfun" if "maxfun" in options else "maxfev": 3}
    assert so.minimize(bowl, [1, 1], method=scipy_method, bounds=BOX, options=options).nfev == 3


@pytest.mark.parametrize(
    ("name", "meant", "by_optimizer"),
    [
        *((name, "maxfev", "maxfev") for name in ("n_calls", "n_trials", "max_evals", "budget")),
        *((name, "maxfev", "maxfev") for name in ("MaxFunEvals", "max_iter", "maxfve", "n_trial")),
        ("n_jobs", "workers", "n_workers"),
        ("random_state", "rng", "rng"),
        ("direction", "maximize", "maximize"),
        ("n_iter_no_change", "patience", "patience"),
        ("storage", "checkpoint", "checkpoint"),
        ("constraint", "constraints", "constraints"),
        ("sigma0", "x_scale", "x_scale"),
        ("verbose", "disp", None),
        *((name, None, None) for name in ("samples", "limit", "trials")),
        ("time_limit", "maxtime", None),
        *((name, None, None) for name in ("n_points", "xtol", "metric", "x_target", "min_time")),
        *((name, None, None) for name in ("n_restarts_optimizer", "kappa", "maxcv")),
    ],
)
def test_a_hint_is_relevant_or_absent(name, meant, by_optimizer):
    for front, hint in ((functools.partial(minimize, bowl), meant), (Optimizer, by_optimizer)):
        ending = f"Did you mean '{hint}'" if hint else "See help"
        with pytest.raises(TypeError, match=f"keyword argument '{name}'. {ending}"):
            front(BOX, **{name: 1})


def no_more_than(count, item):
    yield from itertools.repeat(item, count)
    pytest.fail("The input was read past its limit.")


@pytest.mark.parametrize(
    "more", [{}, {"vectorized": True}, {"minimizer_kwargs": {"constraints": ABOVE}}]
)
def test_endless_input_is_refused_at_its_limit(more):
    with pytest.raises(ValueError, match="limit is 1000"):
        minimize(bowl, no_more_than(1001, (0, 1)), **more)
    with pytest.raises(ValueError, match="limit is 2000"):
        minimize(bowl, BOX, constraints=no_more_than(2001, ABOVE), **more)


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        (range(10**15), "limit is 1000"),
        (np.broadcast_to([0.0, 1.0], (10**15, 2)), "limit is 1000"),
        (np.broadcast_to(0.0, (2, 10**15)), "got shape"),
        (Bounds(np.broadcast_to(0.0, 10**15), 1), "limit is 1000"),
        ({"a": np.broadcast_to(0.0, 10**15)}, "limited to 1000"),
    ],
    ids=["range", "rows", "columns", "Bounds", "choices"],
)
def test_vast_bounds_are_refused_before_they_are_listed(bounds, text):
    with pytest.raises(ValueError, match=text):
        minimize(bowl, bounds)
