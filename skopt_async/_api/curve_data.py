"""Check the data of `curve_fit`."""

import reprlib
from typing import Any

import numpy as np


def read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return `xdata` and `ydata` without the omitted observations, and a `Curve`'s weights."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f'nan_policy must be None, "raise" or "omit"; got {nan_policy!r}.')
    if check_finite is None:
        check_finite = nan_policy is None
    ydata = _as_floats("ydata", ydata)
    # Any other object is the model's own business, unless it is to be searched for NaN.
    may_hold_nan = nan_policy is not None and hasattr(xdata, "__array__")
    if isinstance(xdata, list | tuple | np.ndarray) or may_hold_nan:
        xdata = _as_floats("xdata", xdata)
    sigma = _read_sigma(sigma, ydata)
    if check_finite:
        _check_finite("ydata", ydata)
    if isinstance(xdata, np.ndarray):
        if check_finite:
            _check_finite("xdata", xdata)
        if nan_policy == "raise" and np.isnan(xdata).any():
            raise ValueError('xdata holds NaN. Give nan_policy="omit" to leave those points out.')
    if nan_policy == "omit":
        xdata, ydata, sigma = _without_nan(xdata, ydata, sigma)
    if not ydata.size:
        raise ValueError("ydata is empty, so there is nothing to fit.")
    _check_finite("ydata", ydata)  # whatever check_finite says, since every evaluation would fail
    return xdata, ydata, _weights(sigma)


def _as_floats(name: str, given: Any) -> np.ndarray:
    try:
        if not np.iscomplexobj(given):
            return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be an array of real numbers; got {reprlib.repr(given)}.")


def _check_finite(name: str, values: np.ndarray) -> None:
    if count := np.count_nonzero(~np.isfinite(values)):
        raise ValueError(
            f"{name} must be finite, but {count} of its values are NaN or infinite. Remove them, "
            'or for NaN give nan_policy="omit" without check_finite.'
        )


def _read_sigma(given: Any, ydata: np.ndarray) -> np.ndarray:
    """Return a standard deviation for each observation, or their covariance matrix."""
    count = ydata.size
    sigma = _as_floats("sigma", 1 if given is None else given)
    if sigma.size == 1:
        return np.full(count, sigma.item())
    if sigma.shape not in ((count,), (count, count)):
        raise ValueError(
            f"sigma must be a number, {count} standard deviations, or a covariance matrix of the "
            f"shape {(count, count)}; got the shape {sigma.shape}."
        )
    return sigma


def _without_nan(
    xdata: Any, ydata: np.ndarray, sigma: np.ndarray
) -> tuple[Any, np.ndarray, np.ndarray]:
    """Leave out each observation that has a NaN. They lie along the last axis of `xdata`."""
    is_array = isinstance(xdata, np.ndarray)
    if not (np.isnan(ydata).any() or (is_array and np.isnan(xdata).any())):
        return xdata, ydata, sigma
    if not is_array or ydata.ndim != 1 or xdata.shape[-1:] != ydata.shape:
        raise ValueError(
            'nan_policy="omit" needs a flat ydata, and an array xdata whose last axis is as long; '
            f"got the shapes {ydata.shape} and {np.shape(xdata)}."
        )
    is_missing = np.isnan(ydata) | np.isnan(xdata).reshape(-1, len(ydata)).any(axis=0)
    kept = np.flatnonzero(~is_missing)
    return xdata[..., kept], ydata[kept], sigma[np.ix_(*[kept] * sigma.ndim)]


def _weights(sigma: np.ndarray) -> np.ndarray:
    if sigma.ndim == 1:
        if not (np.abs(sigma) > 0).all():  # An infinite one is a usual way to mask a point.
            raise ValueError(f"sigma must not hold 0 or NaN; got {reprlib.repr(sigma)}.")
        return 1 / sigma
    try:
        if np.isfinite(sigma).all():
            return np.linalg.inv(np.linalg.cholesky(sigma))
    except np.linalg.LinAlgError:
        pass
    raise ValueError("sigma is a covariance matrix, so it must be finite and positive definite.")
