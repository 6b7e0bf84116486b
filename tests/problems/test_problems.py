import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize

from skopt_async import problems
from skopt_async.space import Space

DESIGNS = ["CoilSpring", "PressureVessel", "SpeedReducer"]
FUNCTIONS = [name for name in problems.__all__ if name not in DESIGNS]

# A point and a value as the literature prints them, and how close their digits allow.
PUBLISHED = {
    "Ackley": ([0] * 10, 0, 1e-12),
    "Branin": ([9.42478, 2.475], 0.397887, 1e-6),
    "CoilSpring": ([9, 1.22304104, 35], 2.65856, 1e-5),
    "Exponential": ([-5.12] * 10, 0, 1e-12),
    "GoldsteinPrice": ([0, -1], 3, 1e-12),
    "Griewank": ([0] * 10, 0, 1e-12),
    "Hartmann3": ([0.114614, 0.555649, 0.852547], -3.86278, 1e-5),
    "Hartmann6": ([0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573], -3.32237, 1e-5),
    "Himmelblau": ([-2.805118, 3.131312], 0, 1e-9),
    "Levy": ([1] * 10, 0, 1e-12),
    "Michalewicz": ([2.202906, 1.570796], -1.8013, 1e-4),
    "Perm": ([1, 1 / 2, 1 / 3], 0, 1e-12),
    "PressureVessel": ([13, 7, 42.0984456, 176.6365958], 6059.714335, 1e-5),
    "Rastrigin": ([0] * 10, 0, 1e-12),
    "Rosenbrock": ([1] * 10, 0, 1e-12),
    "Schwefel": ([420.9687] * 10, 0, 1e-7),
    "SixHumpCamel": ([-0.0898, 0.7126], -1.0316, 1e-4),
    "SpeedReducer": ([3.5, 0.7, 17, 7.3, 7.7153199, 3.3502147, 5.2866545], 2994.471066, 1e-4),
    "Sphere": ([0] * 10, 0, 1e-12),
    "SumOfSquares": ([0] * 10, 0, 1e-12),
    "Weierstrass": ([0] * 10, 0, 1e-12),
    "Zakharov": ([0] * 10, 0, 1e-12),
}


def value(result):
    return result["fun"] if isinstance(result, dict) else result


@pytest.mark.parametrize("name", problems.__all__)
def test_published_minimum(name):
    point, published, tolerance = PUBLISHED[name]
    problem = pickle.loads(pickle.dumps(getattr(problems, name)(dim=len(point))))
    assert value(problem(point)) == pytest.approx(published, abs=tolerance)
    assert problem.minimum == pytest.approx(published, abs=tolerance)
    assert value(problem(problem.argmin)) == pytest.approx(problem.minimum, rel=1e-11, abs=1e-11)
    space = Space(problem.bounds)
    np.testing.assert_allclose(space.decode(space.encode(problem.argmin)), problem.argmin, 0, 1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_scipy_finds_nothing_lower(name):
    problem = getattr(problems, name)()
    low, high = np.transpose(problem.bounds)
    for start in [problem.argmin, *np.random.default_rng(0).uniform(low, high, (3, problem.dim))]:
        found = optimize.minimize(problem, start, bounds=problem.bounds, options={"maxfun": 300})
        assert found.fun >= problem.minimum - 1e-11


@pytest.mark.parametrize("name", DESIGNS)
def test_designs_are_feasible_and_locally_best(name):
    problem = getattr(problems, name)()
    assert -1e-9 < problem(problem.argmin)["violation"].max() <= 0
    space, rng = Space(problem.bounds), np.random.default_rng(0)
    steps = rng.normal(size=(2000, problem.dim)) * 10 ** rng.uniform(-5, -1, (2000, 1))
    results = [problem(space.decode(u)) for u in space.encode(problem.argmin) + steps]
    feasible = [each["fun"] for each in results if each["violation"].max() <= 0]
    assert len(feasible) > 10
    assert min(feasible) >= problem.minimum


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Ackley", 20 - 20 * np.exp(-0.2 * np.sqrt(2.5))),
        ("Exponential", np.e + np.e**4 - np.exp(-5.12) - np.exp(-10.24)),
        ("Griewank", 1 + 5 / 4000 - np.cos(1) * np.cos(np.sqrt(2))),
        ("Levy", 0.125),
        ("Perm", 18**2 + 45**2),
        ("Rastrigin", 5),
        ("Rosenbrock", 100),
        ("Sphere", 5),
        ("SumOfSquares", 9),
        ("Zakharov", 5 + 2.5**2 + 2.5**4),
    ],
)
def test_a_value_worked_out_by_hand(name, expected):
    assert getattr(problems, name)(dim=2)([1, 2]) == pytest.approx(expected)


def test_michalewicz_is_solved_in_any_dimension():
    assert problems.Michalewicz(5).minimum == pytest.approx(-4.687658, abs=1e-6)
    assert problems.Michalewicz(10).minimum == pytest.approx(-9.66015, abs=1e-5)
    assert problems.Michalewicz(50).minimum == pytest.approx(-49.62483, abs=1e-5)


def test_bad_input():
    with pytest.raises(ValueError, match="dim must be"):
        problems.Rosenbrock(dim=1)
    with pytest.raises(ValueError, match="up to 138"):
        problems.Exponential(dim=139)
    with pytest.raises(ValueError, match="has 2 variables"):
        problems.Branin(dim=3)
    with pytest.raises(ValueError, match="takes 10 numbers"):
        problems.Sphere()([1, 2])


def test_a_worker_does_not_pay_for_scikit_learn():
    code = "import sys, skopt_async.problems; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
