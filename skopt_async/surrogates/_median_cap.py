"""Median capping."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import validate_data

from skopt_async.surrogates._base import Regressor
from skopt_async.surrogates._rbf import RBFRegressor


class MedianCapRegressor(Regressor):
    """Fit a regressor to ``min(y, median(y))``, so that huge values do not make it swing.

    Parameters
    ----------
    estimator : regressor, optional
        By default `RBFRegressor`, which is then updated in O(n^2) and not refitted.

    Attributes
    ----------
    estimator_ : regressor
        The fitted model.
    cap_ : float
        The median.
    n_features_in_ : int
    """

    def __init__(self, estimator: Any = None) -> None:
        self.estimator = estimator

    @property
    def exact_partial_fit(self) -> bool:
        """Whether there is a `partial_fit`; it gives the model that `fit` would."""
        return self.estimator is None or isinstance(self.estimator, RBFRegressor)

    @available_if(lambda self: self.exact_partial_fit)
    def partial_fit(self, X: Any, y: Any) -> Self:
        """Add points, and cap all values at the new median.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)

        Returns
        -------
        self
        """
        if not hasattr(self, "estimator_"):
            return self.fit(X, y)
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, reset=False)
        self.estimator_.partial_fit(X, np.minimum(y, self.cap_))
        self.estimator_.refit_values(self._cap(np.concatenate([self._y, y])))
        return self

    def predict(self, X: Any, **params: Any) -> Any:
        """Predict values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        **params
            For the model's own `predict`, such as ``return_std=True``.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        X = self._validated(X)
        return self.estimator_.predict(X, **params)

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        model = RBFRegressor() if self.estimator is None else clone(self.estimator)
        self.estimator_ = model.fit(X, self._cap(y))

    def _cap(self, y: np.ndarray) -> np.ndarray:
        self._y = y.astype(float)
        self.cap_ = float(np.median(self._y))
        return np.minimum(self._y, self.cap_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # half of the values are wrong on purpose
        return tags
