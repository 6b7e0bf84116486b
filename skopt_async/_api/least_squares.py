"""The entry point for fitting a model to data."""

import inspect
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from skopt_async._api.fit.fit import Fit
from skopt_async._api.hints import unknown_keyword
from skopt_async._api.minimize import minimize
from skopt_async._api.run import run
from skopt_async._core.derivatives import WithKeywords
from skopt_async._core.loss import Loss
from skopt_async._utils.checks import check_count
from skopt_async._utils.late import scipy
from skopt_async.space._space import read_space
from skopt_async.space._variables import Variable

SCIPY_METHODS = ("trf", "dogbox", "lm")
# The arguments that only tune those methods.
TUNING = ("ftol", "xtol", "gtol", "diff_step", "tr_solver", "tr_options", "jac_sparsity")


def least_squares(
    fun: Callable[..., Any],
    x0: Any = None,
    jac: Any = "2-point",
    bounds: Any = None,
    method: Any = "auto",
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: str | Callable[[np.ndarray], Any] = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Any = None,
    workers: Any = 1,
    *,
    absolute_sigma: bool = False,
    **options: Any,
) -> "scipy.optimize.OptimizeResult":
    """Fit an expensive model to data, in place of `scipy.optimize.least_squares`.

    It searches for the least cost, ``f_scale**2 * sum(rho((r / f_scale)**2)) / 2``
    for the residuals ``r``, and says how well the data determine the answer.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the residuals, at most a million and always as many.
        To give ``"violation"`` or more, it returns a mapping with them under ``"residuals"``.
        None, or a residual that is not finite, is a failure.
    x0 : point or sequence of points, optional
        A guess, as for `minimize`. A variable with an open bound needs one.
    jac : callable, bool or {"2-point", "3-point", "cs"}, default="2-point"
        ``jac(x, *args, **kwargs)`` returns the Jacobian, of shape (m, n); or if True, `fun`
        returns the residuals and the Jacobian. Otherwise it is estimated from the evaluations.
    bounds : (low, high), scipy.optimize.Bounds, dict or sequence of variables, optional
        `low` and `high` each have a number per variable, or one for all, and may be infinite.
        A dict, or a sequence with `Real`, `Integer` or `Categorical`, is as for `minimize`.
    method : str or Strategy, default="auto"
        As for `minimize`. Only the default models the residuals, and it stands in for scipy's
        ``"trf"``, ``"dogbox"`` and ``"lm"``.
    ftol, xtol, gtol : optional
        Ignored, with one `OptimizeWarning`.
    x_scale : float, sequence, dict or "jac", optional
        How far off `x0` may be, as for `minimize`. By default, and with ``"jac"``, the search
        finds that out. Without `x0` it is ignored, with the same warning.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable, default="linear"
        The function ``rho``; all but the first give outliers less weight. A callable takes
        ``z``, and returns ``rho(z)`` and its first two derivatives, of shape (3, m).
    f_scale : float, default=1.0
        The size from which a residual counts as an outlier.
    diff_step, tr_solver, tr_options, jac_sparsity : optional
        Ignored, with the same warning.
    max_nfev : int, optional
        The most calls of `fun`, as `maxfev` for `minimize`. Unlike scipy's it counts them all.
        Up to 2 n of the last ones go to the Jacobian, if the others do not determine it. With an
        open bound or `absolute_sigma`, a fit that names no budget has ``patience="auto"``.
    verbose : {0, 1, 2}, default=0
        1 prints a report at the end, and 2 also a line for each gain.
    args : tuple, default=()
    kwargs : dict, optional
        Further arguments of `fun` and `jac`.
    callback : callable or list of callable, optional
        As for `minimize`, but `intermediate_result` has the best `cost`, and its residuals as
        `fun`.
    workers : int, "mpi", executor, dask client, map-like callable or Workers, default=1
        As for `minimize`.
    absolute_sigma : bool, default=False
        Whether the residuals are already divided by their standard deviations. The covariance is
        then not scaled to the size of the residuals.
    **options
        The other keywords of `minimize`, but for `maximize` and `n_objectives`. The value that
        `f_target`, `min_gain` and the history speak of is the sum of squares: twice the cost. With
        `fidelity`, the answer, its Jacobian and its errors rest on full evaluations alone.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `nfev`, `nit`, `maxcv`, `message` and `history` as from `minimize`, and these. If no
        evaluation gave residuals, the arrays are None.

        x, cost, fun
            The best point, its cost and its residuals.
        jac, grad, optimality, active_mask
            As from scipy's ``"trf"``. A derivative that is not known is NaN.
        covariance, stderr
            Of the variables, for independent errors of one size, which the residuals tell.
            `stderr` is a dict if `x` is. It is infinite for a variable that is not determined, 0
            for a fixed one, and NaN for a choice or a variable of fewer than 50 values; the
            others are for those held at their best.
        njev
            How many Jacobians were given; None if none.
        status, success
            2, 3 or 4, with success, if a further step would gain little, be short, or both. 0 if
            the fit has not converged, -1 if nothing feasible was found or the run broke off,
            and -2 if a callback stopped it. It is also 2 if `f_target` was reached.

    See Also
    --------
    minimize : The same search, for a function that returns ``{"residuals": ...}``.
    curve_fit : Makes the residuals from a model and its data.

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_async import least_squares
    >>> t, y = np.arange(5), np.array([2.02, 1.19, 0.75, 0.44, 0.28])
    >>> fit = least_squares(lambda x: x[0] * np.exp(-x[1] * t) - y, [1, 1], rng=0)
    >>> fit.x.round(2), fit.stderr.round(3)
    (array([2.01, 0.5 ]), array([0.018, 0.009]))
    """
    check_keywords(least_squares, options)
    args = tuple(args) if isinstance(args, tuple | list | np.ndarray) else (args,)
    if not isinstance(kwargs, Mapping | None):
        raise TypeError(f"kwargs must be a dict; got {reprlib.repr(kwargs)}.")
    if kwargs:  # As one of the args they go to each worker once, and a checkpoint compares them.
        args = (*args, dict(kwargs))
        fun, jac = (WithKeywords(each) if callable(each) else each for each in (fun, jac))
    return run_fit(
        fun,
        x0,
        read_fit_bounds(bounds, x0),
        jac=jac,
        method=method,
        ftol=ftol,
        xtol=xtol,
        gtol=gtol,
        x_scale=x_scale,
        loss=loss,
        f_scale=f_scale,
        diff_step=diff_step,
        tr_solver=tr_solver,
        tr_options=tr_options or None,
        jac_sparsity=jac_sparsity,
        max_nfev=max_nfev,
        verbose=verbose,
        args=args,
        callback=callback,
        workers=workers,
        absolute_sigma=absolute_sigma,
        stops_itself=absolute_sigma,
        **options,
    )


