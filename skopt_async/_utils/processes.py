"""Start processes so that neither they nor their descendants outlive their use."""

import contextlib
import marshal
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from skopt_async._utils import keeper

KILL_SECONDS = 5.0  # A program's keeper gets this long to kill its tree, on a busy machine too.


class Keeper:
    """A process that runs keeper.py, with the interpreter's `flags` and Popen's `options`."""

    def __init__(self, *flags: str, **options: Any) -> None:
        if sys.platform == "win32":
            options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
        else:  # Linux schedules by session, so a new session would escape the user's `nice`.
            options["process_group"] = 0
        command = [sys.executable, *flags, keeper.__file__]
        with _starting:
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, **options)
        self._lifeline: Any = self.process.stdin
        _lifelines.add(self._lifeline)

    def call(self, function: Callable[[int], None], argument: int) -> None:
        """Have a function called in a child of the keeper, which then exits as that child does."""
        path, argv = ([str(each) for each in texts] for texts in (sys.path, sys.argv))
        names = {"module": function.__module__, "function": function.__name__}
        self._send(path=path, argv=argv, argument=argument, **names)

    def run(self, arguments: list[str], env: Mapping[str, str], errors: int) -> None:
        """Do the same for a program, but not on Windows.

        If it cannot start, the error's number is written to the descriptor `errors`.
        """
        if any("\0" in each for each in arguments):
            raise ValueError(f"A program's arguments cannot hold a null character: {arguments!r}.")
        variables = {os.fsencode(name): os.fsencode(value) for name, value in env.items()}
        self._send(arguments=list(map(os.fsencode, arguments)), env=variables, errors=errors)

    def _send(self, **request: Any) -> None:
        data = marshal.dumps(request)  # The keeper has this module without an import.
        with contextlib.suppress(OSError):
            while data:  # A signal can cut a long write short.
                data = data[self._lifeline.write(data) :]

    def release(self) -> None:
        """Have the keeper kill its process tree, without waiting for that."""
        _lifelines.discard(self._lifeline)
        self._lifeline.close()

    def wait(self, timeout: float) -> int | None:
        """Return the exit code, or None if the keeper has not ended in time."""
        deadline = time.monotonic() + timeout
        while self.process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.001)
        return self.process.returncode

    def close(self, timeout: float = 0.0) -> None:
        """Give the keeper time to kill its tree, and then kill what is left."""
        self.release()
        self.wait(timeout)
        _kill(self.process)


@contextlib.contextmanager
def running(
    arguments: list[str], env: Mapping[str, str], **options: Any
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a program, and kill what is left of its tree when the block ends.

    Yields a process that exits as the program does: its keeper, except on Windows. If the program
    cannot start, OSError is raised, at the latest when the block ends.
    """
    with contextlib.ExitStack() as stack:
        if sys.platform == "win32":
            process = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, env=env, **options)
            stack.callback(_kill, process)
            yield process
        else:
            errors = stack.enter_context(tempfile.TemporaryFile())
            parent = Keeper("-I", "-S", pass_fds=[errors.fileno()], **options)
            stack.callback(parent.close, KILL_SECONDS)
            parent.run(arguments, env, errors.fileno())
            yield parent.process
            if number := int(os.pread(errors.fileno(), 16, 0) or 0):
                raise OSError(number, os.strerror(number), arguments[0])


def no_new_processes() -> "threading.Lock":
    """Return the lock to hold while writing a program's file.

    A new process briefly holds all our open files, and Linux cannot run one that is being written.
    """
    return _starting


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if sys.platform != "win32" or process.poll() is None:  # A process group outlives its leader.
        keeper.kill_tree(process.pid)
    process.kill()
    process.wait()


def describe_exit(code: int) -> str:
    """Say how a process ended, given its exit code from Python or from a shell."""
    try:
        name = signal.Signals(-code if code < 0 else code - 128).name
    except ValueError:
        return f"exit code {code}"
    hints = {"SIGKILL": " (perhaps out of memory)", "SIGSEGV": " (a segmentation fault)"}
    return f"killed by {name}{hints.get(name, '')}"


# A fork of this process must not hold the lifelines open, or no keeper would see them close.
_lifelines: set[Any] = set()
_starting = threading.Lock()


def _after_fork() -> None:
    global _starting
    _starting = threading.Lock()  # Another thread may have held it.
    while _lifelines:
        _lifelines.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
