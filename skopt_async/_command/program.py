"""Run a program so that neither it nor its children outlive the evaluation."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

# Leads the program's process group. Its input closes when we are done, or dead.
_GUARD = "import os\ntry: os.read(0, 1)\nfinally: os.killpg(0, 9)"


@contextlib.contextmanager
def running(arguments: list[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a program, and kill whatever is left of it when the block ends."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            command = [sys.executable, "-I", "-S", "-c", _GUARD]
            guard = subprocess.Popen(
                command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0
            )
            options["process_group"] = stack.enter_context(guard).pid
            stack.callback(_kill_group, guard.pid)
        program = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, **options)
        try:
            yield program
        finally:
            if sys.platform == "win32" and program.poll() is None:
                tree = ["taskkill", "/F", "/T", "/PID", str(program.pid)]
                subprocess.run(tree, capture_output=True)
            program.kill()
            program.wait()


def _kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
