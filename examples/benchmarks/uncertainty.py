"""Check the standard errors of least_squares against NIST's, and against a known truth.

python examples/benchmarks/uncertainty.py
"""

import argparse

import numpy as np
from comparison.calibration import FITS
from scipy import stats

from skopt_async import least_squares

# The parameters and their standard deviations, from NIST's Statistical Reference Datasets.
CERTIFIED = {
    "MGH17": (
        FITS["exponentials"],
        [3.7541005211e-01, 1.9358469127, -1.4646871366, 1.2867534640e-02, 2.2122699662e-02],
        [2.0723153551e-03, 2.2031669222e-01, 2.2175707739e-01, 4.4861358114e-04, 8.9471996575e-04],
    ),
    "MGH09": (
        FITS["enzyme"],
        [1.9280693458e-01, 1.9128232873e-01, 1.2305650693e-01, 1.3606233068e-01],
        [1.1435312227e-02, 1.9633220911e-01, 8.0842031232e-02, 9.0025542308e-02],
    ),
}
TIMES, TRUTH, ERROR = np.linspace(0, 4, 40), np.array([2, 0.7, 0.3]), 0.05
CASES = {
    "Exact": {},
    "Rounded to 3 decimals": {"decimals": 3},
    "With noise of 0.002 in each run": {"noise": 0.002},
    'With 4 outliers, and `loss="soft_l1"`': {"outliers": 4},
}


def decay(x: np.ndarray) -> np.ndarray:
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


def against_nist(name: str, seeds: int) -> str:
    fit, x, stderr = CERTIFIED[name]
    bounds = np.transpose(fit.bounds)
    results = [
        least_squares(fit.residuals, bounds=bounds, max_nfev=300, rng=s) for s in range(seeds)
    ]
    in_x = max(np.abs(result.x / x - 1).max() for result in results)
    in_stderr = max(np.abs(result.stderr / stderr - 1).max() for result in results)
    return f"| {name} | {in_x:.0e} | {in_stderr:.0e} |"


def covered(seed: int, decimals: int = 15, noise: float = 0, outliers: int = 0) -> np.ndarray:
    """Fit one set of synthetic data. An infinite interval counts as NaN, not as a hit."""
    rng = np.random.default_rng(seed)
    data = rng.normal(decay(TRUTH), ERROR)
    data[rng.choice(len(data), outliers, replace=False)] += rng.normal(0, 20 * ERROR, outliers)
    result = least_squares(
        lambda x: rng.normal(decay(x), noise).round(decimals) - data,
        bounds=([0, 0, -1], [5, 3, 1]),
        loss="soft_l1" if outliers else "linear",
        f_scale=ERROR,
        max_nfev=60,
        noisy=noise > 0,
        rng=seed,
    )
    reach = stats.t.ppf(0.975, len(data) - len(TRUTH)) * result.stderr
    return np.where(np.isfinite(reach), np.abs(result.x - TRUTH) < reach, np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=10, help="for each of NIST's problems")
    parser.add_argument("--fits", type=int, default=200, help="for each kind of synthetic model")
    options = parser.parse_args()
    print("| Problem | Largest relative error of `x` | Of `stderr` |\n| --- | ---: | ---: |")
    for name in CERTIFIED if options.seeds else ():
        print(against_nist(name, options.seeds), flush=True)
    print("\n| Model | Intervals that cover the truth | Infinite |\n| --- | ---: | ---: |")
    for title, case in CASES.items() if options.fits else ():
        hits = np.array([covered(seed, **case) for seed in range(options.fits)])
        print(f"| {title} | {np.nanmean(hits):.1%} | {np.isnan(hits).mean():.1%} |", flush=True)


if __name__ == "__main__":
    main()
