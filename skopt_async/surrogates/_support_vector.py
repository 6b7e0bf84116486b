"""Support vector regression."""

import numpy as np
from sklearn.svm import SVR

from skopt_async.surrogates._base import ScaledRegressor


class SupportVectorRegressor(ScaledRegressor):
    """scikit-learn's `SVR` with a Gaussian kernel, scaled to follow a function closely.

    Parameters
    ----------
    C : float, default=100
        Larger values fit more closely, and take longer.
    epsilon : float, default=0.005
        Errors below this many standard deviations of the values cost nothing.
    gamma : float, "scale" or "auto", default="scale"
        The kernel's coefficient, on features scaled to a range of 1.

    Attributes
    ----------
    model_ : sklearn.svm.SVR
        The fitted model, on scaled data.
    n_features_in_ : int
    """

    def __init__(
        self, C: float = 100.0, epsilon: float = 0.005, gamma: float | str = "scale"
    ) -> None:
        self.C = C
        self.epsilon = epsilon
        self.gamma = gamma

    def _fit_scaled(self, X: np.ndarray, y: np.ndarray) -> None:
        self.model_ = SVR(C=self.C, epsilon=self.epsilon, gamma=self.gamma).fit(X, y)

    def _predict_scaled(self, X: np.ndarray) -> np.ndarray:
        return self.model_.predict(X)
