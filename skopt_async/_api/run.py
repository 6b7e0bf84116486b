"""Put a run together from its arguments. Every front enters here.

Every MPI rank comes this far, so what needs scipy or scikit-learn is imported only in `steer`.
"""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from skopt_async._api.arguments import open_study, read_fun, read_jac
from skopt_async._api.callbacks import read_callbacks
from skopt_async._api.fit.fit import Fit
from skopt_async._core.derivatives import Differentiated
from skopt_async._core.fidelity import read_fidelities
from skopt_async._core.loss import SQUARES
from skopt_async._core.objectives import read_objectives
from skopt_async._core.task import AtFidelity
from skopt_async._loop.rules import Rules
from skopt_async._state.patience import Patience
from skopt_async._utils.checks import can_take, check_count, is_number, plain_number
from skopt_async._utils.late import scipy
from skopt_async._utils.warn import warn
from skopt_async.space import Space
from skopt_async.workers import Objective, Workers
from skopt_async.workers._resolve import resolve_workers

if TYPE_CHECKING:
    from skopt_async._state.study import Study


def read_budget(maxfev: Any, limited: bool, n_variables: int) -> int | None:
    """Return the budget in force. A run that has a limit of time or cost needs none."""
    if maxfev is not None:
        return check_count("maxfev", maxfev)
    return None if limited else max(200, 50 * n_variables)


def run(
    fun: Callable[..., Any],
    space: Space,
    args: tuple[Any, ...] = (),
    *,
    method: Any = "auto",
    jac: Any = None,
    fit: Fit | None = None,
    x0: Any = None,
    y0: Any = None,
    warm_start: Any = None,
    maximize: Any = False,
    n_objectives: Any = 1,
    reference_point: Any = None,
    fidelity: Any = None,
    maxcost: Any = None,
    maxfev: Any = None,
    maxtime: Any = None,
    f_target: Any = None,
    patience: Any = None,
    min_gain: Any = 0,
    noisy: bool = False,
    workers: Any = 1,
    batch_size: Any = None,
    timeout: Any = None,
    retries: Any = 0,
    on_error: Any = "continue",
    expected: Sequence[str] = (),
    pruner: Any = None,
    callback: Any = None,
    checkpoint: Any = None,
    fingerprint: Mapping[str, str] | None = None,
    compared: tuple[Any, ...] = (),
    disp: bool = False,
    rng: Any = None,
) -> "scipy.optimize.OptimizeResult":
    """Check the arguments and run the search. They are those of `minimize`, but for these.

    Parameters
    ----------
    space : Space
    fit : Fit, optional
        With it, `fun` returns residuals, and the result is that of `least_squares`.
    expected : sequence of str
        Causes of failure that neither warn nor raise.
    fingerprint : mapping of str to str, optional
        Digests, by name, of what the results depend on. A checkpoint with others is refused.
        With it, `args` are not compared.
    compared : tuple
        What is compared with the checkpoint in place of `args`. A difference warns.
    """
    fidelities = read_fidelities(fidelity, maxcost)
    objectives = read_objectives(n_objectives, maximize, reference_point, fidelities)
    objectives.refuse(f_target=f_target is not None, pruner=pruner is not None, noisy=noisy)
    fun = read_fun(fun, space, objectives.count)
    if fidelities and not can_take(fun, None, None, *args):
        raise TypeError(
            f"With fidelity the call is fun(x, fidelity, *args), which {fun!r} cannot take."
        )
    if pruner is not None and (isinstance(pruner, type) or not can_take(pruner, None, None)):
        raise TypeError(
            "pruner must be like MedianPruner(), or a function of (evaluation, history); "
            f"got {pruner!r}."
        )
    if not isinstance(on_error, str) or on_error not in ("continue", "raise"):
        raise ValueError(f'on_error must be "continue" or "raise"; got {on_error!r}.')
    maxtime, timeout = _seconds("maxtime", maxtime), _seconds("timeout", timeout)
    limited = min(maxtime, fidelities.maxcost if fidelities else math.inf) < math.inf
    maxfev = read_budget(maxfev, limited, len(space.variables))
    batch_size = None if batch_size is None else check_count("batch_size", batch_size)
    rules = Rules(
        maxfev=maxfev or math.inf,
        maxtime=maxtime,
        f_target=None if f_target is None else _number("f_target", f_target),
        patience=Patience(patience, min_gain, objectives.count),
        batch_size=batch_size,
        timeout=timeout,
        retries=check_count("retries", retries, least=0),
        on_error=on_error,
        expected=expected,
        pruner=pruner,
        callbacks=read_callbacks(callback, maxfev, batch_size, objectives),
        last_points=None if fit is None else fit.last_points,
    )
    pool = resolve_workers(workers, None if timeout == math.inf else timeout, batch_size)
    reader = read_jac(jac, space, SQUARES if fit is None else fit.loss, fit is not None, objectives)
    plain = not reader.jac and fit is None and not objectives.several
    called = fun if plain else Differentiated(fun, jac, reader)
    objective = Objective(AtFidelity(called) if fidelities else called, args)

    def steer() -> "scipy.optimize.OptimizeResult":
        from skopt_async._api.start import Start
        from skopt_async._state.result import Code, result_of

        start = Start(space, reader, objectives, warm_start, x0, y0)
        options = {"maxfev": maxfev, "n_workers": max(pool.slots, 1), "batch_size": batch_size}
        study = open_study(
            space,
            method,
            rng,
            checkpoint,
            compared or (None if fingerprint else args),
            fingerprint,
            objectives,
            reader.loss,
            noisy=noisy,
            **options,
        )
        with contextlib.closing(study):
            if fit is not None:
                fit.begin(study, rules.f_target)
            try:
                start.apply(study)
                result = _drive(study, pool, rules, objective, disp)
                if fit is not None:
                    fit.complete(result)
                return result
            except BaseException as exception:
                reason = f"{type(exception).__name__} ended the run."
                vars(exception)["result"] = result = result_of(study, reason, Code.EXCEPTION)
                if fit is not None:
                    with contextlib.suppress(Exception):  # it must not hide the first
                        fit.complete(result)
                raise

    return pool.host(objective, steer)


def _drive(
    study: "Study", workers: Workers, rules: Rules, objective: Objective, disp: bool
) -> "scipy.optimize.OptimizeResult":
    from skopt_async._loop.controller import Controller, logger
    from skopt_async._loop.progress import ProgressBar
    from skopt_async._state.result import result_of

    nfev_before = study.nfev
    logger.info("Starting on %d slots, with %d evaluations done.", workers.slots, nfev_before)
    bar = ProgressBar(study, rules.maxfev) if disp else None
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
    result = result_of(study, reason, ending.code)
    logger.info("%s", result.message)
    return result


def _number(name: str, value: Any) -> float:
    value = plain_number(value)
    if not is_number(value):
        raise TypeError(f"{name} must be a number or None; got {value!r}.")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number or None; got {value!r}.")
    return float(value)


def _seconds(name: str, value: Any) -> float:
    if value is None:
        return math.inf
    seconds = value.total_seconds() if isinstance(value, timedelta) else _number(name, value)
    if seconds <= 0:
        raise ValueError(
            f"{name} must be more than 0 seconds, or None for no limit; got {value!r}."
        )
    return seconds
