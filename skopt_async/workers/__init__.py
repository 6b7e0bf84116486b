"""Workers: where evaluations run."""

from skopt_async.workers._base import Workers
from skopt_async.workers._command import Command
from skopt_async.workers._events import Failed, Finished, Lost, Progress, Started, Task
from skopt_async.workers._objective import Cancelled, Objective, current_evaluation, report
from skopt_async.workers._process import ProcessWorkers
from skopt_async.workers._serial import SerialWorkers
from skopt_async.workers._simulated import SimulatedWorkers

__all__ = [
    "Cancelled",
    "Command",
    "Failed",
    "Finished",
    "Lost",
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
