"""Run a call written for scipy with one name changed, and then as a method inside scipy."""

import numpy as np
from scipy import optimize

import skopt_async

TIMES = np.linspace(0, 6, 60)


def oscillator(x: np.ndarray) -> np.ndarray:
    damping, frequency, phase = x
    return np.exp(-damping * TIMES) * np.cos(frequency * TIMES + phase)


def misfit(x: np.ndarray, measured: np.ndarray) -> float:
    return np.mean((oscillator(x) - measured) ** 2)


measured = oscillator(np.array([0.4, 3.1, 0.7]))
bounds = [(0, 2), (0.5, 8), (-np.pi, np.pi)]

for solve in (optimize.dual_annealing, skopt_async.minimize):
    result = solve(misfit, bounds, args=(measured,), maxfun=100, seed=0)
    print(f"{solve.__name__}: {result.fun:.1e} at {result.x.round(3)} in {result.nfev} calls")

result = optimize.minimize(
    misfit,
    x0=[1, 1, 0],
    args=(measured,),
    method=skopt_async.scipy_method,
    bounds=bounds,
    options={"maxfev": 100, "rng": 0},
)
print(f"scipy_method: {result.fun:.1e} at {result.x.round(3)} in {result.nfev} calls")
