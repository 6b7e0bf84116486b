"""Tell which modules another process would get by importing their names."""

import functools
import os
import sys
import sysconfig
from types import ModuleType


def is_importable(module: ModuleType) -> bool:
    """Say whether an import elsewhere would give the same module, and would not start this run."""
    name = module.__name__
    if name == "__main__" or any(map(is_being_imported, with_parents(name))):
        return False
    if sys.modules.get(name) is not module:
        return name in sys.modules and is_library(module)  # Some put a proxy in their place.
    top = sys.modules.get(name.partition(".")[0], module)
    return _is_found(top, tuple(sys.path))


def is_being_imported(name: str) -> bool:
    """Say whether a module's own code is still running."""
    return getattr(getattr(sys.modules.get(name), "__spec__", None), "_initializing", False)


def is_library(module: ModuleType) -> bool:
    """Say whether a module is installed or part of Python, and so is not the user's own."""
    file = str(vars(module).get("__file__") or "")
    installed = "site-packages" in file or "dist-packages" in file
    return not file or installed or file.startswith(sysconfig.get_path("stdlib"))


def with_parents(name: str) -> list[str]:
    """List a dotted name and the packages that hold it."""
    return [name.rsplit(".", depth)[0] for depth in range(name.count(".") + 1)]


@functools.lru_cache(maxsize=1000)
def _is_found(module: ModuleType, search_path: tuple[str, ...]) -> bool:
    """Say whether the import system finds this module's file. The path is a key of the cache."""
    file = vars(module).get("__file__")
    if file and not str(file).endswith(".py"):  # Compiled code cannot be copied anyway.
        return True
    finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
    specs = (finder.find_spec(module.__name__.partition(".")[0], None) for finder in finders)
    if (found := next(filter(None, specs), None)) is None:
        return False
    if not file:  # It is built in, or a namespace package, of which another folder may be found.
        folders = {os.path.realpath(each) for each in found.submodule_search_locations or ()}
        return folders.issuperset(map(os.path.realpath, vars(module).get("__path__", ())))
    origin = getattr(module.__spec__, "origin", module.__file__)
    return is_library(module) or os.path.realpath(origin or "") == os.path.realpath(
        found.origin or ""
    )
