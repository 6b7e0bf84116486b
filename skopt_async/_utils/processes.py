"""Start processes so that neither they nor their descendants outlive their use."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from skopt_async._utils import keeper


class Keeper:
    """A process that runs keeper.py, with the interpreter's `flags` and Popen's `options`."""

    def __init__(self, *flags: str, **options: Any) -> None:
        if sys.platform == "win32":
            options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
        else:  # Linux schedules by session, so a new session would escape the user's `nice`.
            options["process_group"] = 0
        command = [sys.executable, *flags, keeper.__file__]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, **options)
        self._lifeline: Any = self.process.stdin
        _lifelines.add(self._lifeline)

    def call(self, function: Callable[[int], None], argument: int) -> None:
        """Have a function called in a child of the keeper, which then exits as that child does."""
        request = [sys.path, sys.argv, function.__module__, function.__name__, argument]
        with contextlib.suppress(OSError):
            self._lifeline.write(f"{json.dumps(request, default=str)}\n".encode())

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
def running(arguments: list[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a program in a keeper's process group, and kill what is left when the block ends."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            leader = Keeper("-I", "-S", stderr=subprocess.DEVNULL)
            stack.callback(leader.close)
            options["process_group"] = leader.process.pid
        program = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, **options)
        stack.callback(_kill, program)
        yield program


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


def _drop_lifelines() -> None:
    while _lifelines:
        _lifelines.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_lifelines)
