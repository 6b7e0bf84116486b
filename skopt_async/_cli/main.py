"""Run a command, and turn however it ends into one line and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from skopt_async._cli.parser import parse_arguments
from skopt_async._cli.terminal import BAD_INPUT, explain, say

# Exit statuses, as a shell reports those signals
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(words: Sequence[str] | None = None) -> int:
    """Run ``skopt-async`` with these arguments, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = parse_arguments(list(sys.argv[1:] if words is None else words))
            command = import_module(f"skopt_async._cli.commands.{arguments.pop('command')}")
            status = command.main(**arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("Interrupted. What had finished is in the checkpoint, from which a run resumes.")
        return INTERRUPTED
    except BrokenPipeError:  # as after "| head"; Python would try to flush again at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        say(f"{error.filename}: {error.strerror}." if error.filename else explain(error))
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        say(explain(error))
    return BAD_INPUT


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    say(f"warning: {explain(message) if isinstance(message, Warning) else message}")
