"""Fit an external program to twenty years of hare and lynx pelts, and plot the residuals.

    python calibrate.py work        # keeps the checkpoint, the failed runs and fit.png in work/

Stop it at any time and give the same command again: it resumes. With no argument it works in a
temporary folder and shows the plot. The program is in calibration/, and could be written in any
language. The plot needs matplotlib.
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skopt_async import Command, Real, least_squares

HERE = Path(__file__).resolve().parent / "calibration"
YEARS, *PELTS = np.loadtxt(HERE / "pelts.csv", delimiter=",", unpack=True)
VARIABLES = {
    "births": Real(0.2, 1.5),
    "predation": Real(0.005, 0.1, log=True),
    "deaths": Real(0.2, 1.5),
    "feeding": Real(0.005, 0.1, log=True),
    "hares": Real(10, 60),
    "lynxes": Real(1, 20, log=True),
}


def misfit(output: str) -> dict:
    return {"residuals": np.loadtxt(output.splitlines(), unpack=True) - PELTS}


def calibrate(folder: Path) -> np.ndarray:
    """Print the fit, and return its residuals."""
    folder.mkdir(parents=True, exist_ok=True)
    simulator = Command(
        [sys.executable, HERE / "predators.py"],
        inputs={"predators.in": HERE / "predators.in.template"},
        output="predators.out",
        parse=misfit,
        workdir=folder / "runs",
    )
    result = least_squares(
        simulator,
        bounds=VARIABLES,
        max_nfev=200,
        workers=4,
        timeout=60,
        checkpoint=folder / "calibration.jsonl",
        verbose=1,
        rng=0,
    )
    for name, value in result.x.items():
        print(f"{name:>10} = {value:.4g} +- {result.stderr[name]:.2g}")
    return result.fun.reshape(2, -1)


def plot(residuals: np.ndarray) -> None:
    _, (above, below) = plt.subplots(2, sharex=True, height_ratios=[2, 1], layout="constrained")
    for name, pelts, errors in zip(["hares", "lynxes"], PELTS, residuals, strict=True):
        (line,) = above.plot(YEARS, pelts + errors, label=f"{name}, model")
        above.plot(YEARS, pelts, "o", color=line.get_color(), label=f"{name}, bought")
        below.plot(YEARS, errors, "o-", linewidth=0.5)
    above.set(ylabel="thousands of pelts", ylim=(0, 100))
    above.legend(ncols=2, frameon=False, loc="upper center")
    below.axhline(0, color="grey", linewidth=0.8)
    below.set(xlabel="year", ylabel="residual", xticks=YEARS[::5])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        plot(calibrate(Path(sys.argv[1] if len(sys.argv) > 1 else scratch)))
    if len(sys.argv) > 1:
        plt.savefig(Path(sys.argv[1]) / "fit.png")
    else:
        plt.show()
