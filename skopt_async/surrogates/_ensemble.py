"""A weighted mean of surrogates (Mueller and Piche 2011)."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skopt_async._utils.checks import check_count
from skopt_async._utils.parts import HasParts
from skopt_async.surrogates._base import Regressor, Scale
from skopt_async.surrogates._mars import MARSRegressor
from skopt_async.surrogates._polynomial import PolynomialRegressor
from skopt_async.surrogates._rbf import RBFRegressor

MIN_ERROR = 1e-12  # of the values' spread, so that a perfect member has a finite weight


class EnsembleRegressor(Regressor, HasParts):
    """A mean of several regressors, weighted by how well each predicts points it has not seen.

    A member's cross-validated correlation, root mean squared error and mean absolute error are
    three bodies of evidence. Dempster's rule combines them into a weight proportional to
    ``correlation / (RMSE * MAE)``.

    Parameters
    ----------
    estimators : list of regressors or of (name, regressor), optional
        By default `RBFRegressor`, `PolynomialRegressor` and `MARSRegressor`.
    cv : int, default=5
        The number of folds. Point i is in fold ``i % cv``, so each fold spans the whole search.

    Attributes
    ----------
    estimators_ : list
        The fitted members.
    weights_ : ndarray of shape (n_members,)
        They sum to 1, and are equal while there are fewer than three points.
    n_features_in_ : int
    """

    _parts_name = "estimators"

    def __init__(self, estimators: list[Any] | None = None, cv: int = 5) -> None:
        self.estimators = estimators
        self.cv = cv

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        """Fit each member to all the points, and weigh it by cross-validation."""
        folds = np.arange(len(y)) % check_count("cv", self.cv, least=2)
        members = [RBFRegressor(), PolynomialRegressor(), MARSRegressor()]
        if self.estimators is not None:
            members = self._checked_parts()
        self.estimators_ = [clone(member).fit(X, y) for member in members]
        self.weights_ = np.full(len(members), 1 / len(members))
        if len(y) >= 3:
            unseen = np.array([_cross_predict(member, X, y, folds) for member in members])
            scale = Scale.of_spread(y)
            self.weights_ = _weigh(scale.apply(unseen), scale.apply(y))

    def _predict(self, X: np.ndarray) -> np.ndarray:
        members = zip(self.weights_, self.estimators_, strict=True)
        return np.sum([weight * member.predict(X) for weight, member in members if weight], axis=0)


def _cross_predict(member: Any, X: np.ndarray, y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    unseen = np.empty(len(y))
    for fold in np.unique(folds):
        held = folds == fold
        unseen[held] = clone(member).fit(X[~held], y[~held]).predict(X[held])
    return unseen


def _weigh(unseen: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Apply Dempster's rule, given values `y` of mean 0 and variance 1."""
    rmse = np.maximum(np.sqrt(np.mean((unseen - y) ** 2, axis=1)), MIN_ERROR)
    mae = np.maximum(np.mean(np.abs(unseen - y), axis=1), MIN_ERROR)
    correlation = np.maximum(unseen @ y / len(y) / np.maximum(unseen.std(axis=1), MIN_ERROR), 0)
    # If no member correlates, that evidence says nothing and the errors decide.
    weights = (correlation if correlation.any() else 1) / (rmse * mae)
    return weights / weights.sum()
