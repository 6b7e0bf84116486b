"""Evaluate in processes on this machine."""

import os
import sys
from collections.abc import Callable

from skopt_async._core.task import Task
from skopt_async._utils.checks import check_count
from skopt_async._utils.environment import child_environment
from skopt_async.workers._base import Workers
from skopt_async.workers._events import Event
from skopt_async.workers._objective import Objective
from skopt_async.workers._process.child import Child, close_all, wait_for
from skopt_async.workers._program.messages import without_messages
from skopt_async.workers._shipping import pack, pack_task

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
MAX_LOCAL = 1024  # Each process on this machine takes 30 MB before the objective's imports.
SPARE_FILES = 32  # This many descriptors are left for starting a process, and for callbacks.


class ProcessWorkers(Workers):
    """Processes on this machine, each of which can be killed and replaced on its own.

    This is ``workers=n``. Lambdas and closures work, and the script needs no ``__main__`` guard.
    The cores are shared out among the processes' BLAS and OpenMP threads, unless
    ``OMP_NUM_THREADS`` or the like is set. No process outlives the run.

    Parameters
    ----------
    n : int
        How many processes; at most 1,024.
    """

    _initializer: Callable[[], object] | None = None
    _objective: Objective | None = None

    def __init__(self, n: int) -> None:
        self.n = check_count("n", n, most=MAX_LOCAL)
        self._children: list[Child] = []

    @property
    def slots(self) -> int:
        """The number of processes."""
        return self.n

    def resize(self, n: int) -> None:
        """Change the number of processes, from a callback or from another thread.

        Running evaluations finish first.

        Parameters
        ----------
        n : int
            0 pauses the run.
        """
        n = check_count("n", n, least=0, most=MAX_LOCAL)
        _reserve_descriptors(n, len(self._children))
        self.n = n

    def start(self, objective: Objective) -> None:
        """Pickle the objective. Processes start as they are needed."""
        _reserve_descriptors(self.n)
        self._objective, self._packed = objective, pack(objective, self._initializer)

    def submit(self, task: Task) -> None:
        """Give the task to the process of its slot, starting one if there is none."""
        self._submit_packed(task.id, pack_task(task, self._objective), task.slot)

    def wait(self, timeout: float) -> list[Event]:
        """Retire the dead and surplus processes, and listen to the rest."""
        return without_messages(self._listen(timeout))

    def cancel(self, id: int) -> None:
        """Kill the task's process, and every process that it started."""
        for child in self._children:
            if child.task_id == id:
                child.kill()

    def close(self) -> None:
        """End every process."""
        children, self._children, self._packed = self._children, [], b""
        self._objective = None
        close_all(children)

    def _listen(self, timeout: float) -> list[Event]:
        living = [child for child in self._children if child.alive]
        idle = [child for child in living if child.task_id is None]
        idle.sort(key=lambda child: child.slot, reverse=True)
        surplus = idle[: max(len(living) - self.n, 0)]
        if leaving := surplus + [child for child in self._children if not child.alive]:
            close_all(leaving)
            self._children = [child for child in self._children if child not in leaving]
        return wait_for(self._children, timeout)

    def _submit_packed(self, id: int, packed_task: bytes, slot: int = 0) -> None:
        # A process cannot change its GPU, so it keeps its slot. A slot past our own is from workers
        # that hold these as one part, and may go to any process.
        suitable = (child for child in self._children if child.slot == slot or slot >= self.n)
        if (child := next(filter(Child.is_free, suitable), None)) is None:
            self._children.append(child := Child(self._packed, self._environment(), slot))
        child.submit(id, packed_task)

    def _environment(self) -> dict[str, str]:
        from joblib import cpu_count  # A worker process must not pay for this import.

        return _with_thread_limit(max(cpu_count() // max(self.n, 1), 1))


class Subworker(ProcessWorkers):
    """The one process that evaluates for an MPI rank or a dask worker, which can then kill it."""

    def __init__(self, packed: bytes = b"") -> None:
        super().__init__(1)
        self._packed = packed

    @property
    def busy(self) -> bool:
        """Whether it has a task that has not ended."""
        return any(child.task_id is not None for child in self._children)

    def submit(self, task: Task) -> None:
        """Give the task to the process, whatever its slot."""
        self._submit_packed(task.id, pack_task(task))

    def wait(self, timeout: float) -> list[Event]:
        """Return the events with the messages among them, for the caller to pass on."""
        return self._listen(timeout)

    def _environment(self) -> dict[str, str]:
        return _with_thread_limit(1)


def _with_thread_limit(threads: int) -> dict[str, str]:
    """Return a child's environment, with a limit on threads unless the user has set one."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0] or str(threads)
    return dict.fromkeys(THREAD_VARIABLES, limit) | child_environment()


def _reserve_descriptors(n: int, running: int = 0) -> None:
    """Raise the limit on open files to what `n` processes need, which is two each."""
    if sys.platform == "win32":
        return
    import resource

    in_use = len(os.listdir("/dev/fd")) if os.path.isdir("/dev/fd") else 0
    needed = in_use + 2 * (n - running) + SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise ValueError(
                f"{n} worker processes need {needed} open files, but the system allows {hard}. "
                "Use fewer workers, or have the limit raised (ulimit -n)."
            ) from None
