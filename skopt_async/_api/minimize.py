"""The main entry point."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, Literal

from skopt_async._api.run import run
from skopt_async._api.scipy_compat import takes_scipy_calls
from skopt_async._core.evaluation import Evaluation
from skopt_async._core.fidelity import Fidelity
from skopt_async._state.history import History
from skopt_async._utils.late import scipy
from skopt_async.space._space import read_space


@takes_scipy_calls  # which turns scipy_options into keywords of `run`
def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    *,
    method: Any = "auto",
    jac: bool | Callable[..., Any] | None = None,
    x0: Any = None,
    x_scale: Any = None,
    y0: Any = None,
    warm_start: Any = None,
    maximize: bool | Sequence[bool] = False,
    n_objectives: int = 1,
    reference_point: Sequence[float] | None = None,
    fidelity: Fidelity | None = None,
    maxcost: float | None = None,
    maxfev: int | None = None,
    maxtime: float | None = None,
    f_target: float | None = None,
    patience: int | Literal["auto"] | None = None,
    min_gain: float | Sequence[float] = 0,
    integrality: Any = None,
    constraints: Any = (),
    noisy: bool = False,
    workers: Any = 1,
    batch_size: int | None = None,
    timeout: float | None = None,
    retries: int = 0,
    on_error: Literal["continue", "raise"] = "continue",
    pruner: Callable[[Evaluation, History], bool] | None = None,
    callback: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    disp: bool = False,
    rng: Any = None,
    **scipy_options: Any,
) -> "scipy.optimize.OptimizeResult":
    """Find the minimum of an expensive function, in few evaluations and on any number of workers.

    Call it with bounds, as ``minimize(fun, [(low, high), ...])``, or with a start, as
    ``minimize(fun, x0, args, method, jac, ...)``. The second form takes any call of
    `scipy.optimize.minimize`; see the notes.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number, or a mapping with the number under ``"fun"``. The
        mapping may hold ``"violation"``, one number per expensive constraint, feasible where all
        are <= 0; anything else in it is kept in the evaluation's `info`. In place of ``"fun"``
        it may hold ``"residuals"``, whose sum of squares is the value.
    bounds : sequence, scipy.optimize.Bounds, dict or None
        A ``(low, high)`` pair, `Real`, `Integer` or `Categorical` per variable; `fun` gets an
        array of its own. With a dict of them, `fun` gets a dict. ``low == high`` fixes a variable.
        None or an infinity is an open bound, for a real variable that has a start in `x0`. With
        ``bounds=None`` all are open.
    args : tuple, default=()
        Further arguments of `fun`. They go to each worker once.
    method : str or Strategy, default="auto"
        ``"auto"``, ``"dycors"``, ``"srbf"``, ``"sop"``, ``"ei"``, ``"pi"``, ``"lcb"``, ``"kg"``,
        ``"gutmann"``, ``"mads"`` or ``"random"``, in any letter case; or a strategy, which is
        cloned.
    jac : bool or callable, optional
        If True, `fun` returns its result and the gradient. A function ``jac(x, *args)`` gives the
        gradient, on the same worker. That has a number per variable, or is a dict by name; with
        residuals it is their Jacobian. Only the default method uses it.
    x0 : point or sequence of points, optional
        A guess. It is evaluated first, and the default method searches outwards from it. A point
        outside the bounds or constraints is moved inside, with a warning.
    x_scale : float, sequence or dict, optional
        How far off `x0` may be, in each variable's own units; a dict may leave variables out. It is
        a hint for the first steps, and never a limit. By default the search finds it out.
    y0 : result or sequence of results, optional
        The known results of `x0`, which is then neither evaluated nor counted in `nfev`. A known
        result outside the bounds or constraints is left out, with a warning. For the results of
        an earlier run, use `warm_start`.
    warm_start : result, History, data frame, path-like or list of them, optional
        Earlier results; a path names a checkpoint or a CSV file. Variables are matched by name,
        and a table's value is its column ``fun``. They are not counted in `nfev`. One outside the
        bounds, choices or constraints informs the model where it can, and is never the answer.
    maximize : bool or sequence of bool, default=False
        Find the maximum. Results, `f_target`, reports and files keep the objective's own sign.
        With several objectives it may be a flag for each.
    n_objectives : int, default=1
        With 2 to 6, `fun` returns so many numbers, alone or under ``"fun"``, and the search is for
        their trade-off. That rules out `f_target`, `jac`, `pruner`, and the methods that seek one
        best value.
    reference_point : sequence of float, optional
        With several objectives, the worst value of interest of each. The search spends its
        evaluations on the part of the front that is within it.
    fidelity : Fidelity, optional
        The cheaper forms of the objective. The call is then ``fun(x, fidelity, *args)``, and the
        search chooses both. The answer, `x0` and `y0` are at full fidelity. It needs the default
        method, ``"random"`` or a design, and rules out `pruner` and several objectives.
    maxcost : float, optional
        With `fidelity`, the most that all evaluations may cost, failed and retried ones included.
    maxfev : int, optional
        The most calls of `fun`, failed and retried ones included. The default is
        ``max(200, 50 * len(bounds))``, or no limit if `maxtime` or `maxcost` is given. Where
        ``patience="auto"`` waits for convergence, it is five times that.
    maxtime : float, optional
        Stop after so many seconds, cancelling what is running. An evaluation in this process
        runs to its end, or to its next `report`.
    f_target : float, optional
        Stop at a feasible value this good; with `batch_size`, at the end of that batch.
    patience : int or "auto", optional
        Stop, with success, after so many evaluations without a gain of more than `min_gain`. The
        count starts at the first feasible result. Running evaluations finish first. ``"auto"``
        stops once the answer has converged and a look elsewhere has found nothing better. It is
        the default of a call with an open bound, with `x_scale` or in the form of
        `scipy.optimize.minimize`, unless that gives `maxfev`, `maxtime` or `maxcost`.
    min_gain : float or sequence of float, default=0
        In the objective's units. Smaller gains count once they add up to more. With several
        objectives it may be a number for each, and a gain is a step beyond the front.
    integrality : array-like of bool, optional
        Which variables take only whole values.
    constraints : constraint or sequence of constraints, default=()
        Cheap constraints in scipy's forms. `fun` is never called where they are violated.
    noisy : bool, default=False
        Whether values are noisy. Points may then be repeated, and the result is an estimate.
    workers : int, "mpi", executor, dask client, map-like callable or Workers, default=1
        Where `fun` runs. 1 is this process, or one child process if `timeout` is set. A larger
        number is that many processes, and -1 one per core, unless ``joblib.parallel_config``
        names another backend.
    batch_size : int, optional
        By default a worker gets a new point as soon as it is free. With a size, points go out
        in synchronous batches, and a seed gives the same result whatever the workers.
    timeout : float, optional
        The most seconds for one evaluation, from its start on a worker.
    retries : int, default=0
        Further tries for a point that failed or timed out.
    on_error : {"continue", "raise"}, default="continue"
        Whether an exception in `fun` is recorded as a failure, or ends the run. What looks like
        a bug is raised in any case while no evaluation has succeeded.
    pruner : callable, optional
        ``pruner(evaluation, history)`` is asked at each `report`; true kills the evaluation.
        See `skopt_async.pruners`.
    callback : callable or list of callable, optional
        Called after each evaluation as ``callback(intermediate_result)``, if that is the name of
        its parameter, with the best `x` and `fun`, `nfev` and the `evaluation` that has just
        ended; otherwise with the best point. Returning True or raising StopIteration stops.
    checkpoint : path-like, optional
        A file that gets every result at once. The same call again resumes from it, and a larger
        `maxfev` extends the run.
    disp : bool, default=False
        Show a progress bar. Events also go to the ``skopt_async`` logger, at level INFO.
    rng : int or numpy.random.Generator, optional
        The seed.
    **scipy_options
        The other arguments of scipy's `differential_evolution`, `dual_annealing`, `shgo` and
        `direct`, whose forms of callback work too. `func`, `seed`, `maxfun`, `vectorized`,
        `f_min` and the limits in `options` mean what they do there. Those that only tune
        scipy's algorithms are ignored with one `OptimizeWarning`; any other is a TypeError.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With these attributes:

        x, fun
            The best point and its value; None and NaN if no evaluation gave a value. With several
            objectives it is a balanced point of the front, and `fun` is an array.
        maxcv
            Its largest violation of an expensive constraint; 0 if it is feasible.
        nfev, nit
            The calls of `fun`, and the number of batches that they make.
        success
            Whether a feasible point was found and no callback stopped the run. With an open bound,
            evaluations near the answer must also show it to be a minimum.
        status
            0 for a normal end, 1 if nothing feasible was found, 2 if every worker hung, 3 if an
            exception ended the run, 4 if a bound is open and the answer has not been shown to be a
            minimum, 99 if a callback ended the run.
        message
            Why the run ended, and how many evaluations failed.
        history
            Every `Evaluation`, in the order of completion.
        pareto
            With several objectives, the `History` of the feasible evaluations that none dominates.
            Under noise their values are estimates.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before any evaluation. Any exception that ends a run later, Ctrl-C
        included, has the result so far as its attribute `result`.

    See Also
    --------
    Optimizer : The same search, with the evaluations in your own hands.
    load : Reads the result from a checkpoint.

    Notes
    -----
    A number or a flat list as the second argument is `x0`, and the call is then read as one of
    `scipy.optimize.minimize`, with its order of arguments and our keywords beside them. The name
    of one of scipy's methods runs our default. ``maxfev`` or ``maxfun`` in `options` is the budget,
    and so is COBYLA's ``maxiter``. `options` may hold our keywords too. `hess`, `hessp`, `tol` and
    the other options are ignored, with one `OptimizeWarning`. `on_error` is ``"raise"`` by default,
    but with an open bound a later ValueError or ArithmeticError only fails its evaluation.

    Examples
    --------
    >>> from skopt_async import minimize
    >>> result = minimize(lambda x: (x**2).sum(), [(-5, 5), (-5, 5)], maxfev=30, rng=0)
    >>> result.nfev, result.success
    (30, True)
    >>> minimize(lambda x: (x[0] - 3) ** 2 + (x[1] + 40) ** 2, [1, 1], rng=0).x.round(2)
    array([  3., -40.])
    """
    if x_scale is not None:
        scipy_options["stops_itself"] = True
    return run(
        fun,
        read_space(bounds, integrality, constraints, x0, x_scale),
        tuple(args) if isinstance(args, tuple | list) else (args,),
        method=method,
        jac=jac,
        x0=x0,
        y0=y0,
        warm_start=warm_start,
        maximize=maximize,
        n_objectives=n_objectives,
        reference_point=reference_point,
        fidelity=fidelity,
        maxcost=maxcost,
        maxfev=maxfev,
        maxtime=maxtime,
        f_target=f_target,
        patience=patience,
        min_gain=min_gain,
        noisy=noisy,
        workers=workers,
        batch_size=batch_size,
        timeout=timeout,
        retries=retries,
        on_error=on_error,
        pruner=pruner,
        callback=callback,
        checkpoint=checkpoint,
        disp=disp,
        rng=rng,
        **scipy_options,
    )
