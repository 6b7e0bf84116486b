"""The entry point for fitting a curve, which is `least_squares` with the residuals made for you."""

import inspect
import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from skopt_async._api.curve_data import read_data
from skopt_async._api.least_squares import check_keywords, read_fit_bounds, run_fit
from skopt_async._core.curve import Curve
from skopt_async._utils.digest import digest
from skopt_async._utils.late import scipy
from skopt_async._utils.warn import warn
from skopt_async.space._bounds import read_bounds
from skopt_async.space._transforms import transform_of
from skopt_async.space._variables import Variable, is_open

LEASTSQ_OPTIONS = ("epsfcn", "factor", "diag")  # with which scipy's default method is tuned
# The keywords of `least_squares` that a curve has no place for, and what to do instead.
REFUSED = {
    "args": "f gets xdata and the parameters alone. Bind the rest with functools.partial.",
    "kwargs": "f gets xdata and the parameters alone. Bind the rest with functools.partial.",
    "fidelity": "f gets xdata and the parameters alone. Use least_squares.",
    "fun": "the model is f.",
    "x0": "the start is p0.",
}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-math.inf, math.inf),
    method: Any = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    **options: Any,
) -> tuple[Any, ...]:
    """Fit an expensive curve to data, in place of `scipy.optimize.curve_fit`.

    Unless the call names a budget, the fit ends once it has converged and has found nothing
    better elsewhere, as with ``patience="auto"``.

    Parameters
    ----------
    f : callable
        ``f(xdata, *parameters)`` returns the model's value for each of `ydata`. None, or a value
        that is not finite, is a failure.
    xdata : array-like or object
        A list, tuple or array reaches `f` as an array of floats, and so does any array-like with
        `nan_policy`. Anything else reaches it as it is.
    ydata : array-like of shape (m,)
        The observations.
    p0 : array-like of shape (n,), optional
        The start, which is the `x0` of `least_squares` and of its messages. By default the
        signature of `f` tells how many parameters there are. Each then starts at 1, or 1 inside its
        only bound, or midway between its two bounds.
    sigma : float or array-like of shape (m,) or (m, m), optional
        The standard deviations of the observations, or their covariance matrix.
    absolute_sigma : bool, default=False
        Whether `sigma` is the true size of the errors. Otherwise only its proportions count, and
        the size is estimated from the residuals.
    check_finite : bool, optional
        Whether to refuse NaN and infinities in the data; by default unless `nan_policy` is given.
        Those that remain in `ydata` are always refused.
    bounds : (low, high), scipy.optimize.Bounds or sequence of variables, default=(-inf, inf)
        As for `least_squares`, but not a dict.
    method : str or Strategy, optional
        As for `least_squares`.
    jac : callable or {"2-point", "3-point", "cs"}, optional
        ``jac(xdata, *parameters)`` returns the derivatives of `f`, of shape (m, n).
    full_output : bool, default=False
        Whether to return `infodict`, `mesg` and `ier` too.
    nan_policy : {"raise", "omit"}, optional
        Whether a NaN in the data is an error, or its observation is left out.
    **options
        The other keywords of `least_squares`, such as `maxfev`, `workers`, `loss`, `x_scale` and
        `checkpoint`; but not `args`, `kwargs` or `fidelity`. A checkpoint that was made with other
        data is refused. Of those of `scipy.optimize.leastsq`, `col_deriv` and ``maxfev=0`` mean
        what they do there, and the rest are ignored with one `OptimizeWarning`.

    Returns
    -------
    popt : ndarray of shape (n,)
        The best parameters.
    pcov : ndarray of shape (n, n)
        Their covariance, as from `least_squares`.
    infodict : dict
        With `full_output`: ``"nfev"``, and the weighted residuals as ``"fvec"``.
    mesg : str
        With `full_output`: why the run ended.
    ier : int
        With `full_output`: the `status` of `least_squares`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before any evaluation.
    RuntimeError
        If the fit has not converged. Its attribute `result` is the result of `least_squares`, with
        the best parameters so far and every evaluation.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If some of the covariance is unknown, and so infinite or NaN.

    See Also
    --------
    least_squares : Takes the residuals, and returns the whole result.

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_async import curve_fit
    >>> t, y = np.arange(5), np.array([2.02, 1.19, 0.75, 0.44, 0.28])
    >>> popt, pcov = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y, rng=0)
    >>> popt.round(2), np.sqrt(pcov.diagonal()).round(3)
    (array([2.01, 0.5 ]), array([0.018, 0.009]))
    """
    by_columns = bool(options.pop("col_deriv", False))
    ignored = [name for name in LEASTSQ_OPTIONS if options.pop(name, None) is not None]
    _check_arguments(f, jac, options)
    if options.get("maxfev") == 0:  # scipy's way to ask for the default
        del options["maxfev"]
    xdata, ydata, weights = read_data(xdata, ydata, sigma, check_finite, nan_policy)
    variables, start = _read_parameters(f, p0, bounds)
    is_unbounded = all(each.low == -math.inf and each.high == math.inf for each in variables)
    # One observation may stand for many, and bounds may settle what the data leave open.
    if is_unbounded and method in (None, "lm") and 1 < ydata.size < len(variables):
        raise TypeError(
            f"{ydata.size} observations cannot determine {len(variables)} parameters. Give more "
            "data, or bounds."
        )
    if options.get("checkpoint") is not None:
        data = {"xdata": xdata, "ydata": ydata, "sigma": sigma is not None and weights}
        options["fingerprint"] = {name: digest(each) for name, each in data.items()}
    curve = Curve(f, jac, xdata, ydata, weights, by_columns)
    result = run_fit(
        curve.residuals,
        start,
        variables,
        jac=curve.jacobian if callable(jac) else jac,
        method="auto" if method is None else method,
        absolute_sigma=absolute_sigma,
        ignored=ignored,
        stops_itself=True,
        **options,
    )
    if not result.success:
        error = RuntimeError(
            f"curve_fit found no best fit. {result.message} This error's attribute `result` has "
            "the best parameters so far, and every evaluation."
        )
        vars(error)["result"] = result
        raise error
    if not np.isfinite(result.covariance).all():
        warn(
            f"Some of the covariance is unknown, so pcov is not finite. {result.message}",
            scipy.optimize.OptimizeWarning,
        )
    if not full_output:
        return result.x, result.covariance
    infodict = {"nfev": result.nfev, "fvec": result.fun}
    return result.x, result.covariance, infodict, result.message, result.status


