"""The names that ``method=`` takes."""

from skopt_async._search.strategy import Strategy
from skopt_async.strategies._bayesian.knowledge import KnowledgeGradient
from skopt_async.strategies._bayesian.rules import (
    ExpectedImprovement,
    LowerConfidenceBound,
    ProbabilityOfImprovement,
)
from skopt_async.strategies._default import Auto
from skopt_async.strategies._local.direct import DirectSearch
from skopt_async.strategies._random import RandomSearch
from skopt_async.strategies._rbf.dycors import DYCORS
from skopt_async.strategies._rbf.gutmann import Gutmann
from skopt_async.strategies._rbf.sop import SOP
from skopt_async.strategies._rbf.srbf import SRBF

METHODS: dict[str, type[Strategy]] = {
    "auto": Auto,
    "dycors": DYCORS,
    "srbf": SRBF,
    "ei": ExpectedImprovement,
    "pi": ProbabilityOfImprovement,
    "lcb": LowerConfidenceBound,
    "kg": KnowledgeGradient,
    "sop": SOP,
    "gutmann": Gutmann,
    "mads": DirectSearch,
    "random": RandomSearch,
}
