"""Run the search on one BLAS thread: its matrices are small, and the cores are the workers'."""

import threading
from typing import Any

import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController


class _OneThread:
    """A context that may be nested, or entered from several threads: the limit is process-wide."""

    def __init__(self) -> None:
        self._libraries: list[Any] | None = None  # finding them takes milliseconds
        self._limited: list[tuple[Any, int]] = []
        self._lock = threading.Lock()
        self._depth = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            self._depth += 1
            if self._depth == 1:
                counts = ((each, each.get_num_threads() or 1) for each in self._libraries)
                self._limited = [(library, count) for library, count in counts if count > 1]
                for library, _ in self._limited:
                    library.set_num_threads(1)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                for library, count in self._limited:
                    library.set_num_threads(count)


one_blas_thread = _OneThread()
