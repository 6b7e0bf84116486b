"""Fidelities with residuals, with noise, in a fit, and with methods that never look at a value."""

from collections import Counter

import numpy as np
import pytest
import scipy.optimize

from skopt_async import Fidelity, Integer, least_squares, minimize
from skopt_async.designs import Sobol

STEPS = Fidelity(1, 10)
BOX = [(0.1, 2), (1, 5), (0, 1)]
TIMES = np.linspace(0.25, 3, 12)


def decay(x, steps):
    """Euler's method, with so many steps from one time to the next."""
    return x[1] * (1 - x[0] * 0.25 / steps) ** (steps * np.arange(1, 13)) + x[2]


DATA = decay([1.3, 2.2, 0.4], 10) + 0.01 * np.sin(40 * TIMES)


def residuals(x, steps=10):
    return decay(x, steps) - DATA


EXACT = scipy.optimize.least_squares(residuals, [1, 2, 0.5], xtol=1e-14, ftol=1e-14)


def excess(x):
    return np.sum(residuals(x) ** 2) / 2 / EXACT.cost - 1


def bowl(x, steps=10):
    return float(np.sum((x - 0.3 - 0.01 * (10 - steps)) ** 2)) + 1 / steps


def test_residuals_are_corrected_and_beat_full_fidelity_alone():
    def fun(x, steps=10):
        return {"residuals": residuals(x, steps)}

    corrected = minimize(fun, BOX, fidelity=STEPS, maxcost=60, rng=0)
    alone = minimize(fun, BOX, maxfev=6, rng=0)
    assert "correction" in {each.proposed_by for each in corrected.history}
    assert excess(corrected.x) < 0.01 * excess(alone.x)


def test_a_fit_has_the_answer_and_the_errors_of_the_full_model():
    fit = least_squares(
        residuals, None, bounds=np.transpose(BOX), fidelity=STEPS, maxcost=300, rng=0
    )
    variance = 2 * EXACT.cost / (len(DATA) - 3)
    stderr = np.sqrt(variance * np.linalg.inv(EXACT.jac.T @ EXACT.jac).diagonal())
    assert fit.success
    assert fit.x == pytest.approx(EXACT.x, rel=1e-4)
    assert fit.fun == pytest.approx(residuals(fit.x))
    assert fit.stderr == pytest.approx(stderr, rel=0.03)
    assert sum(each.cost for each in fit.history) <= 300


def test_under_noise_the_correction_gets_past_the_cheap_minimum():
    rng = np.random.default_rng(0)

    def fun(x, steps):
        return bowl(x, steps) + rng.normal(0, 0.01)

    values = []
    for seed in range(3):
        result = minimize(fun, [(0, 1)] * 3, fidelity=STEPS, maxcost=200, noisy=True, rng=seed)
        assert "correction" in {each.proposed_by for each in result.history}
        assert result.fun == pytest.approx(bowl(result.x), abs=0.02)
        values.append(bowl(result.x))
    assert np.median(values) - 0.1 < (bowl(np.full(3, 0.39)) - 0.1) / 2


@pytest.mark.parametrize("method", ["random", Sobol(200)])
def test_halving_promotes_the_best_and_tries_more_points_for_the_cost(method):
    result = minimize(bowl, [(0, 1)] * 2, method=method, fidelity=STEPS, maxcost=200, rng=0)
    counts = Counter(each.fidelity for each in result.history)
    assert sorted(counts, key=counts.get, reverse=True) == sorted(counts)
    assert counts[1] > 2 * 20
    assert sum(each.cost for each in result.history) <= 200
    tried = {each.x.tobytes(): each.fun for each in result.history if each.fidelity == 1}
    promoted = [each for each in result.history if each.fidelity == 10]
    assert {each.proposed_by for each in promoted} == {"promotion"}
    assert np.median([tried[each.x.tobytes()] for each in promoted]) < np.median([*tried.values()])
    assert result.fun == bowl(result.x)


def test_halving_promotes_the_best_once_it_has_listed_a_finite_space():
    def fun(x, steps):
        return x @ x + 1 / steps

    result = minimize(fun, [Integer(0, 4)] * 2, method="random", fidelity=STEPS, maxcost=150, rng=0)
    assert result.x.tolist() == [0, 0]
    assert "random" not in {each.proposed_by for each in result.history}


def test_a_robust_loss_does_not_hide_a_constant_error_from_the_correction():
    def biased(x, steps):
        return residuals(x) + 0.01 * (10 - steps)

    robust = {"loss": "soft_l1", "f_scale": 0.01}
    least = scipy.optimize.least_squares(residuals, EXACT.x, **robust).cost
    options = {"bounds": np.transpose(BOX), "fidelity": STEPS, "maxcost": 100, "rng": 0}
    assert least_squares(biased, None, **robust, **options).cost < 1.02 * least


def test_a_design_that_the_budget_pays_for_runs_in_full():
    result = minimize(bowl, [(0, 1)], method=Sobol(8), fidelity=STEPS, maxcost=80, rng=0)
    assert [each.fidelity for each in result.history] == [10] * 8
