"""The search for a front."""

import pickle

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, approx_fprime

from skopt_async import Integer, Optimizer, Real, minimize
from skopt_async.strategies import _front as search
from skopt_async.strategies._kit.hypervolume import Hypervolume
from skopt_async.strategies._kit.main_effects import lift, negative_log_likelihood
from skopt_async.surrogates._gp.warping import warps_of
from skopt_async.workers import SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("error", "ignore:Evaluation .* failed")
BOX = [(0, 1)] * 3


def concave(x):
    """Its front is 1 - t^2, which dominates 1/3 of the unit square. No weighted sum finds it."""
    return np.array([x[0], 1 - x[0] ** 2 + 4 * ((x[1:] - 0.3) ** 2).sum()])


def run(fun=concave, bounds=BOX, **options):
    return minimize(fun, bounds, **{"n_objectives": 2, "maxfev": 30, "rng": 0} | options)


def share_of_front(values):
    return 3 * moocore.hypervolume(values, ref=[1, 1])


@given(st.integers(2, 6), st.integers(0, 1000))
def test_rays_measure_the_gain_in_hypervolume(m, seed):
    rng = np.random.default_rng(seed)
    front, new = rng.uniform(0.2, 1.1, (10, m)), rng.uniform(0, 0.4, (1, m))
    volume = Hypervolume(np.zeros(m), np.ones(m), rng)
    volume.add(front)
    before, after = (moocore.hypervolume(Y, ref=np.ones(m)) for Y in (front, np.r_[front, new]))
    assert_allclose(volume.gain(new)[0], after - before, rtol=0.05 * m, atol=0.005)
    gains, leads = volume.gain(front + 0.01)
    assert not gains.any() and (leads < 0).all()


def test_the_likelihood_has_the_right_gradient():
    X = np.random.default_rng(0).random((15, 3))
    data = (lift(X), *warps_of(np.exp(X @ [3, 1, 0]))[1:])
    theta = np.log([0.5, 1, 2, 0.3, 3, 1, 0.1, 0.4, 2, 1e-2])
    numeric = approx_fprime(theta, lambda each: negative_log_likelihood(each, *data)[0], 1e-6)
    assert_allclose(negative_log_likelihood(theta, *data)[1], numeric, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("scales", [(1, 1), (1e300, -1e-200)])
def test_finds_a_concave_front_on_any_scale(scales):
    result = run(lambda x: concave(x) * scales, maximize=np.less(scales, 0))
    assert share_of_front(result.pareto.y / scales) > 0.85


def test_workers_go_to_different_parts_of_the_front():
    assert share_of_front(run(workers=SimulatedWorkers(8), maxfev=40).pareto.y) > 0.8


def test_keeps_to_the_reference_point():
    y = run(reference_point=[0.8, 0.7]).history.y[-15:]
    assert (y < [0.8, 0.7]).all(axis=1).sum() >= 12


def test_follows_many_constraints_and_avoids_failures(monkeypatch):
    def fun(x):
        limits = [0.5 - x[1], x[0] - 0.9, x[2] - 0.8, -1]
        return None if x[2] < 0.1 else {"fun": concave(x - [0, 0.2, 0]), "violation": limits}

    monkeypatch.setattr(search, "MAX_CONSTRAINTS", 1)
    result = run(fun, maxfev=40)
    assert share_of_front(result.pareto.y) > 0.75
    assert np.isnan(result.history.y[10:, 0]).sum() <= 4


@pytest.mark.parametrize("reference", [[0.15, 0.15], [-1, -1]])
def test_a_reference_point_out_of_reach_does_not_lure_it_into_failures(reference):
    def fun(x):
        return None if x[1] > 0.6 else ((x - [[1, 0.8], [0.2, 0.9]]) ** 2).sum(axis=1)

    results = [run(fun, BOX[:2], reference_point=reference, maxfev=36, rng=i) for i in range(3)]
    assert max(np.isnan(each.history.y[:, 0]).mean() for each in results) < 0.6
    assert np.median([each.fun.max() for each in results]) < 0.4  # the least possible is 0.23


def test_a_penalty_does_not_hide_the_front():
    result = run(lambda x: (1e9, 1e9) if x[1] > 0.7 else concave(x), maxfev=40)
    assert share_of_front(result.pareto.y) > 0.8


def test_finds_a_small_feasible_region():
    assert run(lambda x: {"fun": x[:2], "violation": [((x - 0.7) ** 2).sum() - 0.01]}).success


def test_goes_on_gaining_with_part_of_the_points(monkeypatch):
    monkeypatch.setattr(search, "MAX_POINTS", 20)
    y = run(maxfev=50).history.y
    assert share_of_front(y) > max(0.9, share_of_front(y[:25]))


def test_mixed_and_conditional_variables():
    def fun(p):
        excess = {"a": 1, "b": 0.5}.get(p["kind"]) or (p["gain"] - 0.3) ** 2
        return p["n"], 1 / p["n"] + excess

    space = {"n": Integer(1, 6), "kind": [*"abc"], "gain": Real(0, 1, when={"kind": ["c"]})}
    front = run(fun, space).pareto
    assert sorted((e.x["n"], e.x["kind"]) for e in front) == [(n, "c") for n in range(1, 7)]


def test_cheap_constraints_hold():
    X = run(constraints=LinearConstraint(np.ones(3), 1, 1), maxfev=10).history.X
    assert_allclose(X.sum(axis=1), 1, atol=1e-8)


def test_a_finite_space_is_used_up_once():
    result = run(lambda x: (x[0], x[1] - x[0]), [Integer(0, 3), Integer(0, 2)])
    assert result.nfev == len(np.unique(result.history.X, axis=0)) == 12


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (1, 1),
        lambda x: (x[0], 0),
        lambda x: (x.sum(), x.sum()),
        lambda x: np.nan,
        lambda x: (x[0], 1.7e308 * np.sign(0.5 - x[0])),
        lambda x: {"fun": x[:2], "violation": [1]},
        lambda x: {"fun": x[:2], "violation": [1e300]} if x[0] < 0.5 else x[:2],
    ],
)
@pytest.mark.parametrize("reference", [None, [-1e300, 0]])
def test_awkward_values_repeat_no_point(fun, reference):
    X = run(fun, maxfev=10, workers=SimulatedWorkers(2), reference_point=reference).history.X
    assert len(np.unique(X, axis=0)) == 10


def test_batches_do_not_depend_on_order_cancelling_or_pickling():
    def batches(step):
        optimizer = Optimizer(BOX, n_objectives=2, batch_size=3, maxfev=12, rng=0)
        optimizer.cancel(optimizer.ask(3))
        for _ in range(4):
            for x in optimizer.ask(3)[::step]:
                optimizer.tell(x, concave(x))
            optimizer = optimizer if step > 0 else pickle.loads(pickle.dumps(optimizer))
        return optimizer.ask()

    assert_array_equal(batches(1), batches(-1))
