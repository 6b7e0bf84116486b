"""The part of a run that lives on the scheduler, and takes the run off the cluster."""

import asyncio
import contextlib
from typing import Any

from distributed import SchedulerPlugin


async def remove_run(name: str, dask_scheduler: Any) -> None:
    """On the scheduler, remove a run's plugins, metadata and events."""
    with contextlib.suppress(ValueError):  # The plugin is already gone.
        dask_scheduler.remove_plugin(name)
    try:
        with contextlib.suppress(ValueError, OSError):  # OSError means that a worker has left.
            await dask_scheduler.unregister_worker_plugin(None, name)
    finally:
        dask_scheduler.task_metadata.pop(name, None)
        with contextlib.suppress(AttributeError):  # Dask has no public way to drop a topic.
            dask_scheduler._broker.truncate(name)


class CleanupPlugin(SchedulerPlugin):
    """Removes a run whose client leaves without having done so, as when it is killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        """Hear that a client has left."""
        if client == self._client:
            self._removal = asyncio.create_task(remove_run(self.name, scheduler))
