"""Translate calls written for scipy.optimize into calls of `minimize`."""

import functools
import inspect
import math
import reprlib
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np

from skopt_async._api.callbacks import in_form_of
from skopt_async._api.hints import unknown_keyword
from skopt_async._api.scipy_local import (
    Call,
    doubting_the_start,
    is_local_call,
    name_local_arguments,
    read_local_call,
    spread_options,
)
from skopt_async._api.scipy_signatures import (
    GLOBAL_KEYWORDS,
    LOCAL_OPTIONS,
    POSITIONS,
    told_by_keywords,
    told_by_position,
)
from skopt_async._utils.checks import check_count, check_number
from skopt_async._utils.late import scipy
from skopt_async.space._bounds import MAX_VARIABLES
from skopt_async.space._constraints.slacks import list_constraints

Function = TypeVar("Function", bound=Callable[..., Any])

F_MIN_TOLERANCE = 1e-4  # the default of both `direct` and `shgo`


def takes_scipy_calls(minimize: Function) -> Function:
    """Let `minimize` be called as scipy's optimizers are, keeping its own signature."""

    @functools.wraps(minimize)
    def translating(*positional: Any, **keywords: Any) -> Any:
        if is_local_call(positional, keywords):
            return _run_local(minimize, positional, keywords)
        function = told_by_position(positional[3]) if positional[3:] else None
        call = _name_arguments(positional, keywords, POSITIONS.get(function or "", ()))
        function = function or told_by_keywords(keywords, _own(minimize))
        if function in ("direct", "shgo") and not call.keys() & {"rng", "seed"}:
            # These take no seed, and repeat. Unlike a number, this yields to a checkpoint's seed.
            call["rng"] = np.random.default_rng(0)
        if function is not None:
            call["callback"] = in_form_of(function, call.get("callback"))
        return minimize(**_translate(minimize, call))

    return cast(Function, translating)


def _run_local(minimize: Callable[..., Any], positional: tuple[Any, ...], keywords: Call) -> Any:
    call = name_local_arguments(positional, keywords)
    options = spread_options(call)  # As in scipy, an unknown one draws only a warning.
    call = translate_local(minimize, call, options)
    run = functools.partial(minimize, **call, stops_itself=True)
    is_bare = len(positional) > 1 and call["bounds"] is None and not call.get("constraints")
    return doubting_the_start(run, call["x0"]) if is_bare else run()


def translate_local(minimize: Callable[..., Any], call: Call, extra: Collection[str] = ()) -> Call:
    """Translate a call of `scipy.optimize.minimize` whose options are among its arguments."""
    dropped = read_local_call(call)
    call = _translate(minimize, call, {*LOCAL_OPTIONS, *extra})
    call["ignored"] = dropped + call["ignored"]
    return call


def _own(minimize: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(minimize).parameters) - {"scipy_options"}


def _name_arguments(positional: tuple[Any, ...], keywords: Call, later: tuple[str, ...]) -> Call:
    names = ("fun", "bounds", "args", *later)
    if len(positional) > len(names):
        raise TypeError(
            "minimize takes fun, bounds and args by position; give the rest by name, as in "
            f"method= or maxfev=. Got {reprlib.repr(positional[3:])}."
        )
    call = dict(zip(names, positional, strict=False))
    if twice := sorted(call.keys() & keywords.keys()):
        raise TypeError(f"minimize() got multiple values for argument {twice[0]!r}.")
    return call | keywords


def _translate(minimize: Callable[..., Any], call: Call, extra: Collection[str] = ()) -> Call:
    """Return our keywords, and the names of the `ignored` ones. `extra` names more of those."""
    own, known = _own(minimize), set(extra).union(*GLOBAL_KEYWORDS.values())
    if unknown := sorted(call.keys() - own - known):
        raise unknown_keyword("minimize", unknown[0], own, known)
    _rename(call, "func", "fun", call.pop("func", None))
    if "x0" in call:
        call.setdefault("bounds", None)
    if missing := [name for name in ("fun", "bounds") if name not in call]:
        raise TypeError(
            f"minimize() needs {missing[0]}: call minimize(fun, [(low, high), ...]), or with a "
            "start, minimize(fun, x0)."
        )
    if isinstance(call["bounds"], Iterator):  # it is read twice; one more than the limit is refused
        call["bounds"] = list(islice(call["bounds"], MAX_VARIABLES + 1))
    call["args"] = _read_args(call["fun"], call.get("args", ()), call.get("fidelity") is not None)
    _read_spellings(call)
    ignored = _read_shgo_options(call)
    if call.pop("vectorized", False) and call.get("workers", 1) == 1:  # as in scipy
        _unvectorize(call)
    ignored += [name for name in call if name not in own and call[name] is not None]
    return {name: value for name, value in call.items() if name in own} | {"ignored": ignored}


def _rename(call: Call, theirs: str, ours: str, value: Any) -> None:
    if value is not None:
        if call.get(ours) is not None:
            raise TypeError(f"{theirs} and {ours} both set {ours}; give only one of them.")
        call[ours] = value


def _read_args(fun: Any, args: Any, has_fidelity: bool) -> Any:
    """Unpack a list or array as the global optimizers do, unless `fun` takes it whole."""
    if args is None or isinstance(args, list | range) or bool(getattr(args, "ndim", 0)):
        try:
            signature = inspect.signature(fun)
            signature.bind(None, *[None] * (has_fidelity + (0 if args is None else len(args))))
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
        from sklearn.utils import check_random_state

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
    if np.any(call.get("maximize", False)):
        raise TypeError("f_min is a least value, so it cannot go with maximize; give f_target.")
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
    if gradients := [each.pop("jac") for each in (options, local) if each.get("jac") is True]:
        call["jac"] = gradients[0]
    if more := list_constraints(local.pop("constraints", None) or None):
        call["constraints"] = list_constraints(call.get("constraints")) + more
    return [f"options[{name!r}]" for name in options] + ["minimizer_kwargs"] * bool(local)


def _pop_dict(call: Call, name: str) -> dict[str, Any]:
    value = call.pop(name, None)
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict; got {reprlib.repr(value)}.")
    return dict(value or {})


# This wrapper is a closure so that it travels by value, and a worker need not import us.


def _on_column(fun: Callable[..., Any]) -> Callable[..., Any]:
    return (lambda x, *args: fun(x[:, None], *args)) if callable(fun) else fun


def _unvectorize(call: Call) -> None:
    call["fun"] = _on_column(call["fun"])
    call["constraints"] = [
        scipy.optimize.NonlinearConstraint(_on_column(each.fun), each.lb, each.ub)
        if isinstance(each, scipy.optimize.NonlinearConstraint)
        else each
        for each in list_constraints(call.get("constraints"))
    ]
