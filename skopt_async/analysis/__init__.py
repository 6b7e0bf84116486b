"""What a run has learned: a model of the objective, and which variables matter."""

from skopt_async.analysis._importance import importance
from skopt_async.analysis._model import surrogate

__all__ = ["importance", "surrogate"]
