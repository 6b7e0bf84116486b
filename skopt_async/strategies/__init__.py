"""Strategies: what to evaluate next."""

from skopt_async._search.search import SearchExhausted
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial, Trials
from skopt_async.strategies._bayesian.knowledge import KnowledgeGradient
from skopt_async.strategies._bayesian.rules import (
    ExpectedImprovement,
    LowerConfidenceBound,
    ProbabilityOfImprovement,
)
from skopt_async.strategies._bayesian.search import BayesianSearch
from skopt_async.strategies._composite.chain import Chain
from skopt_async.strategies._composite.portfolio import Portfolio
from skopt_async.strategies._default import Auto
from skopt_async.strategies._fixed_points import FixedPoints
from skopt_async.strategies._local.direct import DirectSearch
from skopt_async.strategies._local.search import LocalSearch
from skopt_async.strategies._random import RandomSearch
from skopt_async.strategies._rbf.dycors import DYCORS
from skopt_async.strategies._rbf.gutmann import Gutmann
from skopt_async.strategies._rbf.sop import SOP
from skopt_async.strategies._rbf.srbf import SRBF

__all__ = [
    "DYCORS",
    "SOP",
    "SRBF",
    "Auto",
    "BayesianSearch",
    "Chain",
    "DirectSearch",
    "ExpectedImprovement",
    "FixedPoints",
    "Gutmann",
    "KnowledgeGradient",
    "LocalSearch",
    "LowerConfidenceBound",
    "Portfolio",
    "ProbabilityOfImprovement",
    "RandomSearch",
    "SearchExhausted",
    "Strategy",
    "Trial",
    "Trials",
]
