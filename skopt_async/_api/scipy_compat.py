"""Translate calls written for scipy.optimize into calls of `minimize`."""

import functools
import inspect
import math
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult, OptimizeWarning
from sklearn.utils import check_random_state

from skopt_async._api.run import read_budget
from skopt_async._utils.checks import check_count, check_number
from skopt_async._utils.warn import warn
from skopt_async.space._bounds import read_bounds

Function = TypeVar("Function", bound=Callable[..., OptimizeResult])
Call = dict[str, Any]  # arguments by name

# What each of scipy's functions takes by position after `args`; `direct` takes nothing.
_EVOLUTION = (
    *("strategy", "maxiter", "popsize", "tol", "mutation", "recombination", "rng", "callback"),
    *("disp", "polish", "init", "atol", "updating", "workers", "constraints", "x0"),
)
_ANNEALING = (
    *("maxiter", "minimizer_kwargs", "initial_temp", "restart_temp_ratio", "visit", "accept"),
    *("maxfun", "rng", "no_local_search", "callback", "x0"),
)
_SHGO = ("constraints", "n", "iters", "callback", "minimizer_kwargs", "options", "sampling_method")
_DIRECT = ("eps", "locally_biased", "f_min", "f_min_rtol", "vol_tol", "len_tol")
_KNOWN = {*_EVOLUTION, *_ANNEALING, *_SHGO, *_DIRECT, "func", "seed", "vectorized"}
_STRATEGY = re.compile(r"(best|rand|randtobest|currenttobest)[12](bin|exp)")
F_MIN_TOLERANCE = 1e-4  # the default of both `direct` and `shgo`


def takes_scipy_calls(minimize: Function) -> Function:
    """Let `minimize` be called as scipy's global optimizers are, keeping its own signature."""

    @functools.wraps(minimize)
    def translating(*positional: Any, **keywords: Any) -> OptimizeResult:
        return translate(minimize, _name_arguments(positional, keywords))

    return cast(Function, translating)


def _name_arguments(positional: tuple[Any, ...], keywords: Call) -> Call:
    if len(positional) > 1 and _is_point(point := positional[1]):
        raise ValueError(
            f"bounds must hold one (low, high) pair per variable; got {reprlib.repr(point)}. If "
            "that is a start point, as for scipy.optimize.minimize, call "
            f"minimize(fun, [(low, high), ...], x0={reprlib.repr(np.asarray(point).tolist())})."
        )
    names = ("fun", "bounds", "args", *(_later_names(positional[3]) if positional[3:] else ()))
    if len(positional) > len(names):
        raise TypeError(
            "minimize takes fun, bounds and args by position; give the rest by name, as in "
            f"method= or maxfev=. Got {reprlib.repr(positional[3:])}."
        )
    call = dict(zip(names, positional, strict=False))
    if twice := sorted(call.keys() & keywords.keys()):
        raise TypeError(f"minimize() got multiple values for argument {twice[0]!r}.")
    return call | keywords


def _is_point(bounds: Any) -> bool:
    values = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    values = values if isinstance(values, list | tuple) else [values]
    return bool(values) and all(isinstance(value, Real) for value in values)


def _later_names(fourth: Any) -> tuple[str, ...]:
    """Tell by its fourth argument which of scipy's functions a call was written for."""
    if isinstance(fourth, str):
        return _EVOLUTION if _STRATEGY.fullmatch(fourth) else ()
    if callable(fourth):
        return _EVOLUTION
    if isinstance(fourth, Real):
        return _ANNEALING
    constraints = fourth is None or isinstance(fourth, Mapping | list | tuple)
    return _SHGO if constraints or hasattr(fourth, "lb") else ()


def translate(
    minimize: Callable[..., OptimizeResult], call: Call, extra: Iterable[str] = ()
) -> Any:
    """Make a call of scipy's. `extra` names more options that are to be ignored."""
    known = _KNOWN.union(extra)
    own = set(inspect.signature(minimize).parameters) - {"scipy_options"}
    for name in sorted(call.keys() - own - known):
        near = get_close_matches(name, own | known, n=1)
        hint = f"Did you mean {near[0]!r}?" if near else "See help(skopt_async.minimize)."
        raise TypeError(f"minimize() got an unexpected keyword argument {name!r}. {hint}")
    _rename(call, "func", "fun", call.pop("func", None))
    if missing := [name for name in ("fun", "bounds") if name not in call]:
        raise TypeError(f"minimize() needs {missing[0]}: call minimize(fun, [(low, high), ...]).")
    if isinstance(call["bounds"], Iterator):
        call["bounds"] = list(call["bounds"])
    call["args"] = _read_args(call["fun"], call.get("args", ()))
    _read_spellings(call)
    ignored = _read_shgo_options(call)
    if call.pop("vectorized", False) and call.get("workers", 1) == 1:  # as in scipy
        _unvectorize(call)
    ignored += [name for name in call if name not in own and call[name] is not None]
    call = {name: value for name, value in call.items() if name in own}
    if ignored:
        warn(
            f"Ignored, since only scipy's own algorithms use them: {', '.join(ignored)}. "
            f"The budget in force is maxfev={_budget(call)}; set maxfev to change it.",
            OptimizeWarning,
        )
    return minimize(**call)


