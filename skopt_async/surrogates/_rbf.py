"""Radial basis function interpolation."""

import math
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skopt_async.surrogates._rbf_system import RBFSystem

KERNELS = {
    "cubic": "cubic",
    "linear": "linear",
    "thin_plate": "thin_plate",
    "thin_plate_spline": "thin_plate",  # scipy's spelling
}
MAX_POINTS = 20_000  # the factor alone then takes 3 GB
SKEW = 16  # ratio of ranges past which features are taken to be in different units
RETUNE = 1.2  # growth of the data at which eta="auto" is estimated again: accuracy against time


class RBFRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Radial basis function interpolant, which takes a further point in O(n^2).

    The model is ``s(x) = sum_i lambda_i phi(|x - x_i|) + tail(x)``. Repeated points, and points
    that span only a subspace, are allowed. It holds at most 20,000 points.

    Parameters
    ----------
    kernel : {"cubic", "thin_plate", "linear"}, default="cubic"
        ``r^3``, ``r^2 log r`` or ``r``.
    tail : {"linear", "constant"}, default="linear"
        The polynomial part. Only the linear kernel may have a constant one.
    eta : float or "auto", default=1e-6
        Added to the diagonal of the kernel matrix, in the unit box. Larger values smooth more.
        ``"auto"`` estimates the noise by maximum likelihood, again whenever the data have grown
        by a fifth.
    bounds : array-like of shape (n_features, 2) or (2,), optional
        The box that is scaled to the unit box. By default it is taken from the data: one scale
        for all features, or one each if their ranges differ more than sixteenfold.

    Attributes
    ----------
    eta_ : float
        The regularization in use. It exceeds `eta` if that left the system singular.
    n_features_in_ : int
    exact_partial_fit : bool
        True: `partial_fit` gives the model that `fit` would give on all the data. A strategy
        updates a surrogate that declares this, and refits any other.

    Examples
    --------
    >>> model = RBFRegressor().fit([[0.0], [0.5], [1.0]], [0.0, 0.25, 1.0])
    >>> model.partial_fit([[0.25]], [0.06]).predict([[0.25]]).round(3)
    array([0.06])
    """

    exact_partial_fit = True

    _X: np.ndarray
    _low: np.ndarray
    _high: np.ndarray
    _scale: np.ndarray
    _factored: int  # how many points there were at the last full factorization
    _system: RBFSystem

    def __init__(
        self,
        kernel: str = "cubic",
        tail: str = "linear",
        eta: float | str = 1e-6,
        bounds: Any = None,
    ) -> None:
        self.kernel = kernel
        self.tail = tail
        self.eta = eta
        self.bounds = bounds

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the interpolant, in O(n^3).

        Parameters
        ----------
        X : array-like of shape (n, n_features)
        y : array-like of shape (n,) or (n, n_targets)

        Returns
        -------
        self
        """
        self._check_parameters()
        X, y = validate_data(self, X, y, dtype=float, y_numeric=True, multi_output=True)
        return self._factor(X.copy(), np.array(y, dtype=float))

    def partial_fit(self, X: Any, y: Any) -> Self:
        """Add k points to the n so far, in O(k n^2).

        Parameters
        ----------
        X : array-like of shape (k, n_features)
        y : array-like of shape (k,) or (k, n_targets)

        Returns
        -------
        self
        """
        if not hasattr(self, "eta_"):
            return self.fit(X, y)
        if not (self._is_clean(X) and _is_finite_array(y) and y.shape == (len(X),)):
            X, y = validate_data(
                self, X, y, reset=False, dtype=float, y_numeric=True, multi_output=True
            )
        if y.shape[1:] != self._y.shape[1:]:
            raise ValueError(f"y must have shape {(len(X), *self._y.shape[1:])}; got {y.shape}.")
        all_X, all_y = np.concatenate([self._X, X]), np.concatenate([self._y, y])
        low, high = np.minimum(self._low, X.min(axis=0)), np.maximum(self._high, X.max(axis=0))
        grown = (low < self._low).any() or (high > self._high).any()
        rescaled = grown and not np.array_equal(self._scale_for(high - low), self._scale)
        retune = self.eta == "auto" and len(all_X) >= RETUNE * self._factored
        too_many = len(all_X) > MAX_POINTS
        if rescaled or retune or too_many or not self._system.extend(self._to_box(X)):
            return self._factor(all_X, all_y)
        self._X, self._low, self._high = all_X, low, high
        return self._solve(all_y)

    def refit_values(self, y: Any) -> Self:
        """Replace the values at all the points so far, in O(n^2).

        Parameters
        ----------
        y : array-like of shape (n,) or (n, n_targets)
            In the order in which the points were given.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        y = np.array(y, dtype=float)
        if y.ndim not in (1, 2) or len(y) != len(self._X) or not np.isfinite(y).all():
            raise ValueError(f"y must be {len(self._X)} finite values, one per point so far.")
        return self._solve(y)

    def predict(self, X: Any) -> np.ndarray:
        """Evaluate the interpolant.

        Parameters
        ----------
        X : array-like of shape (m, n_features)

        Returns
        -------
        ndarray of shape (m,) or (m, n_targets)
        """
        if not (hasattr(self, "eta_") and self._is_clean(X)):
            check_is_fitted(self)
            X = validate_data(self, X, reset=False, dtype=float)
        return predict_with_distances(self, X)[0]

    def _check_parameters(self) -> None:
        if not isinstance(self.kernel, str) or self.kernel not in KERNELS:
            raise ValueError(
                f'kernel must be "cubic", "thin_plate" or "linear"; got {self.kernel!r}.'
            )
        if self.tail not in ("linear", "constant"):
            raise ValueError(f'tail must be "linear" or "constant"; got {self.tail!r}.')
        if self.tail == "constant" and self.kernel != "linear":
            raise ValueError(f'kernel={self.kernel!r} needs tail="linear"; got tail="constant".')
        if self.eta != "auto" and not (isinstance(self.eta, Real) and 0 <= self.eta < math.inf):
            raise ValueError(f'eta must be a number of at least 0, or "auto"; got {self.eta!r}.')

    def _is_clean(self, X: Any) -> bool:
        """Say whether scikit-learn's validation, slower than an update, can be skipped."""
        plain = _is_finite_array(X) and not hasattr(self, "feature_names_in_")
        return plain and X.shape[1:] == (self.n_features_in_,)

    def _scale_for(self, ranges: np.ndarray) -> np.ndarray:
        if self.bounds is not None:
            box = np.asarray(self.bounds, dtype=float)
            shaped = box.shape in ((2,), (len(ranges), 2))
            if not (shaped and np.isfinite(box).all() and (np.diff(box) >= 0).all()):
                raise ValueError(
                    f"bounds must be one finite (low, high) pair, or {len(ranges)} of them; "
                    f"got {self.bounds!r}."
                )
            widths = np.broadcast_to(box[..., 1] - box[..., 0], ranges.shape)
            return np.where(widths > 0, widths, 1.0)
        widest = ranges.max() or 1.0
        ranges = np.where(ranges > 1e-15 * np.abs(self._corner), ranges, widest)
        if ranges.min() >= widest / SKEW:
            ranges = np.full_like(ranges, widest)
        # Powers of two seldom change as points are added, and each change costs a refit.
        return np.exp2(np.ceil(np.log2(ranges)))

    def _to_box(self, X: np.ndarray) -> np.ndarray:
        return (X - self._corner) / self._scale

    def _factor(self, X: np.ndarray, y: np.ndarray) -> Self:
        if len(X) > MAX_POINTS:
            raise ValueError(
                f"RBFRegressor holds at most {MAX_POINTS} points; got {len(X)}. Fit a subset."
            )
        self._X, self._corner, self._factored = X, X[0], len(X)
        self._low, self._high = X.min(axis=0), X.max(axis=0)
        self._scale = self._scale_for(self._high - self._low)
        self._system = RBFSystem(
            self._to_box(X),
            _normalize(y)[0],
            KERNELS[self.kernel],
            linear=self.tail == "linear",
            eta=None if self.eta == "auto" else float(self.eta),
        )
        self.eta_ = self._system.eta
        return self._solve(y)

    def _solve(self, y: np.ndarray) -> Self:
        self._y = y
        normalized, self._level, self._size = _normalize(y)
        self._coefficients = self._system.solve(normalized)
        return self


def predict_with_distances(rbf: RBFRegressor, X: np.ndarray) -> tuple[np.ndarray, Any]:
    """Predict, with the distances to the nearest point; None if the features differ in scale."""
    values, nearest = rbf._system.evaluate(rbf._to_box(X), *rbf._coefficients)
    with np.errstate(over="ignore"):
        values = ((values + rbf._level) * rbf._size).reshape(len(X), *rbf._y.shape[1:])
    return values, nearest * rbf._scale[0] if (rbf._scale == rbf._scale[0]).all() else None


def power_function(rbf: RBFRegressor, X: np.ndarray) -> np.ndarray:
    """Return how much room the data leave for the function at `X`, whatever their values."""
    return rbf._system.power(rbf._to_box(X))


def _is_finite_array(a: Any) -> bool:
    return type(a) is np.ndarray and a.dtype == float and a.size > 0 and bool(np.isfinite(a).all())


def _normalize(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``y / size - level`` in columns, with level and size: 1e300 must not overflow."""
    y = y.reshape(len(y), -1)
    size = np.ldexp(0.5, np.frexp(np.abs(y).max(axis=0))[1])
    scaled = y / size
    level = scaled.min(axis=0)
    return scaled - level, level, size
