"""Warnings that point at the user's call, however deep they are made."""

import inspect
import warnings


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Warn from the nearest caller outside this package. A `Warning` brings its own category."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "skopt_async":
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
