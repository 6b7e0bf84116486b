"""Give callbacks, in each of scipy's forms, the one form that the controller calls."""

import inspect
import math
import time
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from skopt_async._search.problem import Problem
from skopt_async._utils.checks import can_take
from skopt_async._utils.late import scipy

Result: TypeAlias = "scipy.optimize.OptimizeResult"
Callback = Callable[[Result], Any]


def read_callbacks(
    callback: Any, maxfev: int | None, batch_size: int | None, problem: Problem
) -> list[Callback]:
    """Return a function of the intermediate result for each callback given."""
    return [
        _adapt(each, maxfev or math.inf, batch_size or 1, problem)
        for each in list_callbacks(callback)
    ]


def in_form_of(function: str, callback: Any) -> list[Callable[..., Any]]:
    """Give callbacks the signature with which scipy's `function` calls them, if they fit it.

    That settles what a signature alone leaves open, as ``*args`` does. The function "local" is
    any method of `scipy.optimize.minimize`.
    """
    return [_in_form_of(function, each) for each in list_callbacks(callback)]


def _in_form_of(function: str, callback: Callable[..., Any]) -> Callable[..., Any]:
    parameters = parameters_of(callback)
    names = [each.name for each in parameters]
    # A default that scipy's value could not stand for binds a variable, as in `log=log`.
    binds = any(
        not isinstance(each.default, Real | None) and each.default is not each.empty
        for each in parameters[1:3]
        if each.kind != each.KEYWORD_ONLY
    )
    if not names or binds or (names[0] == "intermediate_result" and can_take(callback, None)):
        return callback
    if function == "dual_annealing" and can_take(callback, None, None, None):
        return lambda x, f, context: callback(x, f, context)
    if not can_take(callback, None, None) or names[1:2] == ["convergence"]:
        return callback
    if function == "differential_evolution":
        return lambda x, convergence: callback(x, convergence)
    if function == "trust-constr" or (
        function == "local" and (names[1:2] == ["state"] or not can_take(callback, None))
    ):
        return lambda x, state: callback(x, state)
    return callback


def list_callbacks(callback: Any) -> list[Callable[..., Any]]:
    """Return None, a function or several as a list."""
    given = callback if isinstance(callback, list | tuple) else [callback] * (callback is not None)
    if not all(map(callable, given)):
        raise TypeError(f"callback must be a function or a list of them; got {callback!r}.")
    return list(given)


def parameters_of(callback: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return the parameters of a callback; none if they are unknown."""
    try:
        return list(inspect.signature(callback).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        return []


def _adapt(
    callback: Callable[..., Any], maxfev: float, batch_size: int, problem: Problem
) -> Callback:
    """Tell by its signature which of scipy's functions a callback was written for."""
    parameters, lowest, started = parameters_of(callback), math.inf, time.monotonic()
    names = [each.name for each in parameters]
    required = sum(
        each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
        for each in parameters
    )

    # The share of the budget stands in for a population's convergence, which also ends at 1.
    def in_full(result: Result) -> Result:
        from skopt_async._state.result import Intermediate  # It needs scipy.

        nit, unknown = math.ceil(result.nfev / batch_size), np.full(np.shape(result.x), math.nan)
        return Intermediate(
            **result,
            nit=nit,
            convergence=result.nfev / maxfev,
            success=result.maxcv == 0,
            message="in progress",
            # The rest is trust-constr's. What only its algorithm knows is NaN.
            niter=nit,
            constr_violation=result.maxcv,
            execution_time=time.monotonic() - started,
            **dict.fromkeys(("njev", "nhev", "cg_niter"), 0),
            **dict.fromkeys(("grad", "lagrangian_grad"), unknown),
            **dict.fromkeys(("optimality", "tr_radius", "constr_penalty"), math.nan),
            **dict.fromkeys(("barrier_parameter", "barrier_tolerance"), math.nan),
        )

    def at_new_minimum(result: Result) -> bool:
        nonlocal lowest
        if not (value := problem.objectives.sign * result.fun) < lowest:
            return False
        lowest = value
        return bool(callback(result.x, result.fun, 0))

    if required == 3 or (required < 3 and names[2:3] == ["context"]):
        problem.refuse_conflicts(callback=True)
        return at_new_minimum
    if names[1:2] == ["state"] and required == 2:
        return lambda result: bool(callback(result.x, in_full(result)))
    if required == 2 or (required < 2 and names[1:2] == ["convergence"]):
        return lambda result: bool(callback(result.x, result.nfev / maxfev))
    if names[:1] == ["intermediate_result"] and can_take(callback, intermediate_result=None):
        return lambda result: callback(intermediate_result=in_full(result))
    if not can_take(callback, None):
        raise TypeError(
            "callback must take (intermediate_result), (x), (x, convergence), (x, state) or "
            f"(x, f, context); got one that takes ({', '.join(names)})."
        )
    return lambda result: callback(result.x)
