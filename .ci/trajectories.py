"""Show that a change of the code leaves every seeded search as it was.

    python .ci/trajectories.py record before.json     on the old code
    python .ci/trajectories.py compare before.json    on the new code

The points depend on the last digits of the linear algebra, so both runs must be on one machine.
Words after the file name select the cases whose names contain any of them.
"""

import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from skopt_async import Categorical, Fidelity, Integer, Real, least_squares, minimize, report
from skopt_async.pruners import MedianPruner
from skopt_async.strategies import Auto, Chain, Portfolio, RandomSearch
from skopt_async.workers import SimulatedWorkers

SPACES = {
    "real": {name: Real(-2, 3) for name in "abcd"},
    "plane": {name: Real(-2, 3) for name in "ab"},
    "log": {"a": Real(1e-3, 10, log=True), "b": Real(0, 2, step=0.1), "c": Real(1, 1), "d": (0, 2)},
    "mixed": {"a": Real(-2, 3), "b": Integer(-3, 6), "c": Categorical([2, 0, 1]), "d": Real(0, 2)},
    "discrete": {"a": Integer(-5, 9), "b": Integer(0, 7), "c": Categorical([2, 0, 1])},
    "tree": {
        "a": Real(-2, 3),
        "b": Categorical([0, 1, 2]),
        "c": Real(-2, 3, when={"b": [1, 2]}),
        "d": Integer(0, 4, when={"b": [2]}),
    },
    "sparse": {f"v{index}": Real(-2, 3) for index in range(18)},
}
SEARCHES = {
    "one": {"maxfev": 110},
    "front": {"maxfev": 26, "n_objectives": 2},
    "fidelity": {"maxcost": 250, "fidelity": Fidelity(1, 16)},
}
WORKERS = {"workers": 7}
# Each is a space, the features of the objective, and further options.
VARIANTS = {
    **{name: (name, "", {}) for name in SPACES},
    "linear": ("real", "", {"constraints": LinearConstraint([1, 1, 0, 0], ub=0.5)}),
    "equality": ("real", "", {"constraints": LinearConstraint([1, 1, 1, 0], 1, 1)}),
    "curved": ("plane", "", {"constraints": NonlinearConstraint(lambda p: p["a"] ** 2, 0, 1)}),
    "violation": ("real", "violation", {}),
    "mixed violation": ("mixed", "violation", {}),
    "failures": ("real", "failures", {}),
    "retries": ("real", "failures", {"retries": 1}),
    "penalty": ("real", "penalty", {}),
    "maximize": ("real", "", {"maximize": True}),
    "workers": ("real", "", WORKERS),
    "mixed workers": ("mixed", "failures", WORKERS),
    "batch": ("real", "", {"batch_size": 4}),
    "x0": ("plane", "", {"x0": [{"a": 0.5, "b": 2}]}),
    "y0": ("plane", "", {"x0": [{"a": 0.5, "b": 2}], "y0": "known"}),
}
SINGLE_VARIANTS = {
    "noise": ("real", "noise", {"noisy": True}),
    "mixed noise": ("mixed", "noise violation", {"noisy": True} | WORKERS),
    "residuals": ("real", "residuals", {}),
    "mixed residuals": ("mixed", "residuals violation", {}),
    "noisy residuals": ("real", "residuals noise", {"noisy": True}),
    "residual workers": ("real", "residuals failures", WORKERS),
    "gradient": ("real", "jac", {"jac": True}),
    "wrong gradient": ("real", "jac wrong", {"jac": True}),
    "mixed gradient": ("mixed", "jac violation", {"jac": True} | WORKERS),
    "jacobian": ("real", "residuals jac", {"jac": True}),
}
OWN_VARIANTS = {
    "one": SINGLE_VARIANTS
    | {
        "long": ("real", "", {"maxfev": 400}),
        "long sparse": ("sparse", "", {"maxfev": 260}),
        "long tree": ("tree", "", {"maxfev": 200} | WORKERS),
        "no budget": ("real", "", {"maxfev": None, "maxtime": 150} | {"workers": 1}),
        "pruner": ("real", "reports", {"pruner": MedianPruner(2)}),
        "fit": ("real", "residuals", {"loss": "soft_l1"}),
        "chain": ("real", "", {"method": Chain([RandomSearch(), Auto(), Auto()], [5, 40, None])}),
    },
    "front": {
        "reference": ("real", "", {"reference_point": [9, 9]}),
        "long": ("plane", "", {"maxfev": 130}),
        "portfolio": ("real", "", {"method": Portfolio([Auto(), RandomSearch()])}),
    },
    "fidelity": SINGLE_VARIANTS
    | {
        "deceiving": ("real", "deceiving", {}),
        "calls": ("real", "", {"maxcost": None, "maxfev": 50}),
    },
}