def _rename(call: Call, theirs: str, ours: str, value: Any) -> None:
    if value is not None:
        if call.get(ours) is not None:
            raise TypeError(f"{theirs} and {ours} both set {ours}; give only one of them.")
        call[ours] = value


def _budget(call: Call) -> int | None:
    timed = call.get("maxtime") not in (None, math.inf)
    return read_budget(call.get("maxfev"), timed, len(read_bounds(call["bounds"])[1]))


def _read_args(fun: Any, args: Any) -> Any:
    """Unpack a list or array as the global optimizers do, unless `fun` takes it whole."""
    if args is None or isinstance(args, list | range) or bool(getattr(args, "ndim", 0)):
        try:
            signature = inspect.signature(fun)
            signature.bind(None, *[None] * (0 if args is None else len(args)))
        except TypeError:
            return (args,)
        except ValueError:  # it has no signature
            return args
        return () if args is None else tuple(args)
    return args


def _read_spellings(call: Call) -> None:
    seed = call.pop("seed", None)
    _rename(call, "seed", "rng", seed)
    if call.get("rng") is np.random:
        call["rng"] = check_random_state(None)
    _read_limit(call, "maxfun", call.pop("maxfun", None))
    if "f_min" in call:
        _read_target(call, call.pop("f_min"), "f_min_rtol", call.pop("f_min_rtol", None))


def _read_limit(call: Call, name: str, limit: Any) -> None:
    if limit is not None and limit != math.inf:
        _rename(call, name, "maxfev", check_count(name, limit))


def _read_target(call: Call, f_min: Any, name: str, tolerance: Any) -> None:
    if f_min is None or f_min == -math.inf:
        return
    if not isinstance(f_min, Real) or not math.isfinite(f_min):
        raise ValueError(f"f_min must be the least value of fun, a finite number; got {f_min!r}.")
    tolerance = F_MIN_TOLERANCE if tolerance is None else check_number(name, tolerance)
    _rename(call, "f_min", "f_target", float(f_min) + tolerance * (abs(float(f_min)) or 1))


def _read_shgo_options(call: Call) -> list[str]:
    """Take from `options` and `minimizer_kwargs` what defines the problem; name the rest."""
    options, local = (_pop_dict(call, name) for name in ("options", "minimizer_kwargs"))
    _read_limit(call, 'options["maxfev"]', options.pop("maxfev", None))
    _rename(call, 'options["maxtime"]', "maxtime", options.pop("maxtime", None))
    if "f_min" in options:
        _read_target(call, options.pop("f_min"), "f_tol", options.pop("f_tol", None))
    if options.pop("disp", False):
        call["disp"] = True
    if options.get("jac") is True or local.get("jac") is True:
        call["fun"] = without_gradient(call["fun"])
    if more := _listed(local.pop("constraints", None)):
        call["constraints"] = _listed(call.get("constraints")) + more
    return [f"options[{name!r}]" for name in options] + ["minimizer_kwargs"] * bool(local)


def _pop_dict(call: Call, name: str) -> dict[str, Any]:
    value = call.pop(name, None)
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict; got {reprlib.repr(value)}.")
    return dict(value or {})


def _listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, Mapping) or not np.iterable(constraints):
        return [constraints] if constraints else []
    return list(constraints)


# These wrappers are closures so that they travel by value, and a worker need not import us.


def without_gradient(fun: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *args: fun(x, *args)[0]


def _on_column(fun: Callable[..., Any]) -> Callable[..., Any]:
    return (lambda x, *args: fun(x[:, None], *args)) if callable(fun) else fun


def _unvectorize(call: Call) -> None:
    call["fun"] = _on_column(call["fun"])
    call["constraints"] = [
        NonlinearConstraint(_on_column(each.fun), each.lb, each.ub)
        if isinstance(each, NonlinearConstraint)
        else each
        for each in _listed(call.get("constraints"))
    ]
