"""The script of a keeper: a process that kills a process tree once its standard input closes.

That input is the lifeline, which also closes when the run's process dies. A thread could not
watch it while the objective holds the interpreter's lock. The keeper is sent a function to call or
a program to run. Its child does that, and it waits. It leads a process group, and on Linux it also
finds the descendants that leave the group. It imports only the standard library, so that it starts
fast.
"""

import contextlib
import marshal
import os
import signal
import sys
import threading
from importlib import import_module

_PR_SET_CHILD_SUBREAPER = 36
# A batch scheduler sends these to every process of a job, in any order. Windows has the first two.
JOB_SIGNALS = {
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
}
# Such a death is reported this late, so that the run has had the signal too and blames no point.
SIGNAL_DELAY = 0.5


def kill_tree(leader: int) -> None:
    """Kill the process group that a process leads; on Windows, the process and its descendants."""
    if sys.platform == "win32":
        import subprocess  # It is slow to import, and only Windows needs it.

        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def main() -> None:
    """Wait for a request or for the lifeline to close, whichever comes first."""
    request = {}
    with contextlib.suppress(KeyboardInterrupt, EOFError), os.fdopen(os.dup(0), "rb") as lifeline:
        request = marshal.load(lifeline)
    if not request:
        kill_tree(os.getpid())
    (_run if "arguments" in request else _call)(**request)


def _call(path: list[str], argv: list[str], module: str, function: str, argument: int) -> None:
    sys.path[:], sys.argv[:] = path, argv
    if sys.platform == "win32":
        threading.Thread(target=_watch_on_windows, args=(os.dup(0),), daemon=True).start()
    else:
        for number in (signal.SIGTTIN, signal.SIGTTOU):  # These stop a background process.
            signal.signal(number, signal.SIG_IGN)
        mask = _prepare()
        if worker := os.fork():
            _keep(worker)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    getattr(import_module(module), function)(argument)


def _run(arguments: list[bytes], env: dict[bytes, bytes], errors: int) -> None:
    mask = _prepare()
    os.set_inheritable(errors, False)
    try:
        program = os.posix_spawn(
            arguments[0],
            arguments,
            env,
            file_actions=[(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)],
            setsigmask=mask,
            setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),  # Python ignores these.
        )
    except OSError as error:
        os.write(errors, str(error.errno).encode())
        sys.exit(1)
    _keep(program)


def _prepare() -> set[int]:
    """Block all signals, which are the child's to handle, and return the mask that it should get.

    On Linux, also inherit the descendants that lose their parent, even those in a new session.
    """
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    if sys.platform == "linux":
        with contextlib.suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    return set(mask)


def _keep(worker: int) -> None:
    released = threading.Event()

    def watch() -> None:
        os.read(0, 1)
        released.set()
        with contextlib.suppress(ProcessLookupError):
            os.kill(worker, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    while (ended := os.wait())[0] != worker:
        pass
    kill_tree(worker)  # It may have made a group of its own.
    _kill_descendants()
    code = os.waitstatus_to_exitcode(ended[1])
    code = 128 - code if code < 0 else code  # A shell reports a signal in this way.
    signalled = code and JOB_SIGNALS & {code - 128, *signal.sigpending()}
    if released.wait(SIGNAL_DELAY if signalled else 0):
        kill_tree(os.getpid())
    os._exit(code)


def _kill_descendants() -> None:
    """Kill our children, then theirs as we inherit them, until there is none."""
    with contextlib.suppress(OSError):  # No child is left, or there is no /proc.
        killed = True
        while killed:  # Another user's process cannot be killed.
            killed = False
            os.waitpid(-1, os.WNOHANG)
            for pid in filter(str.isdigit, os.listdir("/proc")):
                with contextlib.suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb") as f:
                    if int(f.read().rpartition(b")")[2].split()[1]) == os.getpid():
                        os.kill(int(pid), signal.SIGKILL)
                        os.waitpid(int(pid), 0)
                        killed = True


def _watch_on_windows(lifeline: int) -> None:
    os.read(lifeline, 1)
    kill_tree(os.getpid())


if __name__ == "__main__":
    main()