def run_fit(
    fun: Callable[..., Any],
    x0: Any,
    bounds: Any,
    *,
    method: Any,
    absolute_sigma: bool,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    max_nfev: int | None = None,
    verbose: int = 0,
    callback: Any = None,
    workers: Any = 1,
    integrality: Any = None,
    constraints: Any = (),
    ignored: Sequence[str] = (),
    **options: Any,
) -> "scipy.optimize.OptimizeResult":
    """Run a fit, with `bounds` as for `minimize`. Of `options`, all but `TUNING` go to `run`."""
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2; got {verbose!r}.")
    if absolute_sigma not in (True, False):
        raise TypeError(f"absolute_sigma must be True or False; got {absolute_sigma!r}.")
    if max_nfev is not None:
        if options.get("maxfev") is not None:
            raise TypeError("max_nfev and maxfev both set the budget; give only one of them.")
        options["maxfev"] = check_count("max_nfev", max_nfev)
    ignored = [*ignored, *(name for name in TUNING if options.pop(name, None) is not None)]
    if x0 is None and x_scale is not None:
        ignored.append("x_scale")
    # scipy's "jac" asks for the scales to be found out, which is our default.
    if x0 is None or (isinstance(x_scale, str) and x_scale == "jac"):
        x_scale = None
    if isinstance(method, str) and method in SCIPY_METHODS:
        ignored.append("method")
        method = "auto"
    space = read_space(bounds, integrality, constraints, x0, x_scale)
    fit = Fit(Loss(loss, f_scale), verbose, bool(absolute_sigma))
    return run(
        fun,
        space,
        method=method,
        fit=fit,
        x0=x0,
        workers=1 if workers is None else workers,
        callback=fit.callbacks(callback),
        ignored=ignored,
        **options,
    )


def check_keywords(
    front: Callable[..., Any], options: dict[str, Any], refused: Collection[str] = ()
) -> None:
    """Refuse the keywords that a fit does not take."""
    fronts = minimize, least_squares, front
    own = {name for each in fronts for name in inspect.signature(each).parameters}
    own -= {"options", "scipy_options", *refused}
    caller = front.__name__
    for name in options.keys() - own:
        raise unknown_keyword(caller, name, own)
    if np.any(options.get("maximize", False)):
        raise TypeError(f"{caller} finds the least cost, so it cannot go with maximize.")
    if options.get("n_objectives", 1) != 1:
        raise TypeError(f"{caller} has one cost, so it cannot go with n_objectives.")


def read_fit_bounds(bounds: Any, x0: Any) -> Any:
    """Return scipy's bounds as a pair per variable, and ours as they are."""
    listed = isinstance(bounds, list | tuple)
    if isinstance(bounds, Mapping) or (listed and any(isinstance(b, Variable) for b in bounds)):
        return bounds
    if bounds is None:
        return None
    wrong = (
        "bounds must be (low, high), each with a number per variable or one for all; got "
        f"{reprlib.repr(bounds)}. For a list of pairs, give numpy.transpose(bounds)."
    )
    try:
        ends = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        low, high = ends
        low = np.atleast_1d(np.asarray(-np.inf if low is None else low, dtype=float))
        high = np.atleast_1d(np.asarray(np.inf if high is None else high, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(wrong) from None
    count = max(len(low), len(high))
    if count == 1 and np.ndim(x0):
        count = np.shape(x0)[-1]
    if not {low.shape, high.shape} <= {(1,), (count,)}:
        raise ValueError(
            "low and high must each have a number per variable, or one for all; got the shapes "
            f"{low.shape} and {high.shape} in bounds."
        )
    # Two pairs, as for minimize, would fix variables in silence.
    if low.shape == high.shape == (2,):
        empty = low >= high
        if empty.all() or (empty.any() and isinstance(ends[0], tuple)):
            raise ValueError(wrong)
    return np.column_stack([np.broadcast_to(end, count) for end in (low, high)])
