import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog

from skopt_async import Categorical, Integer, Optimizer, minimize
from skopt_async.strategies import Chain, DirectSearch
from skopt_async.strategies._auto.trust_region import TrustRegionSearch
from skopt_async.workers import SimulatedWorkers

BOX = [(-1, 1)] * 2


def cone(x):
    """From the centre, no step along an axis improves it."""
    return float(np.abs(x - 0.3).max())


@pytest.fixture
def polls_alone(monkeypatch):
    monkeypatch.setattr(TrustRegionSearch, "propose", lambda self: None)


def test_a_minimax_fit_agrees_with_linear_programming():
    t = np.linspace(-1, 1, 21)
    A, b, ones = np.vander(t, 3), np.exp(t), np.ones((21, 1))
    exact = linprog([0, 0, 0, 1], np.block([[A, -ones], [-A, -ones]]), np.r_[b, -b]).fun
    result = minimize(
        lambda x: np.abs(A @ x - b).max(), [(-2, 2)] * 3, method="mads", maxfev=300, rng=0
    )
    assert result.fun == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("workers", [1, 8])
def test_converges_at_a_kink_without_a_model(polls_alone, workers, seed):
    team = SimulatedWorkers(workers, lambda x: 1 + 1e7 * x[0] % 3)
    result = minimize(cone, BOX, method="mads", workers=team, maxfev=900, f_target=1e-6, rng=seed)
    assert result.fun <= 1e-6


@pytest.mark.parametrize("dim", [1, 2, 7])
def test_a_poll_surrounds_the_centre_and_its_failure_shrinks_the_frame(polls_alone, dim):
    strategy = DirectSearch(random_state=0).fit([(-0.5, 0.5)] * dim)
    strategy.tell(strategy.ask(), 0.0)
    steps, frame = strategy.ask(dim + 1), strategy._frame
    assert np.linalg.matrix_rank(steps) == dim
    assert linprog(np.ones(dim + 1), A_eq=steps.T, b_eq=np.zeros(dim), bounds=(1, None)).success
    assert np.linalg.norm(steps, axis=1) == pytest.approx(frame, rel=0.01)
    strategy.tell(steps[1:], np.ones(dim))
    assert strategy._frame == frame
    strategy.tell(steps[0], None)
    assert strategy._frame < frame


def test_a_success_moves_the_search_while_the_rest_of_the_poll_is_out(polls_alone):
    strategy = DirectSearch(random_state=0).fit(BOX, n_workers=3)
    strategy.tell(strategy.ask(), 0.0)
    first, *late = strategy.ask(3)
    strategy.tell(first, -1.0)
    frame = strategy._frame
    assert np.median(np.linalg.norm(strategy.ask(3) - first, axis=1)) <= 2.02 * frame
    strategy.tell(late, [1.0, 1.0])
    assert strategy._frame == frame


def test_cancelled_steps_do_not_shrink_the_frame(polls_alone):
    with Optimizer(BOX, method="mads", rng=0) as optimizer:
        optimizer.tell(optimizer.ask(), 0.0)
        for _ in range(30):
            optimizer.cancel(optimizer.ask())
        assert np.linalg.norm(optimizer.ask()) > 0.3


def test_restarts_find_another_basin(polls_alone):
    def fun(x):
        return min(abs(x[0]), 3 * abs(x[0] - 0.8) - 0.2)

    result = minimize(fun, [(-1, 1)], method="mads", maxfev=1000, f_target=-0.1999, rng=0)
    assert result.fun <= -0.1999


def test_integers_choices_and_both_kinds_of_constraint_with_several_workers():
    def fun(x):
        assert x[0] + x[1] <= 6.5 + 1e-7
        value = abs(x[0] - 3) + 2 * abs(x[1] - 5) + abs(x[2]) + (x[3] != 3)
        return {"fun": value, "violation": [0.8 - x[2]]}

    result = minimize(
        fun,
        [(0, 4), Integer(0, 20), (-1, 1), Categorical([1, 2, 3, 4])],
        method="mads",
        constraints=LinearConstraint([1, 1, 0, 0], ub=6.5),
        workers=SimulatedWorkers(4, lambda x: 1 + x[0] % 1),
        maxfev=100,
        rng=0,
        on_error="raise",
    )
    assert result.success
    assert result.x == pytest.approx([1.5, 5, 0.8, 3], abs=0.01)


def test_polls_reach_distant_integers_and_other_choices(polls_alone):
    space = {"n": Integer(0, 1000), "m": Integer(0, 3), "kind": list("abcd")}

    def fun(x):
        return abs(x["n"] - 871) + x["m"] + (x["kind"] != "a")

    assert minimize(fun, space, method="mads", maxfev=150, f_target=0, rng=0).fun == 0


def test_leaves_a_start_that_fails():
    def fun(x):
        return None if x[0] < 0.2 else cone(x)

    with pytest.warns(RuntimeWarning, match="Evaluation 0 failed"):
        result = minimize(fun, BOX, method="mads", maxfev=200, f_target=1e-4, rng=0)
    assert result.fun <= 1e-4


def test_goes_on_from_the_best_point_of_another_method():
    def fun(x):
        return min(np.abs(x).max() + 0.2, np.abs(x - 0.7).max())

    chain = Chain(["dycors", "mads"], [30, None])
    assert minimize(fun, BOX, method=chain, maxfev=90, rng=0).fun < 1e-4


def test_under_noise_the_answer_is_an_estimate():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: cone(x) ** 2 + rng.normal(0, 0.1),
        BOX,
        method="mads",
        noisy=True,
        maxfev=80,
        rng=0,
    )
    assert cone(result.x) ** 2 < 0.05
    assert result.history.y.min() < result.fun - 0.1


def test_under_noise_a_point_without_feasible_neighbours_is_repeated():
    space = [Categorical([0, 1, 2]), Categorical([0, 1, 3])]
    only_zeros = {"type": "ineq", "fun": lambda x: 0.5 - sum(x)}
    result = minimize(
        sum, space, constraints=only_zeros, method="mads", noisy=True, maxfev=8, rng=0
    )
    assert result.history.X.tolist() == [[0, 0]] * 8
