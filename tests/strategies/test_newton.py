"""What the default method makes of residuals and gradients."""

import warnings

import numpy as np
import pytest
from scipy import optimize
from scipy.stats import ortho_group

from skopt_async import Integer, Real, minimize
from skopt_async.workers import SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("ignore:.*fail")

T = np.linspace(0, 4, 40)
TRUTH = np.array([2, 1.3, 0.7, 1.5, 0.4])
BOUNDS = [(0, 5), (0.1, 4), (0, 2), (0.5, 3), (-1, 1)]
OFFSET = np.array([0.3, -1.2, 2.1, 0.7, -2.0])
BOX = [(-5, 5)] * 5


def curve(p, wave=np.sin, t=T):
    return p[0] * np.exp(-p[1] * t) + p[2] * wave(p[3] * t) + p[4]


def misfit(p):
    return curve(p) - curve(TRUTH)


def squares(p):
    return float(np.sum(misfit(p) ** 2))


def fit(residuals, bounds=BOUNDS, rng=0, **options):
    return minimize(lambda x: {"residuals": residuals(x)}, bounds, rng=rng, **options)


def roughness(x, n=40):
    """Numbers that look random, but are fixed by the point."""
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).standard_normal(n)


def test_residuals_save_most_evaluations():
    options = {"maxfev": 200, "f_target": 1e-8, "rng": 0}
    with_them, without = fit(misfit, **options), minimize(squares, BOUNDS, **options)
    assert with_them.fun <= 1e-8
    assert with_them.nfev < without.nfev / 2


def test_many_residuals_give_the_same_answer():
    t = np.linspace(0, 4, 20_000)
    data = curve(TRUTH, t=t) + 0.1 * np.random.default_rng(0).standard_normal(len(t))
    exact = optimize.least_squares(lambda p: curve(p, t=t) - data, TRUTH, ftol=1e-14)
    assert fit(lambda p: curve(p, t=t) - data, maxfev=60).x == pytest.approx(exact.x, abs=1e-4)


def test_restarts_find_a_frequency():
    def ringing(p):
        return p[0] * np.cos(p[1] * T + p[2]) - 2 * np.cos(13 * T + 1)

    bounds = [(0.1, 5), (1, 16), (-3, 4)]
    ends = [fit(ringing, bounds, seed, maxfev=120, f_target=1e-8).fun for seed in range(5)]
    assert np.median(ends) <= 1e-8


@pytest.mark.parametrize(
    ("residuals", "least"),
    [
        pytest.param(lambda x: np.sqrt(50 + np.cumsum((x - OFFSET) ** 2)), 250, id="large"),
        pytest.param(lambda x: np.abs(x - OFFSET) * [1, 2, 3, 4, 5], 0, id="kinked"),
        pytest.param(
            lambda x: np.linalg.norm(x - OFFSET) * np.sign(roughness(x)), 0, id="random signs"
        ),
    ],
)
def test_residuals_that_do_not_help_do_no_harm(residuals, least):
    assert fit(residuals, BOX, maxfev=110, f_target=least + 1e-9).fun <= least + 1e-9


def test_eight_workers_take_a_fraction_of_the_time():
    def elapsed(n, seed):
        team = SimulatedWorkers(n)
        result = fit(misfit, rng=seed, maxfev=300, f_target=1e-6, workers=team)
        assert result.fun <= 1e-6
        return max(each.finished or 0 for each in result.history)

    assert sum(elapsed(8, seed) for seed in range(3)) < sum(elapsed(1, s) for s in range(3)) / 2


@pytest.mark.parametrize("batch_size", [None, 16])
def test_more_workers_than_one_search_can_use(batch_size):
    team = SimulatedWorkers(32, lambda x: 1 + abs(roughness(x)[0]))
    result = fit(misfit, maxfev=400, f_target=1e-9, workers=team, batch_size=batch_size)
    assert result.fun <= 1e-9


def test_residuals_with_nan_are_failures_that_the_search_gets_past():
    def flaky(p):
        return np.where(roughness(p)[0] > 0.8, np.nan, misfit(p))

    result = fit(flaky, maxfev=120, f_target=1e-7)
    assert result.fun <= 1e-7
    assert np.isnan(result.history.y).any()


def test_integers_choices_log_scales_and_fixed_variables():
    space = {
        "size": Integer(0, 50),
        "rate": Real(0.01, 10, log=True),
        "wave": [np.cos, np.tanh, np.sin],
        "height": (0.0, 2.0),
        "frequency": (0.5, 3.0),
        "level": Real(0.4, 0.4),
    }

    def residuals(x):
        p = x["size"] / 10, x["rate"], x["height"], x["frequency"], x["level"]
        return curve(p, x["wave"]) - curve(TRUTH)

    result = fit(residuals, space, maxfev=120, f_target=1e-10)
    assert result.fun <= 1e-10
    assert (result.x["size"], result.x["wave"]) == (20, np.sin)


@pytest.mark.parametrize("cheap", [True, False])
def test_a_fit_ends_on_its_constraint(cheap):
    def excess(p):
        return p[0] ** 2 + p[1] ** 2 - 4.5

    limit = optimize.NonlinearConstraint(excess, -np.inf, 0)
    exact = optimize.minimize(squares, TRUTH, method="SLSQP", constraints=limit, tol=1e-14)
    result = minimize(
        lambda p: {"residuals": misfit(p)} | ({} if cheap else {"violation": excess(p)}),
        BOUNDS,
        constraints=limit if cheap else (),
        maxfev=80,
        rng=0,
    )
    assert excess(result.x) <= 0
    assert result.fun == pytest.approx(exact.fun, abs=1e-5)


