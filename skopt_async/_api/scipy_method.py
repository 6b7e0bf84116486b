"""Our search as a method of `scipy.optimize.minimize`."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skopt_async._api.callbacks import in_form_of
from skopt_async._api.minimize import minimize
from skopt_async._api.scipy_compat import translate
from skopt_async._api.scipy_signatures import LOCAL_OPTIONS, TRUST_CONSTR_OPTIONS
from skopt_async.space._bounds import read_bounds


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
    bounds : sequence or scipy.optimize.Bounds
        Required, and finite. One pair stands for every variable.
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
    call = {"on_error": "raise"} | options
    call |= {"fun": fun, "x0": x0, "args": args, "bounds": _broadcast(bounds, np.size(x0))}
    for name, unset in (("workers", None), ("maxfev", math.inf)):  # as scipy's methods allow
        if call.get(name) == unset:
            call.pop(name, None)
    form = "trust-constr" if TRUST_CONSTR_OPTIONS & options.keys() else "local"
    call["callback"] = in_form_of(form, call.get("callback"))
    return translate(inspect.unwrap(minimize), call, LOCAL_OPTIONS)


def _broadcast(bounds: Any, count: int) -> list[Any]:
    if bounds is None or isinstance(bounds, Mapping):
        raise ValueError(
            "scipy_method searches a whole box, so it needs finite bounds: give "
            f"bounds=[(low, high), ...], a pair for each value of x0; got {bounds!r}."
        )
    variables = read_bounds(bounds)[1]
    if len(variables) not in (1, count):
        raise ValueError(
            f"x0 has {count} values but bounds has {len(variables)}; give a pair each."
        )
    return variables * (count // len(variables))
