"""Several objectives under noise, where the front is made of estimates."""

import shutil
from pathlib import Path

import moocore
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint

from skopt_async import Optimizer, Real, load, minimize

BOX = [(0, 1), (0, 1)]
NOISE = 0.05
SAMPLE = Path(__file__).parents[1] / "state" / "checkpoint" / "version_4.jsonl"


def truth(x):
    return np.array([x[0], (1 - x[0]) ** 2 + (x[1] - 0.3) ** 2])


def run(seed=0, signs=(1, 1), **options):
    rng = np.random.default_rng(seed)

    def fun(x):
        return np.array(signs) * (truth(x) + rng.normal(0, NOISE, 2))

    defaults = {"n_objectives": 2, "noisy": True, "maxfev": 40, "rng": seed}
    return minimize(fun, BOX, **defaults | options)


def error_of_values(front):
    return np.sqrt(np.mean((front.y - [truth(x) for x in front.X]) ** 2))


@pytest.mark.parametrize("method", ["auto", "random"])
def test_the_front_has_values_nearer_the_truth_than_single_results(method):
    front = run(method=method).pareto
    assert len(front) > 3
    assert error_of_values(front) < 0.6 * NOISE
    assert moocore.is_nondominated(front.y).all()


def test_it_finds_a_better_front_than_a_search_that_takes_the_values_as_exact():
    def hypervolume(noisy):
        fronts = (run(seed, noisy=noisy).pareto for seed in range(3))
        return sum(moocore.hypervolume([*map(truth, each.X)], ref=[1.1, 1.1]) for each in fronts)

    assert hypervolume(noisy=True) > hypervolume(noisy=False)


def test_the_history_keeps_what_was_observed_and_the_answer_is_on_the_front():
    result = run(signs=(1, -1), maximize=[False, True], maxfev=20)
    observed = {each.id: each.fun for each in result.history}
    assert not any(np.array_equal(each.fun, observed[each.id]) for each in result.pareto)
    assert result.fun.tolist() in result.pareto.y.tolist()
    assert result.fun == pytest.approx(truth(result.x) * [1, -1], abs=2 * NOISE)


@pytest.mark.filterwarnings("ignore:Nothing was left")
def test_loading_and_resuming_give_the_same_front(tmp_path):
    path = tmp_path / "run.jsonl"
    result = run(checkpoint=path, maxfev=15)
    for other in load(path), run(checkpoint=path, maxfev=15):
        assert_array_equal(other.pareto.y, result.pareto.y)
        assert_array_equal(other.x, result.x)
        assert_array_equal(other.fun, result.fun)


@pytest.mark.filterwarnings("ignore:Nothing was left")
def test_a_constraint_that_is_lifted_no_longer_narrows_the_stored_front(tmp_path):
    options = {"checkpoint": tmp_path / "run.jsonl", "maxfev": 15}
    run(**options)
    assert run(constraints=LinearConstraint([1, 0], 0, 0.3), **options).pareto.X[:, 0].max() <= 0.3
    assert run(**options).pareto.X[:, 0].max() > 0.5


def test_a_value_too_large_to_model_stays_on_the_front():
    rng = np.random.default_rng(0)

    def cliff(x):
        return np.array([0, 1000] if x[0] > 0.7 else [10, 1 + x[1]]) + rng.normal(0, NOISE, 2)

    result = minimize(cliff, BOX, n_objectives=2, noisy=True, method="random", maxfev=30, rng=0)
    assert set(result.pareto.y[:, 0].round()) == {0, 10}


def test_too_few_results_for_a_model_are_taken_as_they_are():
    optimizer = Optimizer(BOX, n_objectives=2, noisy=True)
    optimizer.tell([0.5, 0.5], (1, 2))
    assert optimizer.result().pareto.y.tolist() == [[1, 2]]


def test_a_checkpoint_of_version_4_opens_and_resumes(tmp_path):
    stored = load(SAMPLE)
    assert len(stored.history) == 6
    assert [each.id for each in stored.pareto] == [0, 4, 5]
    assert stored.fun == pytest.approx([0.2813, 0.0307], abs=1e-4)
    path = shutil.copy(SAMPLE, tmp_path)
    with Optimizer({"width": Real(0, 1)}, n_objectives=2, noisy=True, checkpoint=path) as optimizer:
        assert_array_equal(optimizer.result().pareto.y, stored.pareto.y)
        optimizer.tell(optimizer.ask(), (0.5, 0.25))
    assert len(load(path).history) == 7
