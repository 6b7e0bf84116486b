"""Asynchronous surrogate optimization of expensive black-box functions.

Names are imported on first use, so that a worker process does not pay for scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skopt_async._api.curve_fit import curve_fit
    from skopt_async._api.least_squares import least_squares
    from skopt_async._api.minimize import minimize
    from skopt_async._api.optimizer import Optimizer
    from skopt_async._api.scipy_method import scipy_method
    from skopt_async._core.evaluation import Evaluation
    from skopt_async._core.fidelity import Fidelity
    from skopt_async._state.history import History
    from skopt_async._state.load import load
    from skopt_async.model_selection import SurrogateSearchCV
    from skopt_async.space import Categorical, Integer, Real
    from skopt_async.strategies import SearchExhausted
    from skopt_async.workers import Command, current_evaluation, report

__version__ = "0.1.0"

__all__ = [
    "Categorical",
    "Command",
    "Evaluation",
    "Fidelity",
    "History",
    "Integer",
    "Optimizer",
    "Real",
    "SearchExhausted",
    "SurrogateSearchCV",
    "current_evaluation",
    "curve_fit",
    "least_squares",
    "load",
    "minimize",
    "report",
    "scipy_method",
]

_HOMES = {
    "Categorical": "space",
    "Command": "workers",
    "Integer": "space",
    "Real": "space",
    "SearchExhausted": "strategies",
    "Evaluation": "_core.evaluation",
    "Fidelity": "_core.fidelity",
    "History": "_state.history",
    "Optimizer": "_api.optimizer",
    "current_evaluation": "workers",
    "curve_fit": "_api.curve_fit",
    "least_squares": "_api.least_squares",
    "load": "_state.load",
    "minimize": "_api.minimize",
    "report": "workers",
    "scipy_method": "_api.scipy_method",
    "SurrogateSearchCV": "model_selection",
}
_SUBMODULES = (
    "acquisition",
    "analysis",
    "designs",
    "integration",
    "model_selection",
    "plots",
    "problems",
    "pruners",
    "space",
    "strategies",
    "surrogates",
    "workers",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])
