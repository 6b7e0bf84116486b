"""Polynomial regression."""

import math

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skopt_async._utils.checks import check_count
from skopt_async.surrogates._base import ScaledRegressor

MAX_TERMS = 25_000  # a quadratic in 220 variables; each prediction costs this many numbers


class PolynomialRegressor(ScaledRegressor):
    """A polynomial fitted by least squares: a smooth trend that ignores ripples and noise.

    Parameters
    ----------
    degree : int, default=2
        The total degree. The polynomial may have at most 25,000 terms.
    alpha : float, default=1e-8
        The ridge penalty, on scaled data. It settles the fit while there are fewer points than
        terms.

    Attributes
    ----------
    model_ : sklearn.pipeline.Pipeline
        The fitted model, on scaled data.
    n_features_in_ : int
    """

    def __init__(self, degree: int = 2, alpha: float = 1e-8) -> None:
        self.degree = degree
        self.alpha = alpha

    def _fit_scaled(self, X: np.ndarray, y: np.ndarray) -> None:
        degree = check_count("degree", self.degree)
        if math.comb(X.shape[1] + degree, degree) > MAX_TERMS:
            raise ValueError(
                f"degree={degree} in {X.shape[1]} features gives more than {MAX_TERMS} terms; "
                "lower it."
            )
        terms = PolynomialFeatures(degree, include_bias=False)
        self.model_ = make_pipeline(terms, Ridge(self.alpha, solver="svd")).fit(X, y)

    def _predict_scaled(self, X: np.ndarray) -> np.ndarray:
        return self.model_.predict(X)
