"""The progress bar of ``disp=True``."""

import math
import os
import sys
import threading
import time
from typing import TextIO

from tqdm import tqdm

from skopt_async._core.ranking import max_violation
from skopt_async._state.study import Study

REDRAW_SECONDS = 0.1  # in a terminal or a notebook
IDLE_SECONDS = 1.0  # more, while only the clock has moved
# In a file each drawing is a line, so the gap doubles from the first of these to the second.
LOG_SECONDS = 1.0, 60.0


class _Bar(tqdm):
    monitor_interval = 0  # no thread to outlive the run


_Bar.set_lock(threading.RLock())  # the default lock may start a helper process


class _Lines:
    """A stream on which a bar makes whole lines."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=self._stream, flush=True)


def _has_size(stream: TextIO) -> bool:
    """Say whether this is a terminal that knows its size; tqdm draws nothing on one of 0 by 0."""
    try:
        return all(os.get_terminal_size(stream.fileno()))
    except (OSError, ValueError, AttributeError):
        return False


class ProgressBar:
    """Shows the count, the best value or the front's size, and how many run and have failed."""

    def __init__(self, study: Study) -> None:
        maxfev = study.budget.maxfev
        stream = sys.stderr
        # A notebook's stream is no terminal, but it does redraw a line.
        redraws = type(stream).__module__.startswith("ipykernel") or stream.isatty()
        self._study, self._drawn = study, (study.nfev, 0)
        self._interval, self._longest = (REDRAW_SECONDS,) * 2 if redraws else LOG_SECONDS
        self._bar = _Bar(
            total=None if maxfev == math.inf else max(maxfev, study.nfev),
            initial=study.nfev,
            unit="eval",
            smoothing=0,
            postfix=self._describe(0),
            file=stream if redraws else _Lines(stream),
            **({"dynamic_ncols": True} if _has_size(stream) else {"ncols": 100, "nrows": 24}),
        )
        self._due = 0.0 if redraws else time.monotonic() + self._interval

    def update(self, running: int) -> None:
        """Draw the bar, if it is time to."""
        state = self._study.nfev, running
        if time.monotonic() >= self._due + (IDLE_SECONDS if state == self._drawn else 0):
            self._drawn = state
            self._interval = min(2 * self._interval, self._longest)
            self._due = time.monotonic() + self._interval
            self._bar.n = self._study.nfev
            self._bar.set_postfix_str(self._describe(running))

    def close(self) -> None:
        """Draw the bar for the last time."""
        self._bar.n = self._study.nfev
        self._bar.set_postfix_str(self._describe(0), refresh=False)
        self._bar.close()

    def _describe(self, running: int) -> str:
        counts = f"running={running}, failed={self._study.failures}"
        budget = self._study.budget
        if self._study.objectives.fidelities:
            counts = f"cost={float(budget.cost):.4g}/{budget.maxcost:g}, {counts}"
        if self._study.objectives.several:
            return f"front={len(self._study.pareto)}, {counts}"
        best = self._study.best
        value = f"{math.nan if best is None else best.fun:.6g}"
        if best is not None and max_violation(best.violation) > 0:
            value += " (infeasible)"
        return f"best={value}, {counts}"
