"""Run a search on workers, for each front that runs the evaluations itself.

Every MPI rank comes this far, so what needs scipy or scikit-learn is imported only in `steer`.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from skopt_async._api.arguments import SearchArguments
from skopt_async._api.callbacks import read_callbacks
from skopt_async._api.fit.fit import Fit
from skopt_async._api.function import make_objective
from skopt_async._loop.rules import Rules, read_rules
from skopt_async._utils.late import scipy
from skopt_async._utils.warn import warn
from skopt_async.space import Space
from skopt_async.space._space import encoding_of
from skopt_async.workers import Objective, Workers
from skopt_async.workers._resolve import resolve_workers

if TYPE_CHECKING:
    from skopt_async._state.study import Study

ENDS = "maxfev", "maxtime", "maxcost", "patience"  # the keywords that say when a run is to end


def default_maxfev(n_variables: int, until_converged: bool = False) -> int:
    """Return the budget of a run that has no limit of calls, time or cost."""
    usual = max(200, 50 * n_variables)
    return 5 * usual if until_converged else usual


def run(
    fun: Callable[..., Any],
    space: Space,
    args: tuple[Any, ...] = (),
    *,
    fit: Fit | None = None,
    workers: Any = 1,
    callback: Any = None,
    disp: bool = False,
    stops_itself: bool = False,
    ignored: Sequence[str] = (),
    **keywords: Any,
) -> "scipy.optimize.OptimizeResult":
    """Check the arguments and run the search. They are those of `minimize`, but for these.

    Parameters
    ----------
    space : Space
    fit : Fit, optional
        With it, `fun` returns residuals, and the result is that of `least_squares`.
    stops_itself : bool
        Whether `patience` is ``"auto"`` if the call names no budget, as it is with an open bound.
    ignored : sequence of str
        The options of scipy's that the call had, for one warning.
    **keywords
        Those of `SearchArguments` and of `read_rules`. Unless `compared` or `fingerprint` is
        among them, a checkpoint compares `args`.
    """
    keywords["loss"] = None if fit is None else fit.loss
    if not keywords.get("fingerprint"):
        keywords.setdefault("compared", args)
    names_an_end = any(keywords.get(name) is not None for name in ENDS)
    if (stops_itself or encoding_of(space).is_open.any()) and not names_an_end:
        keywords["patience"] = "auto"
    search = SearchArguments.take(space, keywords)
    rules = read_rules(search.problem, **keywords)
    objective = make_objective(search.problem, fun, args, search.jac)
    if search.maxfev is None and rules.maxtime == search.maxcost == math.inf:
        search.maxfev = default_maxfev(len(space.variables), search.problem.can_converge_early)
    if ignored:
        _warn_of_ignored(ignored, search)
    rules = replace(
        rules,
        patience=search.patience,
        batch_size=search.batch_size,
        callbacks=read_callbacks(callback, search.maxfev, search.batch_size, search.problem),
        last_points=None if fit is None else fit.last_points,
    )
    timeout = None if rules.timeout == math.inf else rules.timeout
    pool = resolve_workers(workers, timeout, search.batch_size)

    def steer() -> "scipy.optimize.OptimizeResult":
        from skopt_async._state.result import Code, result_of

        with contextlib.closing(search.open_study(max(pool.slots, 1))) as study:
            if fit is not None:
                fit.begin(study, rules.f_target)
            try:
                result = _drive(study, pool, rules, objective, disp)
                if fit is not None:
                    fit.complete(result)
                if result.success:
                    study.save_convergence()
                return result
            except BaseException as exception:
                reason = f"{type(exception).__name__} ended the run."
                result = result_of(study, reason, Code.EXCEPTION)
                vars(exception)["result"] = result
                if fit is not None:
                    with contextlib.suppress(Exception):  # it must not hide the first
                        fit.complete(result)
                raise

    return pool.host(objective, steer)


def _warn_of_ignored(names: Sequence[str], search: SearchArguments) -> None:
    """Name the budget too, since most of these options say when scipy would have stopped."""
    limit = "max_nfev" if search.problem.only_residuals else "maxfev"
    end = f"The budget in force is {limit}={search.maxfev}; set {limit} to change it."
    if search.patience.is_auto:
        end = f"The run ends once it has converged, or at {limit}={search.maxfev}."
    warn(
        f"Ignored, since only scipy's own algorithms use them: {', '.join(names)}. {end}",
        scipy.optimize.OptimizeWarning,
    )


def _drive(
    study: "Study", workers: Workers, rules: Rules, objective: Objective, disp: bool
) -> "scipy.optimize.OptimizeResult":
    from skopt_async._loop.controller import Controller, logger
    from skopt_async._loop.progress import ProgressBar
    from skopt_async._state.result import result_of

    nfev_before = study.nfev
    logger.info("Starting on %d slots, with %d evaluations done.", workers.slots, nfev_before)
    bar = ProgressBar(study) if disp else None
    try:
        ending = Controller(study, workers, rules, bar.update if bar else None).run(objective)
    finally:
        if bar is not None:
            bar.close()
    study.finish()
    if study.file and study.file.resumed and study.nfev == nfev_before:
        warn(
            f"Nothing was left to evaluate, so this is the checkpoint's result. {ending.reason} "
            "Raise that limit to extend the run, or give another checkpoint to start afresh."
        )
    reason = ending.reason
    if study.best_is_unchecked:
        reason += " No evaluation gave a value, so this is a known result, taken to be feasible."
        if rules.f_target is None:  # with a target, this is what the caller asked for
            warn(reason)
    result = result_of(study, reason, ending.code, ending.at_target)
    logger.info("%s", result.message)
    return result
