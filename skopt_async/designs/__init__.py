"""Experimental designs: strategies that spread a fixed number of points, and then end."""

from skopt_async.designs._design import Design
from skopt_async.designs._factorial import TwoFactorial
from skopt_async.designs._latin import LatinHypercube, SymmetricLatinHypercube
from skopt_async.designs._sobol import Sobol

__all__ = [
    "Design",
    "LatinHypercube",
    "Sobol",
    "SymmetricLatinHypercube",
    "TwoFactorial",
]
