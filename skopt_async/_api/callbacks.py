"""Give callbacks, in each of scipy's forms, the one form that the controller calls."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from skopt_async._utils.checks import can_take

Callback = Callable[[OptimizeResult], Any]


def read_callbacks(callback: Any) -> list[Callback]:
    """Return a function of the intermediate result for each callback given."""
    given = callback if isinstance(callback, list | tuple) else [callback] * (callback is not None)
    if not all(map(callable, given)):
        raise TypeError(f"callback must be a function or a list of them; got {callback!r}.")
    return [_adapt(each) for each in given]


def _adapt(callback: Callable[..., Any]) -> Callback:
    try:
        names = list(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # some built-in functions have no signature
        names = []
    if names[:1] == ["intermediate_result"] and can_take(callback, intermediate_result=None):
        return lambda result: callback(intermediate_result=result)
    if not can_take(callback, None):
        raise TypeError(
            "callback must take (intermediate_result) or (x); got one that takes "
            f"({', '.join(names)})."
        )
    return lambda result: callback(result.x)
