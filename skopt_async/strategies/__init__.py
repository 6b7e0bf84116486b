"""Strategies: what to evaluate next."""

from skopt_async._strategy import SearchExhausted, Strategy
from skopt_async._trials import Trial, Trials
from skopt_async.strategies._dycors import DYCORS
from skopt_async.strategies._random import RandomSearch
from skopt_async.strategies._srbf import SRBF

__all__ = [
    "DYCORS",
    "SRBF",
    "RandomSearch",
    "SearchExhausted",
    "Strategy",
    "Trial",
    "Trials",
]
