"""The names that ``method=`` takes."""

from skopt_async._strategy import Strategy
from skopt_async.strategies._auto import Auto
from skopt_async.strategies._bayesian_rules import (
    ExpectedImprovement,
    LowerConfidenceBound,
    ProbabilityOfImprovement,
)
from skopt_async.strategies._dycors import DYCORS
from skopt_async.strategies._gutmann import Gutmann
from skopt_async.strategies._random import RandomSearch
from skopt_async.strategies._sop import SOP
from skopt_async.strategies._srbf import SRBF

METHODS: dict[str, type[Strategy]] = {
    "auto": Auto,
    "dycors": DYCORS,
    "srbf": SRBF,
    "ei": ExpectedImprovement,
    "pi": ProbabilityOfImprovement,
    "lcb": LowerConfidenceBound,
    "sop": SOP,
    "gutmann": Gutmann,
    "random": RandomSearch,
}
