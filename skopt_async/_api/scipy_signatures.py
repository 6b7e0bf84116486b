"""The arguments of scipy's optimizers, which tell what a call was written for."""

import re
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

# The arguments of each global optimizer after `args`, in the order of their positions.
EVOLUTION = (
    *("strategy", "maxiter", "popsize", "tol", "mutation", "recombination", "rng", "callback"),
    *("disp", "polish", "init", "atol", "updating", "workers", "constraints", "x0"),
)
ANNEALING = (
    *("maxiter", "minimizer_kwargs", "initial_temp", "restart_temp_ratio", "visit", "accept"),
    *("maxfun", "rng", "no_local_search", "callback", "x0"),
)
SHGO = ("constraints", "n", "iters", "callback", "minimizer_kwargs", "options", "sampling_method")
POSITIONS = {"differential_evolution": EVOLUTION, "dual_annealing": ANNEALING, "shgo": SHGO}
GLOBAL_KEYWORDS = {
    "differential_evolution": {*EVOLUTION, "func", "seed", "integrality", "vectorized"},
    "dual_annealing": {*ANNEALING, "func", "seed"},
    "shgo": {*SHGO, "func", "workers"},
    "direct": {
        *("func", "eps", "maxfun", "maxiter", "locally_biased", "f_min", "f_min_rtol", "vol_tol"),
        *("len_tol", "callback"),
    },
}

# The arguments of scipy.optimize.minimize in the order of their positions, and its methods.
LOCAL = (
    *("fun", "x0", "args", "method", "jac", "hess", "hessp", "bounds", "constraints", "tol"),
    *("callback", "options"),
)
LOCAL_METHODS = {
    *("nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa"),
    *("slsqp", "trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"),
}

# The options of scipy.optimize.minimize's methods. scipy has no public list; a test compares.
TRUST_CONSTR_OPTIONS = {  # that no other method has
    *("barrier_tol", "sparse_jacobian", "verbose", "initial_constr_penalty"),
    *("initial_barrier_parameter", "initial_barrier_tolerance", "factorization_method"),
}
LOCAL_OPTIONS = TRUST_CONSTR_OPTIONS | {
    *("jac", "hess", "hessp", "xtol", "ftol", "gtol", "xatol", "fatol", "catol", "xrtol", "norm"),
    *("maxcor", "maxls", "iprint", "adaptive", "initial_simplex", "direc", "rhobeg", "c1", "c2"),
    *("return_all", "finite_diff_rel_step", "hess_inv0", "scale", "offset", "mesg_num", "eta"),
    *("maxCGit", "stepmx", "accuracy", "minfev", "rescale", "feasibility_tol", "inexact"),
    *("initial_tr_radius", "final_tr_radius", "initial_trust_radius", "max_trust_radius"),
    "subproblem_maxiter",
}

_STRATEGY = re.compile(r"(best|rand|randtobest|currenttobest)[12](bin|exp)")


def told_by_position(fourth: Any) -> str | None:
    """Return the global optimizer whose fourth argument is of this kind, if there is one."""
    if isinstance(fourth, str):
        return "differential_evolution" if _STRATEGY.fullmatch(fourth) else None
    if callable(fourth):
        return "differential_evolution"
    if isinstance(fourth, Real):
        return "dual_annealing"
    constraints = fourth is None or isinstance(fourth, Mapping | list | tuple)
    return "shgo" if constraints or hasattr(fourth, "lb") else None


def told_by_keywords(names: Collection[str], own: Collection[str]) -> str | None:
    """Return the one global optimizer that takes these keywords, unless all are our `own`."""

    def taking(wanted: set[str]) -> set[str]:
        return {function for function, taken in GLOBAL_KEYWORDS.items() if wanted <= taken}

    if not (foreign := set(names) - set(own)):
        return None
    shared = {name for name in names if taking({name})}
    functions = taking(shared) or taking(foreign)  # ours may have been added to the call since
    return functions.pop() if len(functions) == 1 else None
