"""Give callbacks, in each of scipy's forms, the one form that the controller calls."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from skopt_async._utils.checks import can_take

Callback = Callable[[OptimizeResult], Any]


def read_callbacks(callback: Any, maxfev: int | None, batch_size: int | None) -> list[Callback]:
    """Return a function of the intermediate result for each callback given."""
    given = callback if isinstance(callback, list | tuple) else [callback] * (callback is not None)
    if not all(map(callable, given)):
        raise TypeError(f"callback must be a function or a list of them; got {callback!r}.")
    return [_adapt(each, maxfev or math.inf, batch_size or 1) for each in given]


def _adapt(callback: Callable[..., Any], maxfev: float, batch_size: int) -> Callback:
    """Tell by its signature which of scipy's functions a callback was written for."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        return lambda result: callback(result.x)
    names, lowest = list(parameters), math.inf
    required = sum(
        each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
        for each in parameters.values()
    )

    # The share of the budget stands in for a population's convergence, which also ends at 1.
    def with_result(result: OptimizeResult) -> Any:
        result.update(nit=math.ceil(result.nfev / batch_size), convergence=result.nfev / maxfev)
        return callback(intermediate_result=result)

    def at_new_minimum(result: OptimizeResult) -> bool:
        nonlocal lowest
        if not result.fun < lowest:
            return False
        lowest = result.fun
        return bool(callback(result.x, lowest, 0))

    if required == 3 or (required < 3 and names[2:3] == ["context"]):
        return at_new_minimum
    if required == 2 or (required < 2 and names[1:2] == ["convergence"]):
        return lambda result: bool(callback(result.x, result.nfev / maxfev))
    if names[:1] == ["intermediate_result"] and can_take(callback, intermediate_result=None):
        return with_result
    if not can_take(callback, None):
        raise TypeError(
            "callback must take (intermediate_result), (x), (x, convergence) or (x, f, context); "
            f"got one that takes ({', '.join(names)})."
        )
    return lambda result: callback(result.x)
