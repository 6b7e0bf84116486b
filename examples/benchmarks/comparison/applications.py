"""Ten small models from chemistry, engineering, hydrology and statistics.

None is a sum of squares, and the default method was not developed on any. Each best point was
found by local searches from many starts; to find them again, from examples/benchmarks:

    python -m comparison.applications
"""

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import load_wine

from comparison.problems import narrowed, unit_cube
from comparison.run import Problem


def cluster(x: np.ndarray) -> float:
    """Lennard-Jones energy of five atoms, placed so that the cluster cannot move or turn."""
    atoms = np.array([[0, 0, 0], [x[0], 0, 0], [x[1], x[2], 0], x[3:6], x[6:9]])
    attraction = np.maximum(pdist(atoms), 1e-3) ** -6
    return float(4 * np.sum(attraction**2 - attraction))


def catalyst(shares: np.ndarray) -> float:
    """Minus the yield of a tubular reactor, with a blend of two catalysts in each section."""
    amounts = np.array([1.0, 0.0])
    for u in shares:
        rates = np.array([[-u, 10 * u], [u, -10 * u - (1 - u)]])
        amounts = linalg.expm(rates / len(shares)) @ amounts
    return float(amounts.sum() - 1)


def reactor(kelvins: np.ndarray) -> float:
    """Minus the yield of B in a batch where 2A gives B and B decays, for a temperature plan."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    a, b, step = 1.0, 0.0, 1 / len(kelvins)
    times = step * (nodes + 1) / 2
    for kelvin in kelvins:
        forming, decaying = 4e3 * np.exp(-2500 / kelvin), 6.2e5 * np.exp(-5000 / kelvin)
        formed = forming * (a / (1 + forming * a * times)) ** 2
        b = b * np.exp(-decaying * step)
        b += step / 2 * weights @ (formed * np.exp(-decaying * (step - times)))
        a /= 1 + forming * a * step
    return float(-b)


def coating(nanometres: np.ndarray) -> float:
    """Mean reflectance, in visible light, of glass under layers of high and low index in turn."""
    wavelengths = np.linspace(420, 680, 27)
    admittance = np.full(len(wavelengths), 1.52 + 0j)
    for index, thickness in zip([2.1, 1.38] * 3, nanometres, strict=True):
        phase = 2 * np.pi * index * thickness / wavelengths
        cos, sin = np.cos(phase), 1j * np.sin(phase)
        admittance = index * (admittance * cos + index * sin) / (index * cos + admittance * sin)
    return float(np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))


def antenna(gaps: np.ndarray) -> float:
    """Highest side lobe of a symmetric row of 16 elements, for their gaps in wavelengths."""
    positions = np.cumsum(gaps) - gaps[0] / 2
    sines = np.linspace(0.16, 1, 200)
    return float(np.abs(np.cos(2 * np.pi * np.outer(sines, positions)).mean(axis=1)).max())


def dampers(x: np.ndarray) -> float:
    """Peak sway of a tower with two tuned masses: a share of the mass, tunings and dampings."""
    frequencies = np.linspace(0.6, 1.4, 200)
    stiffness = 1 - frequencies**2 + 0.02j * frequencies
    for share, tuning, damping in ((x[0], x[1], x[2]), (1 - x[0], x[3], x[4])):
        spring = tuning**2 + 2j * damping * tuning * frequencies
        stiffness -= 0.04 * share * frequencies**2 * spring / (spring - frequencies**2)
    return float(1 / np.abs(stiffness).min())


def wells(x: np.ndarray) -> float:
    """Cost of lifting and piping water from four wells near a river, for their places in km."""
    places = x.reshape(-1, 2)
    images = places * [-1, 1]  # the river, at x = 0, acts as wells that inject
    radius, town = 2e-4, [2.5, 0.5]
    ratios = np.hypot(cdist(places, images), radius) / np.hypot(cdist(places, places), radius)
    return float(np.log(ratios).sum() + 1.5 * np.hypot(*(places - town).T).sum())


def reservoir(x: np.ndarray) -> float:
    """Loss from shortage and floods in 20 years, for a rule that rations and one that spills."""
    season = 2 * np.pi * np.arange(240) / 12
    shocks = np.random.default_rng(0).standard_normal(len(season))
    wetness = np.array([*accumulate(shocks, lambda last, shock: 0.8 * last + 0.6 * shock)])
    inflows = np.exp(0.7 * np.cos(season) + 0.5 * wetness - 0.2)
    rationing = x[0] + x[1] * np.cos(season - x[2])
    spilling = x[3] + x[4] * np.cos(season - x[5])
    stored, capacity, loss = 4.0, 8.0, 0.0
    for inflow, low, high in np.column_stack([inflows, rationing, spilling]).tolist():
        stored += inflow
        supply = min(stored, 1 - x[6] * max(low - stored, 0))
        spill = max(0, x[7] * (stored - supply - high), stored - supply - capacity)
        stored -= supply + spill
        loss += (1 - supply) ** 2 + 0.3 * spill**2
    return float(loss)


def sampling(hours: np.ndarray) -> float:
    """Minus the information in six blood samples on a drug's uptake, clearance and volume."""
    uptake, clearance = np.meshgrid([0.7, 1.5, 4], [0.04, 0.08, 0.16])
    uptake, clearance = uptake.reshape(-1, 1), clearance.reshape(-1, 1)
    rise, fall = np.exp(-uptake * hours), np.exp(-clearance * hours)
    slopes = np.stack([uptake * hours * rise, -clearance * hours * fall, fall - rise], axis=1)
    information = slopes @ slopes.transpose(0, 2, 1) + 1e-6 * np.eye(3)
    return float(-np.linalg.slogdet(information)[1].mean())


