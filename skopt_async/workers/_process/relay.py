"""The process that evaluates for an MPI rank or a dask worker, which can then kill it."""

from skopt_async.workers._process.child import environment
from skopt_async.workers._process.workers import ProcessWorkers

# A process that finds a launcher's variables takes itself for a rank, and ends the job.
_LAUNCHER_PREFIXES = ("PMI", "HYDI", "MPI_LOCAL", "OMPI_")


class Relay(ProcessWorkers):
    """One replaceable process, already started on a pickled objective."""

    def __init__(self, packed: bytes = b"") -> None:
        super().__init__(1)
        self._packed = packed

    @property
    def busy(self) -> bool:
        """Whether it has a task that has not ended."""
        return any(child.task_id is not None for child in self._children)

    def _environment(self) -> dict[str, str]:
        return {
            name: value
            for name, value in environment(threads=1).items()
            if not name.startswith(_LAUNCHER_PREFIXES) or name.startswith("OMPI_ALLOW")
        }