def test_noise_is_averaged():
    noise = np.random.default_rng(0)
    result = fit(lambda p: misfit(p) + 0.01 * noise.standard_normal(40), maxfev=100, noisy=True)
    assert squares(result.x) < 40 * 0.01**2 / 10
    assert result.fun == pytest.approx(40 * 0.01**2, rel=0.3)


def test_residuals_are_used_after_known_results_that_had_none():
    known = TRUTH + 0.02 * np.random.default_rng(0).standard_normal((12, 5))
    result = fit(misfit, x0=known, y0=[squares(p) for p in known], maxfev=45, f_target=1e-12)
    assert result.fun <= 1e-12


def test_a_sum_of_squares_can_be_maximized():
    assert fit(lambda x: x - OFFSET, BOX, maxfev=60, maximize=True).fun > 0.9 * sum(
        (5 + np.abs(OFFSET)) ** 2
    )


# Gradients

SHEAR = ortho_group.rvs(5, random_state=1) * [1, 3, 10, 100, 1000]


def valley(x):
    z = (x - OFFSET) @ SHEAR
    return z @ z, 2 * SHEAR @ z


@pytest.mark.parametrize("sign", [1, -1])
def test_gradients_solve_an_ill_conditioned_valley(sign):
    def fun(x):
        return tuple(sign * part for part in valley(x))

    result = minimize(fun, BOX, jac=True, maxfev=20, maximize=sign < 0, rng=0)
    assert result.x == pytest.approx(OFFSET, abs=1e-6)


def test_gradients_follow_log_scales_and_pass_over_other_variables():
    def fun(x):
        a, b = np.log(x["a"] / 1e-3), np.log(x["b"] / 50)
        value = (a + b) ** 2 + 100 * (a - b) ** 2 + (x["n"] - 3) ** 2 + x["fixed"]
        by_a, by_b = 2 * (a + b) + 200 * (a - b), 2 * (a + b) - 200 * (a - b)
        return value, {"fixed": 1, "a": by_a / x["a"], "b": by_b / x["b"]}

    space = {
        "n": Integer(0, 9),
        "fixed": Real(2, 2),
        "a": Real(1e-6, 1e3, log=True),
        "b": Real(1e-2, 1e8, log=True),
    }
    with warnings.catch_warnings(action="error"):
        result = minimize(fun, space, jac=True, maxfev=50, rng=0)
    assert result.x == pytest.approx({"n": 3, "fixed": 2, "a": 1e-3, "b": 50}, rel=1e-6)


def test_a_jacobian_gives_gauss_newton_steps():
    def jacobian(p):
        return optimize.approx_fprime(p, misfit, 1e-8)

    assert fit(misfit, jac=jacobian, maxfev=15).fun < 1e-12


@pytest.mark.filterwarnings("error")
def test_steps_down_an_exponential_draw_no_warning():
    result = fit(np.exp, [(-30, 5)], jac=np.exp, x0=[5], maxfev=40)
    assert result.x[0] < -20


def test_gradients_show_the_trend_under_ripples():
    turn = ortho_group.rvs(5, random_state=0)

    def fun(x):  # its nearest local minimum is above 0.2
        z = (x - OFFSET) @ turn
        value = z @ z + np.sum(1 - np.cos(12 * z))
        return value, turn @ (2 * z + 12 * np.sin(12 * z))

    options = {"jac": True, "maxfev": 100, "f_target": 1e-7}
    ends = [minimize(fun, BOX, rng=seed, **options).fun for seed in range(8)]
    assert sum(end < 1e-6 for end in ends) >= 3  # the values alone find it in none


@pytest.mark.parametrize(
    "spoil",
    [
        np.negative,
        np.flip,
        np.zeros_like,
        lambda g: 10 * g,
        lambda g: g / 2,
        lambda g: g + 1,
        lambda g: g * [1, 1, 0, 1, 1],
    ],
    ids=["sign", "order", "zero", "too large", "too small", "shifted", "one left out"],
)
def test_a_wrong_gradient_is_named_and_left_aside(spoil):
    def fun(x):
        weights = np.arange(1, 6)
        return weights @ (x - OFFSET) ** 2, spoil(2 * weights * (x - OFFSET))

    with pytest.warns(UserWarning, match="gradient disagrees with the values"):
        result = minimize(fun, BOX, jac=True, maxfev=120, rng=0)
    assert result.fun < 1e-6


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (optimize.rosen(x), optimize.rosen_der(x)),
        lambda x: (np.abs(x - OFFSET).sum(), np.sign(x - OFFSET)),
        lambda x: (np.sum(x**2 - 10 * np.cos(7 * x)), 2 * x + 70 * np.sin(7 * x)),
        lambda x: tuple(np.float32(part) for part in (100 + x @ x, 2 * x)),
        lambda x: (x.sum(), np.ones(5)),
        lambda x: (round(optimize.rosen(x), 4), optimize.rosen_der(x)),
        lambda x: (np.log(1e-9 + x @ x), 2 * x / (1e-9 + x @ x)),
    ],
    ids=["curved", "kinked", "rippled", "single precision", "corner", "rounded", "narrow well"],
)
def test_a_right_gradient_draws_no_warning(fun):
    with warnings.catch_warnings(action="error"):
        result = minimize(fun, [(-4, 5)] * 5, jac=True, maxfev=120, rng=0)
    assert result.nfev == 120
