"""What the default method achieves, each on a problem small enough to be quick."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen
from scipy.stats import ortho_group

from skopt_async import Categorical, Integer, Optimizer, Real, minimize, problems
from skopt_async.workers import SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("ignore:.*fail")


def sphere(x):
    return float(np.sum((x - 0.3) ** 2))


def median(fun, bounds, **options):
    return np.median([minimize(fun, bounds, rng=seed, **options).fun for seed in range(3)])


@pytest.mark.parametrize("workers", [1, 8])
def test_a_rotated_ill_conditioned_valley_is_solved(workers):
    A = ortho_group.rvs(4, random_state=1) * [1, 10, 100, 1000]
    team = SimulatedWorkers(workers)
    result = minimize(
        lambda x: np.sum(((x - 2.5) @ A) ** 2), [(-5, 5)] * 4, maxfev=200, workers=team, rng=0
    )
    assert result.fun < 1e-6


def test_a_curved_valley_is_followed():
    assert median(rosen, [(-3, 2)] * 3, maxfev=150, f_target=1e-7) < 1e-6


def test_line_steps_find_each_variables_best_basin():
    def tang(x):  # 64 local minima
        return np.sum(x**4 - 16 * x**2 + 5 * x) / 2 + 6 * 39.16616570377142

    assert median(tang, [(-4, 6)] * 6, maxfev=200, f_target=1e-3) < 1e-3


def test_the_trend_under_rotated_ripples_is_found():
    turn = ortho_group.rvs(3, random_state=0)

    def ackley(x):  # its nearest local minimum is above 2
        z = (x - 7) @ turn
        ripples = np.e - np.exp(np.mean(np.cos(2 * np.pi * z)))
        return 20 - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) + ripples

    assert median(ackley, [(-15, 20)] * 3, maxfev=200, f_target=0.1) < 0.1


def test_restarts_leave_a_wide_basin_for_a_deeper_one():
    def wells(x):
        return -np.exp(-np.sum((x - 0.4) ** 2) / 0.05) - 2 * np.exp(-np.sum((x - 0.85) ** 2) / 0.01)

    assert median(wells, [(0, 1)] * 2, maxfev=150, f_target=-1.99) < -1.99


def test_one_variable():
    def forrester(x):
        return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)

    assert median(forrester, [(0, 1)], maxfev=25) == pytest.approx(-6.02074, abs=1e-3)


def test_two_hundred_variables_gain_on_the_design():
    target = np.random.default_rng(0).uniform(0.1, 0.9, 200)
    result = minimize(lambda x: np.sum((x - target) ** 2), [(0, 1)] * 200, maxfev=120, rng=0)
    assert result.fun < 0.9 * result.history.y[:41].min()


def test_a_well_in_a_plateau_is_found():
    assert median(lambda x: min(np.sum((x - 0.8) ** 2), 0.04), [(0, 1)] * 2, maxfev=80) < 1e-8


def test_known_results_are_used_at_once():
    X = np.random.default_rng(0).random((60, 4))
    result = minimize(sphere, [(0, 1)] * 4, x0=X, y0=[sphere(x) for x in X], maxfev=15, rng=0)
    assert result.fun < 1e-3 * min(sphere(x) for x in X)


def test_without_a_budget_it_still_converges():
    optimizer = Optimizer([(0, 1)] * 3, rng=0)
    for _ in range(70):
        x = optimizer.ask()
        optimizer.tell(x, sphere(x))
    assert optimizer.result().fun < 1e-8


def test_integers_choices_and_log_scales_together():
    space = {
        "n": Integer(0, 40),
        "kind": Categorical(["a", "b", "c", "d"]),
        "rate": Real(1e-6, 1, True),
    }

    def loss(p):
        penalty = {"a": 2, "b": 1, "c": 0, "d": 3}[p["kind"]]
        return penalty + (p["n"] - 29) ** 2 / 50 + (np.log10(p["rate"]) + p["n"] / 10) ** 2

    result = minimize(loss, space, maxfev=80, rng=0)
    assert (result.x["n"], result.x["kind"]) == (29, "c")
    assert result.fun < 1e-4


def test_weights_that_sum_to_one():
    target = np.array([0.5, 0.3, 0.2, 0.1, -0.1])
    one = LinearConstraint(np.ones(5), 1, 1)
    result = minimize(
        lambda x: np.sum((x - target) ** 2), [(0, 1)] * 5, constraints=one, maxfev=60, rng=0
    )
    assert result.fun == pytest.approx(0.0125, abs=1e-6)


def test_a_feasible_region_of_a_billionth_of_the_box():
    ball = NonlinearConstraint(lambda x: np.linalg.norm(x - 0.3) / 6e-4, 0, 1)
    result = minimize(
        lambda x: (x[0] - 0.3) / 6e-4, [(0, 1)] * 3, constraints=ball, maxfev=40, rng=0
    )
    assert result.fun == pytest.approx(-1, abs=1e-3)


def test_expensive_constraints_from_no_feasible_point_on_to_the_boundary():
    def design(x):
        return {"fun": x[0] + x[1], "violation": [np.sum((x - 0.85) ** 2) - 0.05**2, x[0] - x[1]]}

    result = minimize(design, [(0, 1)] * 2, maxfev=60, rng=0)
    assert all(each.violation.max() > 0 for each in result.history[:5])
    assert result.success and result.maxcv <= 0
    assert result.fun == pytest.approx(1.7 - 0.05 * 2**0.5, abs=1e-5)


def test_the_pressure_vessel():
    vessel = problems.PressureVessel()
    options = {"maxfev": 250, "f_target": 1.01 * vessel.minimum}
    results = [minimize(vessel, vessel.bounds, rng=seed, **options) for seed in range(5)]
    assert [result.maxcv for result in results] == [0] * 5
    # It has local minima 5 and 6% above the best.
    excess = np.array([result.fun for result in results]) / vessel.minimum - 1
    assert -1e-9 <= excess.min() <= np.median(excess) <= 0.01


def test_failures_are_avoided_and_their_edge_approached():
    def cliff(x):
        return np.nan if x[0] > 0.7 else (x[0] - 0.8) ** 2 + (x[1] - 0.4) ** 2

    result = minimize(cliff, [(0, 1)] * 2, maxfev=200, rng=0)
    assert np.isnan(result.history.y).mean() < 0.15
    assert result.fun == pytest.approx(0.01, abs=1e-3)


def test_under_noise_the_answer_is_an_estimate_and_looking_changes_nothing():
    def run(callback):
        noise = np.random.default_rng(0)
        return minimize(
            lambda x: 10 * sphere(x) + noise.normal(0, 0.3),
            [(0, 1)] * 2,
            maxfev=100,
            noisy=True,
            callback=callback,
            rng=0,
        )

    result = run(None)
    assert 10 * sphere(result.x) < 0.1
    assert abs(result.fun) < 0.2 < -result.history.y.min()
    np.testing.assert_array_equal(run(lambda x: None).history.X, result.history.X)


def test_mild_noise_that_was_not_declared_does_not_derail_it():
    noise = np.random.default_rng(0)
    result = minimize(lambda x: sphere(x) + noise.normal(0, 1e-4), [(0, 1)] * 4, maxfev=100, rng=0)
    assert sphere(result.x) < 5e-4
