"""Test problems: callable, with `bounds`, `minimum` and `argmin`."""

from skopt_async.problems._engineering import CoilSpring, PressureVessel, SpeedReducer
from skopt_async.problems._fixed import (
    Branin,
    GoldsteinPrice,
    Hartmann3,
    Hartmann6,
    Himmelblau,
    SixHumpCamel,
)
from skopt_async.problems._scalable import (
    Ackley,
    Exponential,
    Griewank,
    Levy,
    Michalewicz,
    Perm,
    Rastrigin,
    Rosenbrock,
    Schwefel,
    Sphere,
    SumOfSquares,
    Weierstrass,
    Zakharov,
)

__all__ = [
    "Ackley",
    "Branin",
    "CoilSpring",
    "Exponential",
    "GoldsteinPrice",
    "Griewank",
    "Hartmann3",
    "Hartmann6",
    "Himmelblau",
    "Levy",
    "Michalewicz",
    "Perm",
    "PressureVessel",
    "Rastrigin",
    "Rosenbrock",
    "Schwefel",
    "SixHumpCamel",
    "SpeedReducer",
    "Sphere",
    "SumOfSquares",
    "Weierstrass",
    "Zakharov",
]
