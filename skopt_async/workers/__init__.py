"""Workers: where evaluations run."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skopt_async._core.task import Task, current_evaluation, report
from skopt_async.workers._base import Workers
from skopt_async.workers._events import Failed, Finished, Lost, Progress, Started
from skopt_async.workers._objective import Cancelled, Objective
from skopt_async.workers._process.workers import ProcessWorkers
from skopt_async.workers._serial import SerialWorkers
from skopt_async.workers._simulated import SimulatedWorkers

if TYPE_CHECKING:
    from skopt_async._command.command import Command
    from skopt_async.workers._dask.workers import DaskWorkers
    from skopt_async.workers._mpi.workers import MPIWorkers
    from skopt_async.workers._pool.executor import ExecutorWorkers
    from skopt_async.workers._pool.joblib import JoblibWorkers

__all__ = [
    "Cancelled",
    "Command",
    "DaskWorkers",
    "ExecutorWorkers",
    "Failed",
    "Finished",
    "JoblibWorkers",
    "Lost",
    "MPIWorkers",
    "Objective",
    "ProcessWorkers",
    "Progress",
    "SerialWorkers",
    "SimulatedWorkers",
    "Started",
    "Task",
    "Workers",
    "current_evaluation",
    "report",
]

# These are imported on first use, since a worker process imports this package and needs none.
_HOMES = {
    "Command": "_command.command",
    "DaskWorkers": "workers._dask.workers",
    "ExecutorWorkers": "workers._pool.executor",
    "JoblibWorkers": "workers._pool.joblib",
    "MPIWorkers": "workers._mpi.workers",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"skopt_async.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
