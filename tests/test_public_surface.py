"""Programs keep working: every released name, parameter and default is still there.

public_surface.json maps each public name to its parameters, or to null if it is not callable.
Entries are only ever added or extended. Run this file to print the present surface.
"""

import importlib
import inspect
import json
from pathlib import Path

import pytest

MODULES = (
    *("", ".acquisition", ".designs", ".model_selection", ".plots", ".problems", ".pruners"),
    *(".space", ".strategies", ".surrogates", ".workers", ".analysis", ".integration"),
)
LISTED = Path(__file__).with_name("public_surface.json")


def parameters(thing):
    """Write each as in a signature: a keyword-only one after "*", and with its default."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    written = []
    for each in found:
        if each.kind == each.KEYWORD_ONLY and not any(text[0] == "*" for text in written):
            written.append("*")
        if not each.name.startswith("_") and each.name != "self":
            written.append(str(each.replace(annotation=each.empty)))
    return written


def members(kind):
    """Name what a class of ours defines, leaving out what scikit-learn generates."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("skopt_async")]
    names = {name for base in ours for name in vars(base)}
    return sorted(name for name in names if name[0] != "_" and not name.endswith("_request"))


def surface():
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"skopt_async{suffix}")
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(thing)
            for member in members(thing) if isinstance(thing, type) else ():
                found[f"{module.__name__}.{name}.{member}"] = parameters(getattr(thing, member))
    return found


def breaks(old, new):
    """Say whether some call that fits the `old` parameters would not mean the same now."""
    if old is None or new is None:
        return old != new
    by_position = old[: next((i for i, text in enumerate(old) if text[0] == "*"), len(old))]
    required = {text for text in new if "=" not in text and text[0] != "*"}
    return new[: len(by_position)] != by_position or bool(
        set(old) - {"*"} - set(new) or required - set(old)
    )


def test_every_listed_name_keeps_its_parameters_and_defaults():
    now, listed = surface(), json.loads(LISTED.read_text())
    assert [name for name, old in listed.items() if breaks(old, now.get(name, ["gone"]))] == []


def test_nothing_becomes_public_by_accident():
    assert surface() == json.loads(LISTED.read_text())


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a", "b=1", "*", "c=2"], False),
        (["a", "b=1", "d=0", "*", "e=3", "c=2"], False),
        (["a", "d=0", "b=1", "*", "c=2"], True),
        (["a", "*", "b=1", "c=2"], True),
        (["a", "b=1", "*", "c=3"], True),
        (["a", "b=1", "*", "c=2", "d"], True),
        (["a", "b=1"], True),
        (None, True),
    ],
)
def test_a_break_is_told_from_an_addition(new, broken):
    assert breaks(["a", "b=1", "*", "c=2"], new) == broken


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in surface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
