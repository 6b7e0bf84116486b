"""Recognize a call of `scipy.optimize.minimize`, and put its arguments in our terms."""

import math
import reprlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from skopt_async._api.callbacks import in_form_of
from skopt_async._api.scipy_signatures import LOCAL, LOCAL_METHODS, TRUST_CONSTR_OPTIONS
from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._loop.rules import RAISE_WITHIN_DOMAIN
from skopt_async._utils.checks import check_count, plain_number
from skopt_async._utils.warn import warn
from skopt_async.space._bounds import MAX_VARIABLES, read_bounds
from skopt_async.space._variables import is_open

Call = dict[str, Any]  # arguments by name


def is_point(given: Any) -> bool:
    """Say whether this is a number or a flat list of numbers, which bounds never are."""
    if isinstance(given, list | tuple | range):
        values = given[: MAX_VARIABLES + 1]
    elif hasattr(given, "__array__") and np.ndim(given) == 1:
        values = np.asarray(given)[: MAX_VARIABLES + 1].tolist()
    else:
        values = [given]
    return bool(values) and all(isinstance(plain_number(each), Number) for each in values)


def is_local_call(positional: tuple[Any, ...], keywords: Call) -> bool:
    """Say whether a call of `minimize` was written for `scipy.optimize.minimize`.

    With `x0` and `bounds` by name, it can be read both ways. It is then scipy's only if it has
    something that a search of a box has no use for.
    """
    if len(positional) > 1:
        return is_point(positional[1])
    if not is_point(keywords.get("x0")):
        return False
    bounds = keywords.get("bounds")
    names_a_method = "method" in keywords and _is_scipys(keywords["method"])
    if bounds is None or names_a_method or keywords.keys() & {"hess", "hessp"}:
        return True
    if isinstance(bounds, Mapping | Iterator):
        return False
    variables = read_bounds(bounds)[1]
    return len(variables) == 1 < _length(keywords["x0"]) or any(map(is_open, variables))


def name_local_arguments(positional: tuple[Any, ...], keywords: Call) -> Call:
    """Return the arguments by name."""
    if len(positional) > len(LOCAL):
        raise TypeError(
            f"With a start point second, minimize takes {', '.join(LOCAL)} by position; got "
            f"{len(positional)} arguments."
        )
    call = dict(zip(LOCAL, positional, strict=False))
    if "x0" in call and "x0" in keywords:
        raise ValueError(
            "With x0 by name, the second argument is bounds, which must hold one (low, high) pair "
            f"per variable; got {reprlib.repr(call['x0'])}."
        )
    if twice := sorted(call.keys() & keywords.keys()):
        raise TypeError(f"minimize() got multiple values for argument {twice[0]!r}.")
    return call | keywords


def spread_options(call: Call) -> list[str]:
    """Put the entries of `options` among the other arguments, and return their names."""
    given = call.pop("options", None)
    if not isinstance(given, Mapping | None):
        raise TypeError(f"options must be a dict; got {reprlib.repr(given)}.")
    options = {name: value for name, value in (given or {}).items() if value is not None}
    budgets = ["maxfev", "maxfun"]
    if _name_of(call.get("method")) == "cobyla":  # the only method whose iterations are calls
        budgets.append("maxiter")
    limits = {name: options.pop(name) for name in budgets if name in options}
    counts = [check_count(name, limit) for name, limit in limits.items() if limit != math.inf]
    if counts:
        options["maxfev"] = min(counts)
    for name in options.keys() - {"tol"}:  # COBYLA has a `tol` in both places
        if call.get(name) is not None:
            raise TypeError(f"options and an argument both set {name}; give only one of them.")
    call |= options
    return list(options)


def read_local_call(call: Call) -> list[str]:
    """Give the arguments the meaning that they have in scipy, and name those that were dropped."""
    count = _length(call["x0"])
    if count > MAX_VARIABLES:
        raise ValueError(f"x0 has {count} variables; the limit is {MAX_VARIABLES}.")
    call["x0"] = np.atleast_1d(call["x0"]).tolist()
    call["bounds"] = _broadcast(call.get("bounds"), count)
    args = call.get("args", ())
    call["args"] = args if isinstance(args, tuple) else (args,)
    has_open_bound = call["bounds"] is None or any(map(is_open, call["bounds"]))
    call.setdefault("on_error", RAISE_WITHIN_DOMAIN if has_open_bound else "raise")
    for name, unset in (("workers", None), ("maxfev", math.inf)):  # as scipy's methods allow
        if call.get(name) == unset:
            call.pop(name, None)
    method = call.get("method")
    has_state = _name_of(method) == "trust-constr" or TRUST_CONSTR_OPTIONS & call.keys()
    call["callback"] = in_form_of("trust-constr" if has_state else "local", call.get("callback"))
    if not _is_scipys(method):
        return []
    call.pop("method", None)
    return [] if method is None else ["method"]


def _length(point: Any) -> int:
    return len(point) if isinstance(point, range) else np.size(point)  # A range may be vast.


def _name_of(method: Any) -> str | None:
    return method.lower() if isinstance(method, str) else None


def _is_scipys(method: Any) -> bool:
    """Say whether `method` is scipy's default, one of its names, or a function written for it."""
    is_function = callable(method) and not isinstance(method, type)
    return method is None or is_function or _name_of(method) in LOCAL_METHODS


def _broadcast(bounds: Any, count: int) -> list[Any] | None:
    if bounds is None:
        return None
    if isinstance(bounds, Mapping):
        raise ValueError(
            "x0 has no names, so bounds must be [(low, high), ...], a pair for each of its "
            f"values; got {reprlib.repr(bounds)}."
        )
    variables = read_bounds(bounds)[1]
    if len(variables) not in (1, count):
        raise ValueError(
            f"x0 has {count} values but bounds has {len(variables)}; give a pair each."
        )
    return variables * (count // len(variables))


def doubting_the_start(run: Callable[[], Any], x0: Sequence[Any]) -> Any:
    """Make a run without bounds, and say so if its start seems to have been meant as bounds."""
    could_be_bounds = len(x0) == 2 and np.isrealobj(x0) and x0[0] < x0[1]
    if not could_be_bounds:
        return run()
    doubt = (
        f"{list(x0)} was read as the start of two variables. If it is the range of one, give "
        f"[{tuple(x0)}]."
    )
    try:
        result = run()
    except (TypeError, ValueError) as error:
        # A function of one number fails at once on two, and an infinite end is no start.
        failed_at_once = hasattr(error, "result") and error.result.x is None
        if failed_at_once or not np.isfinite(x0).all():
            error.add_note(doubt)
        raise
    if _second_has_no_effect(result.history):
        warn(f"The second variable had no effect. {doubt}")
    return result


def _second_has_no_effect(history: Sequence[Evaluation]) -> bool:
    """Judge by the evaluations that differ in the second variable alone."""
    by_first: dict[float, dict[float, tuple[float, ...]]] = defaultdict(dict)
    for each in history:
        if each.status == Status.COMPLETED:
            first, second = each.x
            violations = () if each.violation is None else each.violation
            by_first[first][second] = (*np.ravel(each.fun), *violations)
    lines = [results.values() for results in by_first.values() if len(results) > 1]
    return bool(lines) and all(len(set(line)) == 1 for line in lines)
