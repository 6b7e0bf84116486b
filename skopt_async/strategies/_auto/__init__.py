"""The default method."""

from skopt_async.strategies._auto._rule import Auto

__all__ = ["Auto"]
