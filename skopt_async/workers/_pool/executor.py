"""Evaluate on a user's `concurrent.futures.Executor`."""

from concurrent.futures import BrokenExecutor, Executor

from joblib import cpu_count

from skopt_async._utils.checks import check_count
from skopt_async.workers._pool.base import PoolWorkers, read_size
from skopt_async.workers._pool.jobs import Job, call


class ExecutorWorkers(PoolWorkers):
    """The threads or processes of an executor, which stays open after the run.

    This is ``workers=executor``. Nothing can be killed here: a cancelled evaluation ends at its
    next `report`, and holds its slot until then. A `Command` ends its program at once.

    Parameters
    ----------
    executor : concurrent.futures.Executor
    n : int, optional
        How many evaluations to run at once. The default is the executor's size, or one per core
        if that cannot be read.
    """

    def __init__(self, executor: Executor, n: int | None = None) -> None:
        if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
            raise TypeError(
                f"executor must be like ThreadPoolExecutor(4); got {executor!r}. Give a map-like "
                "callable to minimize as workers=, and its size as batch_size=."
            )
        super().__init__(executor)
        self.executor = executor
        size = read_size(executor)
        self.n = (size or cpu_count()) if n is None else check_count("n", n)
        self._slots = min(self.n, size or self.n)  # Points would go stale in its queue.

    @property
    def slots(self) -> int:
        """The number of workers."""
        return self._slots

    def _dispatch(self, job: Job) -> None:
        try:
            future = self.executor.submit(call, job)
        except BrokenExecutor as error:
            error.add_note("To go on past an evaluation that crashes, give workers= a number.")
            raise
        future.add_done_callback(lambda done: job.collect(done.result))
