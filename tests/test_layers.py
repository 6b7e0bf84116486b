"""Imports point down only, and the search layer is free of the outside world."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import skopt_async

ROOT = Path(skopt_async.__file__).parent
LAYERS = {  # from the bottom up; a new top-level module must be given its place here
    "ground": "space problems _checks _evaluation _outcome _pickling _warn",
    "search": "strategies acquisition surrogates designs _strategy _trials _parts",
    "book": "_optimizer _book _ledger _history _checkpoint _method _blas _start",
    "loop": "workers pruners _controller _callbacks _failures _progress _signals _run",
    "fronts": "_minimize _scipy_compat model_selection plots",
}
HEIGHT = {name: height for height, names in enumerate(LAYERS.values()) for name in names.split()}
SEARCH = list(LAYERS).index("search")
FILES = [path.relative_to(ROOT) for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py"]


def part(path):
    return path.parts[0].removesuffix(".py")


def imports(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(path):
    return {name.split(".")[1] for name in imports(path) if name.startswith("skopt_async.")}


def test_every_module_has_a_layer():
    assert {part(path) for path in FILES} - set(HEIGHT) == set()


def test_imports_point_down_and_workers_know_no_search():
    wrong = []
    for path in FILES:
        ceiling = 0 if part(path) == "workers" else HEIGHT.get(part(path), 0)
        names = own_imports(path) - {part(path)}
        wrong += [(str(path), name) for name in names if HEIGHT.get(name, 0) > ceiling]
    assert wrong == []


def test_the_search_has_no_clock_file_thread_or_global_random_state():
    outside = {"time", "datetime", "os", "pathlib", "subprocess", "random", "threading"}
    found = {
        (path.stem, name.partition(".")[0])
        for path in FILES
        if HEIGHT.get(part(path)) == SEARCH
        for name in imports(path)
        if name.partition(".")[0] in outside
    }
    assert {name for _, name in found} <= {"threading"}
    assert len(found) <= 1  # where LocalSearch turns a serial method inside out


def test_a_worker_imports_neither_scipy_nor_scikit_learn():
    code = (
        "import sys, skopt_async.workers._child; from skopt_async import report, Real;"
        "print({'scipy', 'sklearn', 'distributed', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", skopt_async.__all__)
def test_every_public_name_resolves(name):
    assert getattr(skopt_async, name).__name__ == name
