"""Shape a cooling fin, with a solver that has a coarse and a fine grid.

    python cooling_fin.py

A fixed amount of metal is spread along a fin so that it sheds the most heat. The solver finds the
temperature by finite volumes. Its coarse grid costs a fortieth of the fine one, and errs by
a tenth on a typical fin, but it leads the search to the right place.
"""

from collections import Counter

import numpy as np
from scipy.linalg import solve_banded

from skopt_async import Fidelity, Real, minimize

CONDUCTIVITY, TRANSFER = 205, 60  # W/(m K) of aluminium, and W/(m^2 K) into the air
METAL, EXCESS = 1e-4, 70  # m^2 of cross-section, and K of the wall above the air
COARSE, FINE, BUDGET = 5, 200, 3000  # cells; the cost of a run is its number of cells
DESIGN = {
    "length": Real(0.03, 0.3),  # m
    **{name: Real(0.02, 1.5) for name in ("quarter", "half", "three_quarters", "tip")},
}


def heat(x: dict[str, float], cells: int) -> float:
    """Return the watts that a metre of fin sheds. Its thicknesses are relative to the root's."""
    length, *thicknesses = x.values()
    knots, step = np.array([1, *thicknesses]), length / cells
    knots *= METAL / (length * (knots[:-1] + knots[1:]).mean() / 2)
    faces = np.interp(np.arange(cells) / cells, np.linspace(0, 1, len(knots)), knots)
    inward = CONDUCTIVITY * faces / step
    inward[0] *= 2  # the wall is half a cell away
    outward, loss = np.append(inward[1:], 0), 2 * TRANSFER * step
    source = np.zeros(cells)
    source[0] = inward[0] * EXCESS
    return loss * solve_banded((1, 1), [-inward, inward + outward + loss, -outward], source).sum()


def main() -> None:
    grids = Fidelity(levels=[COARSE, FINE], cost=lambda cells: cells)
    both = minimize(heat, DESIGN, fidelity=grids, maxcost=BUDGET, maximize=True, rng=0)
    fine = minimize(heat, DESIGN, args=(FINE,), maxfev=BUDGET // FINE, maximize=True, rng=0)
    runs = Counter(each.fidelity for each in both.history)
    print(f"{runs[COARSE]} coarse and {runs[FINE]} fine runs: {both.fun:.2f} W/m")
    print(f"{fine.nfev} fine runs alone: {fine.fun:.2f} W/m")
    print({name: round(value, 3) for name, value in both.x.items()})


if __name__ == "__main__":
    main()
