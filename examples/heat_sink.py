"""Design a heat sink, and see how much mass and fan power each degree of cooling costs.

    python heat_sink.py front.png        # with no argument it shows the plot

A fan blows air between the plates of a sink on a 100 W chip. The model is a few textbook formulas
for laminar flow; a flow simulation would take its place. The plot needs the ``plot`` extra.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from skopt_async import Integer, Real, minimize
from skopt_async.plots import plot_convergence, plot_pareto

POWER, WIDTH, LENGTH, BASE, AMBIENT = 100, 0.06, 0.08, 0.004, 30  # W, m, m, m, degrees C
METALS = {"aluminium": (205, 2700), "copper": (390, 8940)}  # W/(m K), kg/m^3
DENSITY, HEAT_CAPACITY, CONDUCTIVITY, VISCOSITY = 1.15, 1007, 0.027, 1.9e-5  # of air, in SI units
MAX_PRESSURE, FAN_EFFICIENCY = 120, 0.2  # Pa
VARIABLES = {
    "fins": Integer(8, 40),
    "height": Real(10, 60),  # mm
    "thickness": Real(0.3, 2),  # mm
    "flow": Real(1, 15, log=True),  # litres per second
    "metal": list(METALS),
}
NAMES = ["Temperature (°C)", "Mass (g)", "Fan power (W)"]


def gap(x: dict) -> float:
    """Return the space between two fins, in mm."""
    return (1e3 * WIDTH - x["fins"] * x["thickness"]) / (x["fins"] - 1)


def simulate(x: dict) -> dict:
    conductivity, density = METALS[x["metal"]]
    height, thickness, space, flow = (
        np.array([x["height"], x["thickness"], gap(x), x["flow"]]) / 1e3
    )
    speed, diameter = flow / ((x["fins"] - 1) * space * height), 2 * space
    entry = DENSITY * speed * diameter**2 / (VISCOSITY * LENGTH)  # large if the flow still develops
    transfer = CONDUCTIVITY / diameter * (7.54**3 + 0.7 * entry * 1.85**3) ** (1 / 3)
    decay = height * np.sqrt(2 * transfer / (conductivity * thickness))  # along a fin
    area = (x["fins"] - 1) * LENGTH * (2 * height * np.tanh(decay) / decay + space)
    capacity = DENSITY * flow * HEAT_CAPACITY
    resistance = 1 / (capacity * -np.expm1(-transfer * area / capacity))
    resistance += BASE / (conductivity * WIDTH * LENGTH)
    friction = 4 * np.hypot(24, 3.44 * np.sqrt(entry)) / entry
    pressure = (friction + 0.5) * DENSITY * speed**2 / 2
    mass = 1e3 * density * LENGTH * (WIDTH * BASE + x["fins"] * thickness * height)
    return {
        "fun": [AMBIENT + POWER * resistance, mass, pressure * flow / FAN_EFFICIENCY],
        "violation": [pressure / MAX_PRESSURE - 1],
    }


result = minimize(
    simulate,
    VARIABLES,
    n_objectives=3,
    reference_point=[85, 400, 4],  # anything hotter, heavier or hungrier is of no interest
    constraints={"type": "ineq", "fun": lambda x: gap(x) - 0.8},  # the saw's width
    maxfev=100,
    rng=0,
)
print(f"{len(result.pareto)} designs are on the front. A balanced one is {result.x}, with")
for name, value in zip(NAMES, result.fun, strict=True):
    print(f"  {name}: {value:.3g}")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), width_ratios=[3, 2], layout="constrained"
)
plot_pareto(result, names=NAMES, ax=left)
plot_convergence(result, ax=right)
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=90)
else:
    plt.show()
