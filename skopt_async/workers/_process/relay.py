"""The process that evaluates for an MPI rank or a dask worker, which can then kill it."""

import pickle
from typing import Any

from skopt_async._core.task import Task
from skopt_async._utils.pickling import dumps
from skopt_async.workers._process.child import environment
from skopt_async.workers._process.workers import ProcessWorkers

# A process that finds a launcher's variables takes itself for a rank, and ends the job.
_LAUNCHER_PREFIXES = ("PMI", "HYDI", "MPI_LOCAL", "OMPI_")


class Relay(ProcessWorkers):
    """One replaceable process, already started on a pickled objective."""

    def __init__(self, packed: bytes) -> None:
        super().__init__(1)
        self._packed = packed

    def _environment(self) -> dict[str, str]:
        return {
            name: value
            for name, value in environment(threads=1).items()
            if not name.startswith(_LAUNCHER_PREFIXES) or name.startswith("OMPI_ALLOW")
        }


def seal(task: Task) -> tuple[int, bytes]:
    """Return the task's id and its point, pickled so that any choice in it can travel."""
    try:
        plain = getattr(task.x, "dtype", None) == "float64"  # which pickle does much faster
        return task.id, pickle.dumps(task.x) if plain else dumps(task.x)
    except Exception as error:
        raise TypeError(f"Every choice in bounds must be picklable, but: {error}.") from error


def passed_on(id: int, point: bytes) -> Task:
    """Make a sealed task fit for a `Relay`. Only its process loads the point."""
    return Task(id, _LoadsAs(point))


class _LoadsAs:
    def __init__(self, data: bytes) -> None:
        self._data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)
