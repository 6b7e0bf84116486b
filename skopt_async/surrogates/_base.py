"""What the regressors share: the validation of their input, and its scaling."""

from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data


class Scale(NamedTuple):
    """A shift and a stretch of each column. A constant column is only shifted."""

    centre: np.ndarray
    width: np.ndarray

    @classmethod
    def of_range(cls, X: np.ndarray) -> "Scale":
        """Map each column on to [-1/2, 1/2]."""
        width = np.ptp(X, axis=0)
        return cls(X.min(axis=0) + width / 2, np.where(width > 0, width, 1.0))

    @classmethod
    def of_spread(cls, y: np.ndarray) -> "Scale":
        """Give mean 0 and variance 1, without squaring numbers that may be huge or tiny."""
        box = cls.of_range(y)
        unit = box.apply(y)
        return cls(box.undo(unit.mean()), box.width * (unit.std() or 1.0))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.width

    def undo(self, values: np.ndarray) -> np.ndarray:
        return values * self.width + self.centre


class Regressor(RegressorMixin, BaseEstimator):
    """Validates the input, so that a subclass's `_fit` and `_predict` get finite float arrays."""

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)

        Returns
        -------
        self
        """
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, reset=not self._warm())
        self._fit(X, y.astype(float))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict(self._validated(X))

    def _warm(self) -> bool:
        """Say whether a fit goes on from the last one, and so needs the same features."""
        return False

    def _validated(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        raise NotImplementedError

    def _predict(self, X: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class ScaledRegressor(Regressor):
    """A regressor that works on features in [-1/2, 1/2] and values of variance 1."""

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self._x_scale, self._y_scale = Scale.of_range(X), Scale.of_spread(y)
        self._fit_scaled(self._x_scale.apply(X), self._y_scale.apply(y))

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return self._y_scale.undo(self._predict_scaled(self._x_scale.apply(X)))

    def _fit_scaled(self, X: np.ndarray, y: np.ndarray) -> None:
        raise NotImplementedError

    def _predict_scaled(self, X: np.ndarray) -> np.ndarray:
        raise NotImplementedError
