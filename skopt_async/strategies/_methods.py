"""The names that ``method=`` takes."""

from skopt_async._strategy import Strategy
from skopt_async.strategies._random import RandomSearch

METHODS: dict[str, type[Strategy]] = {
    "auto": RandomSearch,
    "random": RandomSearch,
}
