"""Random combinations of features, each checked against the objective's own record of its calls."""

import math
import random

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from skopt_async import Categorical, Fidelity, Integer, Real, least_squares, load, minimize
from skopt_async.workers import SimulatedWorkers

FEATURES = (
    *("integer", "choice", "condition", "cheap", "expensive", "failures", "retries", "noisy"),
    *("maximize", "objectives", "fidelity", "fit", "workers", "batch", "x0", "resume", "random"),
)
REFUSED = ("objectives", "fidelity"), ("fit", "objectives"), ("fit", "maximize")
MAXFEV = 16
MAXCOST = 30
FULL = 4


class Case:
    """A problem with some of the features. `calls` holds each point, fidelity and value."""

    def __init__(self, seed):
        chance = random.Random(seed)
        self.on = {name for name in FEATURES if chance.random() < 0.3}
        for pair in REFUSED:
            if self.on.issuperset(pair):
                self.on.remove(chance.choice(pair))
        self.seed = seed
        self.noise = np.random.default_rng(seed)
        self.sign = -1 if "maximize" in self.on else 1
        self.calls = []

    def space(self):
        space = {"a": Real(0, 1), "b": Real(1e-2, 10, log=True)}
        if "integer" in self.on:
            space["n"] = Integer(0, 5)
        if self.on & {"choice", "condition"}:
            space["kind"] = Categorical(["p", "q", "r"])
        if "condition" in self.on:
            space["c"] = Real(-1, 1, when={"kind": "q"})
        return space

    def fun(self, x, fidelity=FULL):
        if "failures" in self.on and 0.6 < x["a"] < 0.8:
            self.calls.append((x, fidelity, None))
            return math.nan
        terms = [x["a"] - 0.3, math.log10(x["b"]), x.get("n", 0) / 5, x.get("c", 0.5)]
        residuals = np.array([*terms, x.get("kind") == "p", 1 / fidelity])
        if "noisy" in self.on:
            residuals += self.noise.normal(0, 0.01, len(residuals))
        value = self.sign * (residuals @ residuals)
        if "objectives" in self.on:
            value = np.array([value, self.sign * (1 - x["a"])])
        self.calls.append((x, fidelity, value))
        result = {"residuals": residuals} if "fit" in self.on else {"fun": value}
        if "expensive" in self.on:
            result["violation"] = [0.2 - x["a"]]
        return result

    def solve(self, **options):
        by_feature = {
            "cheap": {"constraints": NonlinearConstraint(lambda x: x["a"] * x["b"], 0, 2)},
            "retries": {"retries": 1},
            "noisy": {"noisy": True},
            "maximize": {"maximize": True},
            "objectives": {"n_objectives": 2},
            "fidelity": {"fidelity": Fidelity(1, FULL), "maxcost": MAXCOST},
            "workers": {"workers": SimulatedWorkers(3, lambda x: 1 + x["a"])},
            "batch": {"batch_size": 3},
            "x0": {"x0": {name: START[name] for name in self.space()}},
            "random": {"method": "random"},
        }
        for feature in self.on & by_feature.keys():
            options |= by_feature[feature]
        front = least_squares if "fit" in self.on else minimize
        return front(self.fun, bounds=self.space(), rng=self.seed, **options)

    def candidates(self):
        """Return the calls that may be the answer."""
        return [
            (x, value)
            for x, fidelity, value in self.calls
            if value is not None
            and fidelity == FULL
            and not ("expensive" in self.on and x["a"] < 0.2)
        ]


START = {"a": 0.5, "b": 0.5, "n": 2, "kind": "q", "c": 0.1}


@pytest.mark.filterwarnings("ignore:Evaluation", "ignore:Nothing was left")
@pytest.mark.parametrize("seed", range(40))
def test_a_run_agrees_with_the_calls_that_it_made(seed, tmp_path):
    case = Case(seed)
    path = tmp_path / "run.jsonl"
    if "resume" in case.on:
        case.solve(maxfev=MAXFEV // 2, checkpoint=path)
    result = case.solve(maxfev=MAXFEV, checkpoint=path)

    assert result.nfev == len(case.calls) <= MAXFEV
    if "fidelity" in case.on:
        assert sum(fidelity for _, fidelity, _ in case.calls) <= MAXCOST
    for x, _, _ in case.calls:
        assert ("c" in x) == ("condition" in case.on and x["kind"] == "q")
        assert "cheap" not in case.on or x["a"] * x["b"] <= 2 + 1e-9
    if "noisy" not in case.on:
        valued = [(repr(x), fidelity) for x, fidelity, value in case.calls if value is not None]
        assert len(set(valued)) == len(valued)

    candidates = case.candidates()
    if not candidates:
        assert not result.success
        return
    at_answer = [value for x, value in candidates if x == result.x]
    fun = 2 * result.cost if "fit" in case.on else result.fun
    assert fun == pytest.approx(at_answer[0], abs=0.5 if "noisy" in case.on else 1e-12)
    if "noisy" not in case.on:
        for _, value in candidates:
            gains = case.sign * (at_answer[0] - np.asarray(value))
            assert not (np.all(gains >= 0) and np.any(gains > 0))
    stored = load(path)
    assert stored.x == result.x
    assert [each.x for each in stored.history] == [each.x for each in result.history]
