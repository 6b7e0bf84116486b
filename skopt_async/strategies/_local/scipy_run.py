"""One run of `scipy.optimize.minimize` on the unit cube, with what each method needs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, approx_fprime, minimize

FIRST_STEP = 0.1  # on the unit cube; scipy's own would span the box, or almost none of it
STEP = 1e-5  # of the differences that stand in for derivatives: rounding against truncation
PENALTY = 100.0  # on broken constraints, for methods that take none: feasibility against speed

_DIRECT = {"cobyla", "cobyqa", "nelder-mead", "powell"}
_CONSTRAINED = {"cobyla", "cobyqa", "slsqp", "trust-constr"}
_BOUNDED = {*_CONSTRAINED, "nelder-mead", "l-bfgs-b", "tnc", "powell"}
_NEED_HESSIAN = {"dogleg", "trust-ncg", "trust-exact", "trust-krylov"}
_NEED_GRADIENT = {*_NEED_HESSIAN, "newton-cg"}
SCIPY_METHODS = {*_BOUNDED, *_NEED_GRADIENT, "bfgs", "cg"}


@dataclass
class ScipyRun:
    """Call it with ``evaluate(u)``, which returns the value and then `n_constraints` violations."""

    method: Any
    start: np.ndarray
    n_constraints: int
    tol: float | None
    options: dict[str, Any]

    def __call__(self, evaluate: Callable[[np.ndarray], np.ndarray]) -> None:
        name = self.method.lower() if isinstance(self.method, str) else None
        known: dict[bytes, np.ndarray] = {}

        def results(u: np.ndarray) -> np.ndarray:
            if (key := u.tobytes()) not in known:
                with _cobyqa_unlocked() if name == "cobyqa" else nullcontext():
                    known[key] = evaluate(u.copy())
            return known[key]

        def fun(u: np.ndarray) -> float:
            value, *violation = results(u)
            return value + (name not in _CONSTRAINED) * PENALTY * np.maximum(violation, 0).sum()

        def hessian(u: np.ndarray) -> np.ndarray:
            rough = approx_fprime(u, lambda v: approx_fprime(v, fun, STEP), STEP)
            return np.atleast_2d(rough + rough.T) / 2

        tol = self.tol if self.tol is not None else 1e-6 if name in _DIRECT else 1e-10
        extras: dict[str, Any] = {"tol": tol, "options": self._first_step(name) | self.options}
        if name in _BOUNDED or name is None:
            extras["bounds"] = Bounds(np.zeros_like(self.start), np.ones_like(self.start))
        if name in _CONSTRAINED and self.n_constraints:
            extras["constraints"] = {"type": "ineq", "fun": lambda u: -results(u)[1:]}
        if name in _NEED_GRADIENT:
            extras["jac"] = lambda u: approx_fprime(u, fun)
            extras["hess"] = hessian
        with np.errstate(all="ignore"):
            minimize(fun, self.start, method=self.method, **extras)

    def _first_step(self, name: str | None) -> dict[str, Any]:
        if name == "nelder-mead":
            steps = np.diag(np.where(self.start < 0.5, FIRST_STEP, -FIRST_STEP))
            return {"initial_simplex": np.vstack([self.start, self.start + steps])}
        option = {
            "cobyla": "rhobeg",
            "cobyqa": "initial_tr_radius",
            "trust-constr": "initial_tr_radius",
        } | dict.fromkeys(_NEED_HESSIAN, "initial_trust_radius")
        return {option[name]: FIRST_STEP} if name in option else {}


@contextmanager
def _cobyqa_unlocked() -> Iterator[None]:
    """Give up, for a while, the lock that scipy holds during a whole run of COBYQA.

    Held while a result is awaited, it would hang every other use of COBYQA in the process: a
    second search, a copy of this one, or the objective's own. scipy has no public way to it.
    """
    lock = getattr(sys.modules.get("scipy.optimize._cobyqa_py"), "COBYQA_LOCK", None)
    if lock is not None:
        lock.release()
    try:
        yield
    finally:
        if lock is not None:
            lock.acquire()
