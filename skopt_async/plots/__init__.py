"""Pictures of a run. Hypervolumes need moocore, which the ``plot`` extra installs."""

from skopt_async.plots._convergence import plot_convergence
from skopt_async.plots._importance import plot_importance
from skopt_async.plots._objective import plot_objective
from skopt_async.plots._pareto import plot_pareto
from skopt_async.plots._residuals import plot_residuals
from skopt_async.plots._timeline import plot_timeline

__all__ = [
    "plot_convergence",
    "plot_importance",
    "plot_objective",
    "plot_pareto",
    "plot_residuals",
    "plot_timeline",
]
