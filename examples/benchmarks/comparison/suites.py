"""The suites: their problems, budgets, workers and seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from comparison import applications, calibration, fidelities, fronts, problems
from comparison.run import Problem, Run

BBOB, RUGGED = range(1, 25), range(15, 25)
TABLES = ("australian", "car", "kc1", "segment", "naval_propulsion", "protein_structure", "cifar10")
CEC = ("g1", "g4", "g6", "g7", "g8", "g9", "g10", "g24")


@dataclass(frozen=True)
class Suite:
    """Problems that are scored together."""

    title: str
    family: Callable[[Any, int], Problem]
    members: Sequence[int | str]
    budget: int
    instances: Sequence[int] = (1, 2)
    workers: int = 1
    features: frozenset[str] = frozenset()  # what a solver must support, besides several workers
    packages: tuple[str, ...] = ()
    rugged: Sequence[int] = ()
    seed: Callable[[Any, int], int] = lambda member, instance: instance

    def start(self, member: int | str, instance: int) -> Run:
        """Return a run that has no evaluation yet."""
        problem = self.family(member, instance)
        return Run(problem, self.budget, self.workers, self.seed(member, instance))


def _own_seed(number: int, instance: int) -> int:
    return 1000 * instance + number


def _bbob(title: str, dim: int, budget: int, members: range = BBOB, **more: Any) -> Suite:
    family = partial(problems.bbob, dim=dim)
    more |= {"packages": ("ioh",), "rugged": RUGGED, "seed": _own_seed}
    return Suite(title, family, members, budget, **more)


SUITES = {
    "applications": Suite(
        "Models from real work", applications.problem, [*applications.MODELS], 150, range(1, 4)
    ),
    "short": _bbob("Short budget, 6 variables", 6, 60),
    "d10": _bbob("Standard functions, 10 variables", 10, 500),
    "d20": _bbob("Standard functions, 20 variables", 20, 500, instances=(1,)),
    "classic": Suite("Many local minima", problems.classic, range(1, 8), 500, seed=_own_seed),
    "d10p16": _bbob("Standard functions, 16 workers", 10, 500, workers=16),
    "paper": _bbob("The pySOT paper's, 16 workers", 10, 1600, RUGGED, workers=16, instances=(1,)),
    "tuning": Suite(
        "Hyperparameter tuning",
        problems.tuning,
        TABLES,
        budget=50,
        instances=range(1, 9),
        features=frozenset({"integers"}),
        packages=("hpo_benchmarks",),
    ),
    "mixed": Suite(
        "Integers and reals",
        problems.mixed,
        BBOB,
        budget=100,
        instances=(1,),
        features=frozenset({"integers"}),
        packages=("ioh",),
    ),
    "constrained": Suite(
        "Expensive constraints",
        problems.cec2006,
        CEC,
        budget=100,
        features=frozenset({"constraints"}),
        packages=("pymoo",),
    ),
    "noisy": Suite(
        "Noise",
        partial(problems.bbob, dim=5, noise=1.0),
        (1, 5, 6, 7, 8, 14, 17, 19, 21),
        budget=125,
        features=frozenset({"noise"}),
        packages=("ioh",),
    ),
    "residuals": Suite(
        "Fits to measurements",
        calibration.problem,
        [*calibration.FITS],
        budget=300,
        instances=range(1, 7),
        features=frozenset({"residuals"}),
    ),
    "pareto": Suite(
        "Several objectives",
        fronts.problem,
        [*fronts.SHAPES],
        budget=100,
        instances=(1,),
        features=frozenset({"objectives", "constraints"}),
        packages=("moocore",),
    ),
    "fidelity": Suite(
        "Fidelities",
        fidelities.problem,
        [*fidelities.CASES],
        budget=25,
        instances=range(1, 5),
        features=frozenset({"fidelities"}),
    ),
}
