"""Turn the ``workers=`` argument into a `Workers` object."""

import sys
from concurrent.futures import Executor
from numbers import Integral
from typing import Any

from skopt_async.workers._base import Workers
from skopt_async.workers._mpi.workers import MPIWorkers
from skopt_async.workers._process.workers import ProcessWorkers
from skopt_async.workers._serial import SerialWorkers


def resolve_workers(workers: Any, timeout: float | None, batch_size: int | None) -> Workers:
    """Choose workers, starting nothing. `batch_size` sizes those whose size cannot be read."""
    if isinstance(workers, str):
        if workers.lower() != "mpi":
            raise ValueError(
                f'The only name that workers takes is "mpi"; got {workers!r}. Give a number '
                "(under joblib.parallel_config for another backend), an executor or a dask client."
            )
        return MPIWorkers()
    if isinstance(workers, MPIWorkers):
        return workers
    # Every MPI rank would pay for these imports.
    from joblib import cpu_count

    from skopt_async.workers._dask.workers import DaskWorkers
    from skopt_async.workers._pool.base import read_size
    from skopt_async.workers._pool.executor import ExecutorWorkers
    from skopt_async.workers._pool.joblib import JoblibWorkers, best_workers
    from skopt_async.workers._pool.map import MapWorkers

    must_kill = timeout is not None
    if isinstance(workers, SerialWorkers) and must_kill:
        raise ValueError(
            f"SerialWorkers cannot end an evaluation, as timeout={timeout} needs; use workers=1."
        )
    if type(workers) is JoblibWorkers:
        return best_workers(workers, must_kill)
    if isinstance(workers, Workers):
        return workers
    if isinstance(workers, Integral) and not isinstance(workers, bool):
        return _from_count(int(workers), must_kill)
    if _is_a(workers, "distributed", "Client"):
        return DaskWorkers(workers, isolate=must_kill)
    if isinstance(workers, Executor):
        return ExecutorWorkers(workers, read_size(workers) or batch_size)
    if workers is map or (callable(workers) and not isinstance(workers, type)):
        size = read_size(getattr(workers, "__self__", None))
        return MapWorkers(workers, size or batch_size or cpu_count())
    raise TypeError(
        'workers must be a whole number, "mpi", an executor, a dask client, a map-like callable '
        f"or a Workers object; got {workers!r}.{_hint(workers)}"
    )


def _from_count(n: int, must_kill: bool) -> Workers:
    from skopt_async.workers._pool.joblib import JoblibWorkers, best_workers

    if n == 0:
        raise ValueError("workers must be at least 1, or -1 for one per core; got 0.")
    if n == 1:
        return ProcessWorkers(1) if must_kill else SerialWorkers()
    return best_workers(JoblibWorkers(n), must_kill)


def _is_a(thing: Any, module: str, name: str) -> bool:
    """Check a type without importing its module, which is slow or missing."""
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))


def _hint(workers: Any) -> str:
    if _is_a(workers, "multiprocessing.pool", "Pool"):
        return " Give the pool's map."
    if _is_a(workers, "mpi4py.MPI", "Comm"):
        return " Give MPIWorkers(comm)."
    if _is_a(workers, "distributed.deploy", "Cluster"):
        return " Give Client(cluster)."
    return ""
