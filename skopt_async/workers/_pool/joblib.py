"""Evaluate on joblib's active backend. Every undocumented name of joblib's that we use is here."""

import contextlib
import functools
import multiprocessing
import os
import threading
from typing import Any

from joblib import Parallel, cpu_count, parallel_config
from joblib.parallel import (
    BatchedCalls,
    LokyBackend,
    MultiprocessingBackend,
    ThreadingBackend,
    get_active_backend,
)

from skopt_async._utils.checks import check_count
from skopt_async.workers._base import CLOSE_SECONDS, Workers
from skopt_async.workers._dask.workers import DaskWorkers
from skopt_async.workers._objective import Objective
from skopt_async.workers._pool.base import PoolWorkers, in_thread
from skopt_async.workers._pool.jobs import Job, call
from skopt_async.workers._process.workers import MAX_LOCAL, THREAD_VARIABLES, ProcessWorkers
from skopt_async.workers._serial import SerialWorkers


class JoblibWorkers(PoolWorkers):
    """The workers of a joblib backend, each of which gets a new point as soon as it is free.

    This is ``workers=n`` under ``joblib.parallel_config``. In joblib's own process pools one
    crash costs other evaluations too, so `minimize` runs ``"loky"`` and ``"multiprocessing"`` on
    `ProcessWorkers`, and ``"dask"`` on `DaskWorkers`. Any other backend is driven through
    joblib's backend interface, which cannot kill: a cancelled evaluation ends at its next
    `report`, and holds its slot until then.

    Parameters
    ----------
    n : int, default=-1
        How many workers, as joblib's `n_jobs`: -1 is all, and -2 all but one.
    backend : str or joblib.ParallelBackendBase, optional
        The default is the backend that is active when the run starts.
    """

    def __init__(self, n: int = -1, backend: Any = None) -> None:
        if isinstance(n, bool) or not hasattr(n, "__index__"):
            raise TypeError(f"n must be a whole number of workers, or -1 for all; got {n!r}.")
        if n == 0:
            raise ValueError("n must be at least 1, or -1 for all; got 0.")
        super().__init__()
        self.n, self.backend = int(n), backend
        self._slots: int | None = None
        self._opened = contextlib.ExitStack()  # This must be closed in the run's thread.
        self._running = contextlib.ExitStack()  # This may be closed in any thread.

    @property
    def slots(self) -> int:
        """The number of workers that the backend gives."""
        return self._slots or self._find_backend().effective_n_jobs(self.n)

    def start(self, objective: Objective) -> None:
        """Start the backend."""
        super().start(objective)
        self._active = backend = self._find_backend()
        self._running.enter_context(Parallel(n_jobs=self.n, backend=backend))
        self._slots = backend.effective_n_jobs(self.n)
        backend.start_call()
        self._running.callback(backend.stop_call)
        self._opened.enter_context(backend.retrieval_context())

    def close(self) -> None:
        """Stop the backend."""
        running, self._slots = self._running.pop_all(), None
        if self._jobs:
            running.callback(self._active.abort_everything, ensure_ready=False)
        super().close()
        self._opened.close()
        in_thread(running.close).join(CLOSE_SECONDS)

    def _dispatch(self, job: Job) -> None:
        backend = self._active
        batch = BatchedCalls([(call, (job,), {})], backend.get_nested_backend())
        if backend.supports_retrieve_callback:
            retrieve = backend.retrieve_result_callback
            backend.submit(batch, callback=lambda out: job.collect(lambda: retrieve(out)[0]))
        else:
            handle = backend.submit(batch, callback=lambda *_: None)
            in_thread(job.collect, lambda: backend.retrieve_result(handle)[0])

    def _find_backend(self) -> Any:
        if self.backend is None:
            return get_active_backend()[0]
        with parallel_config(backend=self.backend):
            return get_active_backend()[0]


def best_workers(given: JoblibWorkers, must_kill: bool) -> Workers:
    """Return the workers that serve the backend best, which may be those given."""
    backend, n = given._find_backend(), given.n
    if type(backend).__module__ == "joblib._dask":
        limit = n if n > 0 else None
        return DaskWorkers(backend.client, limit, isolate=must_kill, **backend.submit_kwargs)
    count = n if n > 0 else max(cpu_count() + 1 + n, 1)
    if type(backend) in (LokyBackend, MultiprocessingBackend, ThreadingBackend):
        check_count("workers", count, most=MAX_LOCAL)
    if type(backend) in (LokyBackend, MultiprocessingBackend):
        return _Processes(count, backend.inner_max_num_threads, **backend.backend_kwargs)
    if type(backend) is ThreadingBackend and backend.nesting_level:  # We are inside a joblib job.
        cores = _cores_of_this_job()
        if (count := min(count, cores)) > 1:
            return _Processes(count, cores // count)
    elif backend.effective_n_jobs(n) > 1:
        return given
    return ProcessWorkers(1) if must_kill else SerialWorkers()


class _Processes(ProcessWorkers):
    """Processes with joblib's options: an initializer, and a number of BLAS and OpenMP threads."""

    def __init__(self, n: int, threads: int | None, **options: Any) -> None:
        super().__init__(n)
        if (initializer := options.get("initializer")) is not None:
            self._initializer = functools.partial(initializer, *options.get("initargs", ()))
        self._limits = dict.fromkeys(THREAD_VARIABLES, str(threads)) if threads else {}

    def _environment(self) -> dict[str, str]:
        return super()._environment() | self._limits


def _cores_of_this_job() -> int:
    """Read the share of the cores that joblib gave this process; a thread's is one."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    own_process = multiprocessing.parent_process() is not None
    if own_process and threading.current_thread() is threading.main_thread() and share.isdecimal():
        return max(min(int(share), cpu_count() // 2), 1)  # At least one other job runs.
    return 1