def _check_arguments(f: Any, jac: Any, options: dict[str, Any]) -> None:
    if not callable(f):
        raise TypeError(f"f must be a function, as f(xdata, *parameters); got {reprlib.repr(f)}.")
    if not (jac is None or callable(jac) or isinstance(jac, str)):
        raise TypeError(f"jac must be a function, as jac(xdata, *parameters); got {jac!r}.")
    for name in sorted(options.keys() & REFUSED.keys()):
        raise ValueError(f"curve_fit takes no {name}: {REFUSED[name]}")
    check_keywords(curve_fit, options, REFUSED)


def _read_parameters(f: Any, p0: Any, bounds: Any) -> tuple[list[Variable], list[Any]]:
    """Return the variables and their start."""
    if isinstance(bounds, Mapping) or isinstance(p0, Mapping):
        raise TypeError(
            "curve_fit passes the parameters by position, so p0 and bounds cannot be dicts. Give "
            "lists, or use least_squares."
        )
    given = None if p0 is None else np.ravel(np.asarray(p0, dtype=object)).tolist()
    count = _count_parameters(f) if given is None else len(given)
    if not count:
        raise ValueError("p0 is empty; give a number for each parameter.")
    pairs = read_fit_bounds((None, None) if bounds is None else bounds, np.ones(count))
    variables = read_bounds(pairs)[1]
    if len(variables) != count:
        source = "f takes" if given is None else "p0 has"
        raise ValueError(f"{source} {count} parameters, but bounds has {len(variables)}.")
    return variables, given or [*map(_default_start, variables)]


def _count_parameters(f: Callable[..., Any]) -> int:
    try:
        listed = list(inspect.signature(f).parameters.values())
    except ValueError:  # some built-in functions have no signature
        listed = []
    count = sum(each.kind <= each.POSITIONAL_OR_KEYWORD for each in listed) - 1
    if count < 1:
        raise ValueError("The signature of f does not say how many parameters it has; give p0.")
    return count


def _default_start(variable: Variable) -> Any:
    if not is_open(variable):
        transform = transform_of(variable)
        return transform.value(transform.from_unit(np.array(0.5)).item())
    if math.isfinite(variable.low):
        return variable.low + 1
    if math.isfinite(variable.high):
        return variable.high / 2 if getattr(variable, "log", False) else variable.high - 1
    return 1.0
