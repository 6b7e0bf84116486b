"""Describe choices and names as plain data, alike in every process, and know them again."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from skopt_async._utils.digest import digest
from skopt_async._utils.pickling import describe
from skopt_async._utils.warn import warn


class Ambiguous(ValueError):
    """A description fits several choices."""


class Description(str):
    """The text that stands for an object in a checkpoint, with the digest of its contents."""

    digest: str | None = None


def to_label(value: Any) -> Any:
    """Describe a choice or a name in JSON's types."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, Description):
        return {"repr": str(value)}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if type(value) in (tuple, list):
        return {type(value).__name__: [to_label(item) for item in value]}
    if type(value) is dict:
        return {"dict": [[to_label(key), to_label(item)] for key, item in value.items()]}
    if isinstance(value, set | frozenset):  # their order changes from process to process
        return {"repr": f"{{{', '.join(sorted(map(describe, value)))}}}"}
    return {"repr": text_of(describe(value))}


def from_label(label: Any, contents: str | None = None) -> Any:
    """Rebuild plain data from its label. Any other object becomes its description."""
    if not isinstance(label, dict):
        return label
    ((kind, content),) = label.items()
    if kind == "dict":
        return {from_label(key): from_label(item) for key, item in content}
    if kind == "repr":
        description = Description(content)
        description.digest = contents
        return description
    return {"tuple": tuple, "list": list}[kind](from_label(item) for item in content)


def text_of(text: str) -> str:
    """Take the addresses out of a `repr`."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def is_anonymous(choice: Any) -> bool:
    """Say whether quite different objects may have this one's label, as all lambdas have."""
    label = to_label(choice)
    marks = r"<lambda>|<locals>| object>|\.\.\."
    return isinstance(label, dict) and bool(re.search(marks, repr(label)))


def digest_of(choice: Any) -> str | None:
    """Hash the contents of a choice whose label does not hold them all; None if it does."""
    if "'repr': " in repr(to_label(choice)):
        with contextlib.suppress(Exception):  # the user's object may refuse to be looked at
            return digest((type(choice).__name__, choice))
    return None


def find_described(choices: Sequence[Any], value: Any) -> int | None:
    """Return the index of the choice of which `value` is a copy, or a checkpoint's description."""
    label, stored = to_label(value), _has_description(value)
    alike = [index for index, choice in enumerate(choices) if to_label(choice) == label]
    if not alike or type(value) is object:  # a bare object has no contents to be known by
        return None
    contents = getattr(value, "digest", None) if stored else digest_of(value)
    same = [index for index in alike if contents and digest_of(choices[index]) == contents]
    if not stored:  # where its text has an address or is cut short, only the contents count
        alike = [i for i in alike if repr(choices[i]) == repr(value) and "..." not in repr(value)]
    if len(found := same or alike) > 1:
        raise Ambiguous(
            f"{value} could be any of {len(found)} choices that print alike. Give each a name: "
            "use def, not lambda, or strings that the objective looks up"
        )
    if found and not same and (contents or is_anonymous(value)):
        warn(
            f"The choice {value} was taken for the one that prints alike, though its contents "
            f"{'differ' if contents else 'are unknown'}. If it is another, its results "
            "are wrong here."
        )
    return found[0] if found else None


def _has_description(value: Any) -> bool:
    parts = value.items() if type(value) is dict else value if type(value) in (tuple, list) else ()
    return isinstance(value, Description) or any(map(_has_description, parts))