@cache
def _flavanoids() -> np.ndarray:
    """Return their content in 178 Italian wines (Forina et al., as shipped with scikit-learn)."""
    return load_wine().data[:, 6]


def mixture(x: np.ndarray) -> float:
    """Minus the log-likelihood of two normal groups: a share, two means and two deviations."""
    standardized = (_flavanoids()[:, None] - x[1:3]) / x[3:]
    terms = np.log([x[0], 1 - x[0]] / x[3:]) - standardized**2 / 2
    return float(-np.logaddexp(*terms.T).sum())


class Model(NamedTuple):
    """A function, its box, and the best point known."""

    function: Callable[[np.ndarray], float]
    bounds: list[tuple[float, float]]
    best: str


CURVE = [(0, 8), (0, 4), (0, 2 * np.pi)]  # a seasonal level: its mean, amplitude and phase
MODELS = {
    "cluster": Model(
        cluster,
        [(0, 2)] * 3 + [(-2, 2)] * 6,
        "1.1240936 0.56204674 0.97349358 0.5620468 0.32449785 0.91293855 0.56204678 "
        "0.32449785 -0.91293856",
    ),
    "catalyst": Model(
        catalyst,
        [(0, 1)] * 10,
        "1 0.57467198 0.13490485 0.25069122 0.22478334 0.21308078 0.28604987 0.004890125 0 0",
    ),
    "reactor": Model(
        reactor,
        [(298, 398)] * 8,
        "358.17988 340.89718 335.44992 332.41528 330.40249 328.9398 327.81435 326.91351",
    ),
    "coating": Model(
        coating, [(0, 200)] * 6, "16.832734 30.615855 155.19546 18.094602 146.73748 95.565255"
    ),
    "antenna": Model(
        antenna,
        [(0.25, 1)] * 8,
        "0.31403772 0.34621068 0.32807615 0.37108267 0.39000313 0.44447964 0.56299862 0.68378419",
    ),
    "dampers": Model(
        dampers,
        [(0.1, 0.9), *[(0.6, 1.4), (0.01, 0.5)] * 2],
        "0.53656266 0.91069606 0.079216054 1.0268062 0.08365598",
    ),
    "wells": Model(
        wells, [(0.05, 3), (-2, 2)] * 4, "0.05 0.93896721 2.5 0.5 0.05 0.50000096 0.05 0.061034634"
    ),
    "reservoir": Model(
        reservoir,
        [*CURVE, *CURVE, (0, 0.08), (0, 1)],
        "3.5553183 1.5312808 1.4549338 6.6234021 3.1827982 1.6471183 0.08 1",
    ),
    "sampling": Model(
        sampling, [(0, 48)] * 6, "4.9409503 2.4332875 13.517538 0.32559578 0.98936322 17.98411"
    ),
    "mixture": Model(
        mixture,
        [(0.01, 0.99), *[(0, 6)] * 2, *[(0.05, 3)] * 2],
        "0.18048911 0.62719812 2.338062 0.11969904 0.82411133",
    ),
}


@cache
def problem(name: str, instance: int) -> Problem:
    """Return a problem whose error is in percent of the one that a tenth of random points beat."""
    model = MODELS[name]
    best = np.array(model.best.split(), dtype=float)
    low, high = narrowed(model.bounds, best, instance)
    points = np.random.default_rng(0).uniform(low, high, (500, len(low)))
    least, usual = model.function(best), np.quantile([*map(model.function, points)], 0.1)
    return Problem(
        lambda u: model.function(low + u * (high - low)),
        unit_cube(len(best)),
        lambda value: 100 * (value - least) / (usual - least),
    )


def find_best(model: Model, starts: int = 500) -> np.ndarray:
    def descend(x: np.ndarray, method: str, **options: float) -> np.ndarray:
        f, bounds = model.function, model.bounds
        return optimize.minimize(f, x, method=method, bounds=bounds, options=options).x

    low, high = np.transpose(model.bounds)
    points = np.random.default_rng(0).uniform(low, high, (starts, len(low)))
    best = min((descend(x, "SLSQP", ftol=1e-9, maxiter=60) for x in points), key=model.function)
    for _ in range(4):  # a simplex collapses on a kink, and goes on when it is renewed
        best = descend(best.clip(low, high), "Nelder-Mead", xatol=1e-10, fatol=1e-14, adaptive=True)
    return best


if __name__ == "__main__":
    for name, model in MODELS.items():
        best = find_best(model)
        print(f"{name}: {model.function(best):.11g} at", *(f"{x:.8g}" for x in best), flush=True)
