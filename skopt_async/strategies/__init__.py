"""Strategies: what to evaluate next."""

from skopt_async._strategy import SearchExhausted, Strategy
from skopt_async._trials import Trial, Trials
from skopt_async.strategies._random import RandomSearch

__all__ = [
    "RandomSearch",
    "SearchExhausted",
    "Strategy",
    "Trial",
    "Trials",
]
