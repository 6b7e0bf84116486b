"""Acquisition functions: plain functions of arrays that say what a point is worth."""

from skopt_async.acquisition._gaussian import (
    log_expected_improvement,
    lower_confidence_bound,
    probability_of_improvement,
)
from skopt_async.acquisition._merit import weighted_distance_merit

__all__ = [
    "log_expected_improvement",
    "lower_confidence_bound",
    "probability_of_improvement",
    "weighted_distance_merit",
]
