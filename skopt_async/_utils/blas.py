"""Run the search on one BLAS thread: its matrices are small, and the cores are the workers'."""

import threading
from typing import Any

from threadpoolctl import ThreadpoolController


class _OneThread:
    """A context that may be nested, or entered from several threads.

    The thread that sets a limit also lifts it. In some libraries a limit holds for that thread
    alone, and in others threadpoolctl ignores every other thread until the first gives up control.
    """

    def __init__(self) -> None:
        self._libraries: list[Any] | None = None  # Finding them takes milliseconds.
        self._lock = threading.Lock()
        self._thread = threading.local()

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that it is found)

                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            counts = ((each, each.get_num_threads() or 1) for each in self._libraries)
            limited = [(library, count) for library, count in counts if count > 1]
            vars(self._thread).setdefault("stack", []).append(limited)
            for library, _ in limited:
                library.set_num_threads(1)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            for library, count in self._thread.stack.pop():
                library.set_num_threads(count)
                if hasattr(library, "clear_controlling_thread"):  # Older versions have no control.
                    library.clear_controlling_thread()


one_blas_thread = _OneThread()
