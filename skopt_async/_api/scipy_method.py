"""Our search as a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from skopt_async._api.minimize import minimize
from skopt_async._api.scipy_compat import translate_local


def scipy_method(
    fun: Callable[..., Any], x0: Any, args: Any = (), *, bounds: Any = None, **options: Any
) -> OptimizeResult:
    """Run `minimize` as the ``method`` of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun : callable
        With ``jac=True`` it returns the value and its gradient.
    x0 : ndarray of shape (n,)
        Evaluated first.
    args : tuple, default=()
    bounds : sequence or scipy.optimize.Bounds, optional
        One pair stands for every variable. With an open bound or none, a call that names no budget
        has ``patience="auto"``.
    **options
        scipy's `jac`, `constraints` and `callback`, and through its `options` any keyword of
        `minimize`. As in scipy, an exception in `fun` ends the run, unless `on_error` is
        ``"continue"``. Hessians, `tol` and the other options of scipy's methods are ignored
        with one `OptimizeWarning`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> from skopt_async import scipy_method
    >>> options = {"maxfev": 30, "rng": 0}
    >>> minimize(rosen, [0, 0], method=scipy_method, bounds=[(-2, 2)] * 2, options=options).nfev
    30
    """
    if type(fun).__name__ == "MemoizeJac":  # scipy's wrapper for jac=True is not thread-safe
        fun, options["jac"] = vars(fun)["fun"], True
    call = options | {"fun": fun, "x0": x0, "args": args, "bounds": bounds}
    untranslated = inspect.unwrap(minimize)
    return untranslated(**translate_local(untranslated, call))
