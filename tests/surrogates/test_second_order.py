"""The models of residuals and gradients, and the step that minimizes them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from skopt_async.strategies._auto.newton_step import minimize_in_ball
from skopt_async.surrogates._residual_model import ResidualModel, reduce_dimension
from skopt_async.surrogates._secant_model import SecantModel
from skopt_async.surrogates._trend import trend_minimum

generators = st.integers(0, 1000).map(np.random.default_rng)


def residuals(X):
    return np.sin(X @ np.arange(12).reshape(3, 4) / 6) + 0.5 * np.sum(X**2, axis=-1)[..., None]


@given(generators)
def test_the_residual_model_interpolates_and_has_the_gradient_of_its_values(rng):
    X, model = 0.5 + 0.3 * rng.uniform(-1, 1, (15, 3)), ResidualModel(3)
    model.fit(X, residuals(X), X[0])
    assert model.values(X) == pytest.approx(np.sum(residuals(X) ** 2, axis=1), rel=1e-2)
    x, steps = rng.uniform(0.4, 0.6, 3), 1e-3 * np.eye(3)
    value, gradient, hessian = model.expand(x)
    assert value == pytest.approx(model.values(x[None])[0])
    slopes = (model.values(x + steps) - model.values(x - steps)) / 2e-3
    assert gradient == pytest.approx(slopes, abs=1e-3)
    assert np.linalg.eigvalsh(hessian)[0] > -1e-9


@given(generators, st.integers(-9, 0))
def test_compression_keeps_the_lengths_of_small_differences(rng, exponent):
    R = rng.standard_normal(200) + 10.0**exponent * rng.standard_normal((6, 200))
    short = reduce_dimension(list(R))
    assert short.shape == (6, 6)
    assert short @ short.T == pytest.approx(R @ R.T)
    gaps = [np.linalg.norm(each[1:] - each[0], axis=1) for each in (short, R)]
    assert gaps[0] == pytest.approx(gaps[1], rel=1e-5, abs=0)


@given(generators)
def test_the_secant_model_stays_positive_whatever_it_is_told(rng):
    model = SecantModel(np.arange(4))
    for s, y in rng.standard_normal((8, 2, 4)):
        model.update(s, y)
        curvatures = np.linalg.eigvalsh(model.hessian)
        assert curvatures[0] > -1e-12 * curvatures[-1]


@given(generators, st.sampled_from([0.01, 0.1, 1.0]))
def test_a_step_stays_in_the_ball_and_the_cube_and_gains_most_of_what_it_could(rng, radius):
    centre, root, model = rng.random(4), rng.standard_normal((4, 4)), SecantModel(np.arange(4))
    model.hessian = root @ root.T
    model.move_to(centre, 0.0, rng.standard_normal(4))
    end = minimize_in_ball(model, centre, np.arange(4), radius)
    assert np.linalg.norm(end - centre) <= 1.03 * radius
    assert end == pytest.approx(np.clip(end, 0, 1), abs=1e-12)
    inside = {"type": "ineq", "fun": lambda x: 1 - np.sum((x - centre) ** 2) / radius**2}
    best = optimize.minimize(
        lambda x: model.expand(x)[0], centre, bounds=[(0, 1)] * 4, constraints=inside
    )
    assert model.expand(end)[0] <= 0.5 * best.fun


@given(generators)
def test_the_trend_of_a_round_bowl_is_exact(rng):
    bottom = rng.uniform(0.45, 0.55, 3)
    X = bottom + 0.2 * rng.standard_normal((20, 3))
    y, G = 7 * np.sum((X - bottom) ** 2, axis=1), 14 * (X - bottom)
    assert trend_minimum(X, y, G) == pytest.approx(bottom)
