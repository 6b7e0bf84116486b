"""The folders are the layers: imports point down, and the search is free of the outside world."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import skopt_async

ROOT = Path(skopt_async.__file__).parent
LAYERS = {  # from the bottom up
    "ground": "_utils _core space problems",
    "search": "_search acquisition surrogates designs strategies",
    "state": "_state",
    "loop": "_command workers pruners _loop",
    "fronts": "_api _cli __main__ model_selection analysis plots integration",
}
HEIGHT = {name: height for height, names in enumerate(LAYERS.values()) for name in names.split()}
GROUND, SEARCH, STATE, LOOP, FRONTS = range(len(LAYERS))
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imports(tree):
    """Yield the dotted name of all that is imported, also in functions and for annotations."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(module):
    """Yield the modules of this package that a module imports."""
    for name in imports(TREES[module]):
        package, *parts = name.split(".")
        if package == "skopt_async":
            homes = (*parts,), (*parts, "__init__"), (*parts[:-1],), (*parts[:-1], "__init__")
            yield next(home for home in homes if home in TREES)


def test_every_folder_has_a_layer():
    assert {module[0] for module in TREES} == set(HEIGHT)


def test_imports_point_down():
    pairs = [(module, other) for module in TREES for other in own_imports(module)]
    assert [(a, b) for a, b in pairs if HEIGHT[b[0]] > HEIGHT[a[0]]] == []


def test_workers_know_neither_the_search_nor_the_state():
    modules = [module for module in TREES if module[0] in ("workers", "_command")]
    heights = {HEIGHT[other[0]] for module in modules for other in own_imports(module)}
    assert heights == {GROUND, LOOP}


def test_no_import_cycle_among_the_files_and_folders_of_any_folder():
    graph = {}
    for module in TREES:
        for other in set(own_imports(module)) - {module}:
            depth = next(i for i in range(len(module)) if module[i] != other[i]) + 1
            graph.setdefault(module[:depth], set()).add(other[:depth])
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(HEIGHT)


def test_no_module_uses_the_private_names_of_another():
    """A class may use what it inherits, and a module what it defines itself."""
    foreign = {
        "_init_callback_context",
        "_replace",
        "_asdict",
        "_exit",
        "_safe_indexing",
        "_max_workers",
        "_processes",
        "_broker",
        "_storage",  # Optuna gives a sampler no other way to it
        "_study_id",
        "_trial_id",
    }
    found = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        used = {a.attr for a in attributes if ast.unparse(a.value) not in ("self", "super()")}
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {a.attr for a in attributes if ast.unparse(a.value) == "self"}
        defined |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
        used = (used - defined) | {name.rpartition(".")[2] for name in imports(tree)}
        private = {name for name in used - foreign if name[0] == "_" and name[:2] != "__"}
        found += [f"{'/'.join(module)}: {name}" for name in sorted(private)]
    assert found == []


def test_the_search_has_no_clock_file_thread_or_global_random_state():
    outside = {"time", "datetime", "os", "pathlib", "subprocess", "random", "secrets", "threading"}
    seeded = {"default_rng", "Generator"}
    found = set()
    for module, tree in TREES.items():
        if HEIGHT[module[0]] == SEARCH or module[0] == "space":
            names = [*imports(tree)]
            names += [ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Attribute)]
            for first, *rest in (name.split(".") for name in names):
                of_numpy = first in ("np", "numpy") and rest[:1] == ["random"]
                if first in outside or (of_numpy and set(rest[1:2]) - seeded):
                    found.add((module[-1], first))
    # scipy's methods call the function themselves, so LocalSearch runs them in a thread.
    assert found == {("adapter", "threading")}


def test_a_worker_imports_neither_scipy_nor_scikit_learn():
    code = (
        "import sys, skopt_async.workers._process.child; from skopt_async import report, Real;"
        "print({'scipy', 'sklearn', 'distributed', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", skopt_async.__all__)
def test_every_public_name_resolves(name):
    assert getattr(skopt_async, name).__name__ == name
