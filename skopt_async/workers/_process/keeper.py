"""The script that a worker process starts from. It imports nothing but the standard library.

On POSIX it forks. One half evaluates; the other, the keeper, only waits for that half to end or
for standard input to close, as it does when the run's process dies, and then kills everything
below it. A thread could not do this while the objective holds the interpreter's lock.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

_PR_SET_CHILD_SUBREAPER = 36
# A scheduler signals every process of a job. Reporting this death late lets the run stop first,
# and so keep the evaluation for a resume, not blame it for a crash.
SIGTERM_DELAY = 0.5


def main() -> None:
    """Read the parent's settings, leave a keeper behind, and serve."""
    handle = int(sys.argv[1])
    with os.fdopen(os.dup(0), "rb") as settings:
        sys.path[:], sys.argv[:] = json.loads(settings.readline() or sys.exit())
    if sys.platform == "win32":
        threading.Thread(target=_end_tree, args=(os.dup(0),), daemon=True).start()
    else:
        for number in (signal.SIGTTIN, signal.SIGTTOU):  # or touching the terminal would stop us
            signal.signal(number, signal.SIG_IGN)
        _adopt_orphans()
        if worker := os.fork():
            _keep(worker)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    from skopt_async.workers._process.child import serve

    serve(handle)


def _adopt_orphans() -> None:
    """On Linux, inherit the descendants that lose their parent, even those in a new session."""
    if sys.platform == "linux":
        with contextlib.suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _keep(worker: int) -> None:
    released, terminated = threading.Event(), threading.Event()

    def kill_worker(reason: threading.Event) -> None:
        reason.set()
        with contextlib.suppress(ProcessLookupError):
            os.kill(worker, signal.SIGKILL)

    def watch() -> None:
        os.read(0, 1)
        kill_worker(released)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: kill_worker(terminated))
    threading.Thread(target=watch, daemon=True).start()
    while (ended := os.wait())[0] != worker:
        pass
    _kill_descendants()
    if terminated.is_set():
        time.sleep(SIGTERM_DELAY)
    if released.is_set():
        os.killpg(0, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(ended[1])
    os._exit(128 - code if code < 0 else code)  # a signal, as a shell would report it


def _kill_descendants() -> None:
    """Kill our children, then theirs as we inherit them, until there is none."""
    with contextlib.suppress(OSError):  # no child is left, or there is no /proc
        while True:
            os.waitpid(-1, os.WNOHANG)
            for pid in filter(str.isdigit, os.listdir("/proc")):
                with contextlib.suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb") as f:
                    if int(f.read().rpartition(b")")[2].split()[1]) == os.getpid():
                        os.kill(int(pid), signal.SIGKILL)
                        os.waitpid(int(pid), 0)


def _end_tree(lifeline: int) -> None:
    os.read(lifeline, 1)
    subprocess.run(["taskkill", "/F", "/T", "/PID", str(os.getpid())], capture_output=True)


if __name__ == "__main__":
    main()