class Objective:
    """A curved valley with ripples in the first four variables, in the form that is asked for."""

    def __init__(self, features, options):
        self.features = features.split()
        self.several = "n_objectives" in options
        self.sign = -1 if options.get("maximize") else 1
        self.noise = np.random.default_rng(0)

    def residuals(self, x, fidelity):
        """Return the residuals, which a lower fidelity shifts."""
        x = x[:4] + 0.1 * (1 - fidelity / 16)
        return np.r_[x - 0.7, 2 * (x[1:] - x[:-1] ** 2 / 2), 0.8 * np.sin(4 * x)]

    def __call__(self, point, fidelity=16):
        """Evaluate a point."""
        x = np.array([*point.values()], dtype=float)
        if "failures" in self.features and x[0] > 1.5:
            return math.nan
        residuals = self.residuals(x, fidelity)
        steps = 1e-6 * np.eye(len(x))
        jac = np.array([self.residuals(x + step, fidelity) - residuals for step in steps]).T / 1e-6
        if "noise" in self.features:
            residuals = residuals + 0.05 * self.noise.normal(size=len(residuals))
        value = residuals @ residuals
        if "penalty" in self.features and x[0] > 1.5:
            value = 1e9
        if "deceiving" in self.features and fidelity < 16:
            value = -value
        if "reports" in self.features:
            for epoch in (1, 2, 3):
                report(value * (1 + 1 / epoch))
        if "residuals" in self.features:
            result = {"residuals": residuals}
        else:
            values = np.array([value, (x + 1) @ (x + 1)]) if self.several else value
            result = {"fun": self.sign * values}
            jac = 2 * residuals @ jac * (3 if "wrong" in self.features else 1)
        if "violation" in self.features:
            result["violation"] = [x[0] + x[1] - 1, 0.2 - x[-1], x[0] - 50]
        return (result, jac) if "jac" in self.features else result


def trajectory(space, features, options):
    """Return each evaluation of a run, and then its answer."""
    fun = Objective(features, options)
    options = dict(options)
    if "workers" in options:
        options["workers"] = SimulatedWorkers(options["workers"], lambda p: 1 + p.get("a", 0) % 1)
    if "y0" in options:
        options["y0"] = [*map(fun, options["x0"])]
    solve = least_squares if "loss" in options else minimize
    result = solve(fun, bounds=SPACES[space], rng=3, **options)
    rows = [[each.id, each.x, each.fidelity, str(each.status)] for each in result.history]
    return [*rows, [result.x, np.ravel(result.fun).tolist()]]


def cases(words):
    for search, common in SEARCHES.items():
        for variant, (space, features, options) in (VARIANTS | OWN_VARIANTS[search]).items():
            name = f"{search}: {variant}"
            if not words or any(word in name for word in words):
                yield name, (space, features, common | options)


def main(action, path, *words):
    warnings.simplefilter("ignore")
    found = {name: trajectory(*case) for name, case in cases(words)}
    if action == "record":
        Path(path).write_text(json.dumps(found))
        return 0
    recorded = json.loads(Path(path).read_text())
    changed = [name for name in found if json.dumps(found[name]) != json.dumps(recorded[name])]
    for name in changed:
        pairs = zip(found[name], recorded[name], strict=False)
        same = [json.dumps(new) == json.dumps(old) for new, old in pairs]
        print(f"{name} differs from evaluation {[*same, False].index(False)} on")
    print(f"{len(found) - len(changed)} of {len(found)} trajectories are unchanged.")
    return bool(changed)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
