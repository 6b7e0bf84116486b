"""Run calls written for scipy with one name changed, and then as a method inside scipy."""

import numpy as np
from scipy import optimize

import skopt_async

TIMES = np.linspace(0, 6, 60)


def oscillator(x: np.ndarray) -> np.ndarray:
    damping, frequency, phase = x
    return np.exp(-damping * TIMES) * np.cos(frequency * TIMES + phase)


def misfit(x: np.ndarray, measured: np.ndarray) -> float:
    return np.mean((oscillator(x) - measured) ** 2)


def report(name: str, result: optimize.OptimizeResult) -> None:
    print(f"{name}: {result.fun:.1e} at {result.x.round(3)} in {result.nfev} calls")


measured = oscillator(np.array([0.4, 3.1, 0.7]))
guess = [0.5, 3, 0.5]
bounds = [(0, 2), (0.5, 8), (-np.pi, np.pi)]

# From a guess. Only the damping has a bound, which keeps the exponential finite.
for library in (optimize, skopt_async):
    damped = [(0, None), (None, None), (None, None)]
    result = library.minimize(misfit, guess, args=(measured,), bounds=damped)
    report(f"{library.__name__}.minimize", result)

# In a box, without a guess.
for solve in (optimize.dual_annealing, skopt_async.minimize):
    report(solve.__name__, solve(misfit, bounds, args=(measured,), maxfun=100, seed=0))

# Where a library lets you choose only scipy's method.
result = optimize.minimize(
    misfit,
    x0=[1, 1, 0],
    args=(measured,),
    method=skopt_async.scipy_method,
    bounds=bounds,
    options={"maxfev": 100, "rng": 0},
)
report("scipy_method", result)
