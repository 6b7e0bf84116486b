"""Strategies: what to evaluate next."""

from skopt_async._strategy import SearchExhausted, Strategy
from skopt_async._trials import Trial, Trials
from skopt_async.strategies._auto import Auto
from skopt_async.strategies._bayesian import BayesianSearch
from skopt_async.strategies._bayesian_rules import (
    ExpectedImprovement,
    LowerConfidenceBound,
    ProbabilityOfImprovement,
)
from skopt_async.strategies._chain import Chain
from skopt_async.strategies._dycors import DYCORS
from skopt_async.strategies._fixed_points import FixedPoints
from skopt_async.strategies._gutmann import Gutmann
from skopt_async.strategies._local_search import LocalSearch
from skopt_async.strategies._portfolio import Portfolio
from skopt_async.strategies._random import RandomSearch
from skopt_async.strategies._sop import SOP
from skopt_async.strategies._srbf import SRBF

__all__ = [
    "DYCORS",
    "SOP",
    "SRBF",
    "Auto",
    "BayesianSearch",
    "Chain",
    "ExpectedImprovement",
    "FixedPoints",
    "Gutmann",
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
