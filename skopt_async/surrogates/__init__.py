"""Surrogates: scikit-learn regressors that stand in for the objective."""

from skopt_async.surrogates._bowl import BowlRegressor
from skopt_async.surrogates._ensemble import EnsembleRegressor
from skopt_async.surrogates._gaussian_process import GPRegressor
from skopt_async.surrogates._mars import MARSRegressor
from skopt_async.surrogates._median_cap import MedianCapRegressor
from skopt_async.surrogates._polynomial import PolynomialRegressor
from skopt_async.surrogates._rbf import RBFRegressor
from skopt_async.surrogates._support_vector import SupportVectorRegressor

__all__ = [
    "BowlRegressor",
    "EnsembleRegressor",
    "GPRegressor",
    "MARSRegressor",
    "MedianCapRegressor",
    "PolynomialRegressor",
    "RBFRegressor",
    "SupportVectorRegressor",
]
