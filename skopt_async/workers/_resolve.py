"""Turn the ``workers=`` argument into a `Workers` object."""

from numbers import Integral
from typing import Any

from joblib import cpu_count

from skopt_async.workers._base import Workers
from skopt_async.workers._process import ProcessWorkers
from skopt_async.workers._serial import SerialWorkers


def resolve_workers(workers: Any, timeout: float | None, batch_size: int | None) -> Workers:
    """Choose workers, starting nothing. `batch_size` sizes those whose size cannot be read."""
    if isinstance(workers, SerialWorkers) and timeout is not None:
        raise ValueError(
            f"SerialWorkers cannot end an evaluation, as timeout={timeout} needs; use workers=1."
        )
    if isinstance(workers, Workers):
        return workers
    if isinstance(workers, Integral) and not isinstance(workers, bool):
        return _from_count(int(workers), timeout)
    raise TypeError(
        'workers must be a whole number, "mpi", an executor, a dask client, a map-like callable '
        f"or a Workers object; got {workers!r}."
    )


def _from_count(n: int, timeout: float | None) -> Workers:
    if n == 0:
        raise ValueError("workers must be at least 1, or -1 for one per core; got 0.")
    if n == 1 and timeout is None:
        return SerialWorkers()
    return ProcessWorkers(n if n > 0 else max(cpu_count() + 1 + n, 1))
