"""Five models to fit to published measurements, by the sum of squared residuals.

The boxes are wide and the best fits lie far from their centres. Each best fit was found by
least squares from many starts; to find them again, from examples/benchmarks:

    python -m comparison.calibration
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, optimize
from scipy.spatial.distance import cdist
from sklearn.datasets import load_diabetes

from comparison.problems import narrowed, percent_above, unit_cube
from comparison.run import Problem


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), dtype=float)


# Thousands of pelts bought by the Hudson's Bay Company, 1900 to 1920.
HARES = _numbers("""30 47.2 70.2 77.4 36.3 20.6 18.1 21.4 22 25.4 27.1 40.3 57 76.6 52.3 19.5 11.2
    7.6 14.6 16.2 24.7""")
LYNXES = _numbers("""4 6.1 9.8 35.2 59.4 41.7 19 13 8.3 9.1 7.4 8 12.3 19.5 45.7 51.1 29.7 15.8 9.7
    10.1 8.6""")
# Influenza at an English boarding school, day by day (British Medical Journal, 1978).
PUPILS = 763
IN_BED = _numbers("3 8 26 76 225 298 258 233 189 128 68 29 14 4")
RECOVERING = _numbers("0 0 0 0 9 17 105 162 176 166 150 85 47 20")
# Osborne's decay and Kowalik and Osborne's enzyme reaction, from More, Garbow and Hillstrom
# (1981). They are MGH17 and MGH09 among NIST's Statistical Reference Datasets.
DECAY = 1e-3 * _numbers("""844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558
    538 522 506 490 478 467 457 448 438 431 424 420 414 411 406""")
SUBSTRATE = _numbers("4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625")
RATES = 1e-4 * _numbers("1957 1947 1735 1600 844 627 456 342 323 235 246")


def _integrate(slopes: Callable, start: list[float], n: int) -> np.ndarray:
    """Return each state at times 0 to n - 1, finely enough to keep the solver out of the score."""
    return integrate.odeint(slopes, start, np.arange(n), rtol=1e-11, atol=1e-11, mxstep=10**5).T


def predators(x: np.ndarray) -> np.ndarray:
    """Lotka and Volterra's equations: four rates and two first populations."""
    births, predation, deaths, feeding = x[:4].tolist()

    def slopes(logarithms: np.ndarray, time: float) -> tuple[float, float]:
        hares, lynxes = np.exp(logarithms).tolist()
        return births - predation * lynxes, feeding * hares - deaths

    return (np.exp(_integrate(slopes, np.log(x[4:]), len(HARES))) - [HARES, LYNXES]).ravel()


def influenza(x: np.ndarray) -> np.ndarray:
    """Pupils pass from susceptible to infectious, in bed, recovering and well: four rates."""
    rates = x.tolist()

    def slopes(state: np.ndarray, time: float) -> tuple[float, ...]:
        susceptible, infectious, in_bed, recovering = state.tolist()
        infected = rates[0] * susceptible * infectious / PUPILS
        fallen_ill, risen, healed = rates[1] * infectious, rates[2] * in_bed, rates[3] * recovering
        return -infected, infected - fallen_ill, fallen_ill - risen, risen - healed

    states = _integrate(slopes, [PUPILS - 1, 1, 0, 0], len(IN_BED) + 1)
    return (states[2:, 1:] - [IN_BED, RECOVERING]).ravel()


def exponentials(x: np.ndarray) -> np.ndarray:
    """Two exponentials and a constant."""
    times = 10 * np.arange(len(DECAY))
    return x[0] + x[1:3] @ np.exp(-np.outer(x[3:], times)) - DECAY


def enzyme(x: np.ndarray) -> np.ndarray:
    """Kowalik and Osborne's rate: a ratio of quadratics in the concentration."""
    u = SUBSTRATE
    return x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3]) - RATES


@cache
def _patients() -> tuple[np.ndarray, np.ndarray]:
    """Return five measurements and the outcome for 120 diabetes patients (Efron et al. 2004)."""
    X, y = load_diabetes(return_X_y=True)
    X, y = X[:120, [1, 2, 3, 6, 8]], y[:120]
    return X / X.std(axis=0), y - y.mean()


def kernel(x: np.ndarray) -> np.ndarray:
    """Kernel ridge regression, leaving one out: the logarithms of five lengths and the ridge."""
    X, y = _patients()
    scaled = X / 10 ** x[:5]
    gram = np.exp(-cdist(scaled, scaled, "sqeuclidean") / 2)
    inverse = linalg.inv(gram + 10 ** x[5] * np.eye(len(y)))
    return inverse @ y / np.diag(inverse)


class Fit(NamedTuple):
    """A model's residuals, the box of its parameters, and the best of them."""

    residuals: Callable[[np.ndarray], np.ndarray]
    bounds: list[tuple[float, float]]
    best: str

    def misfit(self, x: np.ndarray) -> float:
        """Return the sum of squares."""
        return float(np.sum(self.residuals(x) ** 2))


FITS = {
    "predators": Fit(
        predators,
        [(0.1, 2), (0.005, 0.1), (0.1, 3), (0.005, 0.1), (5, 100), (1, 30)],
        "0.4811990333 0.02483176059 0.926018343 0.02753295056 34.91428769 3.861866414",
    ),
    "influenza": Fit(
        influenza,
        [(0.1, 10), (0.05, 5), (0.05, 5), (0.05, 5)],
        "2.427046173 1.05213286 0.3878864824 0.5362620533",
    ),
    "exponentials": Fit(
        exponentials,
        [(0, 2), (0, 10), (-10, 0), (0, 0.1), (0, 0.1)],
        "0.3754100532 1.935847037 -1.464687262 0.01286753489 0.02212269916",
    ),
    "enzyme": Fit(enzyme, [(0, 5)] * 4, "0.1928069347 0.1912823252 0.1230565062 0.1360623291"),
    "kernel": Fit(
        kernel,
        [(-2, 2)] * 5 + [(-8, 1)],
        "1.36861563 -0.08051880875 2 1.740048487 0.2775506892 -1.409344002",
    ),
}


def problem(name: str, instance: int) -> Problem:
    fit = FITS[name]
    best = _numbers(fit.best)
    low, high = narrowed(fit.bounds, best, instance)
    return Problem(
        lambda u: fit.residuals(low + u * (high - low)),
        unit_cube(len(best)),
        percent_above(fit.misfit(best)),
        residuals=True,
    )


def find_best(fit: Fit, starts: int = 20) -> np.ndarray:
    low, high = np.transpose(fit.bounds)
    options = {"bounds": (low, high), "x_scale": high - low}
    rough = (
        optimize.least_squares(fit.residuals, start, max_nfev=60, **options).x
        for start in np.random.default_rng(0).uniform(low, high, (starts, len(low)))
    )
    options |= {"jac": "3-point", "ftol": None, "xtol": 1e-13, "gtol": None}
    return optimize.least_squares(fit.residuals, min(rough, key=fit.misfit), **options).x


if __name__ == "__main__":
    for name, fit in FITS.items():
        best = find_best(fit)
        print(f"{name}: {fit.misfit(best):.11g} at", *(f"{each:.10g}" for each in best), flush=True)
