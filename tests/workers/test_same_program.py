"""A user's script gives the same on workers as it does at home."""

import importlib.util
import logging
import os
import random
import subprocess
import sys
import textwrap
import time

import joblib
import numpy as np
import pytest
from sklearn import clone
from sklearn.dummy import DummyClassifier

from skopt_async import current_evaluation, minimize, report


def run(fun, **options):
    return minimize(fun, [(0, 1)], **{"method": "random", "rng": 0, "workers": 2, **options})


def python(folder, files, *arguments):
    for name, source in files.items():
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(source))
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


SCRIPT = """
import functools, multiprocessing, pickle, sys
from concurrent.futures import ProcessPoolExecutor

class Missing:
    def __reduce__(self):
        return "MISSING"

class Saved:
    pass

def saved(v):
    return -v

class Plugin:
    registry = {}

    def __init_subclass__(cls):
        Plugin.registry[cls.__name__] = cls

class Model(Plugin):
    class Part:
        pass

    @functools.cached_property
    def weight(self):
        return SCALE

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

@functools.singledispatch
def size(thing):
    return 1

size.register(list, len)

def square(v):
    return v * v

def fun(x, queue):
    for thing in (Model, Model.Part, factorial, square, MISSING, fun):
        assert pickle.loads(pickle.dumps(thing)) is thing
    with open("saved.pickle", "rb") as file:
        instance, function = pickle.load(file)
    assert (type(instance).__name__, function(1)) == ("Saved", -1)
    assert Model.registry["Model"] is Model
    queue.put(light := "scipy" not in sys.modules)
    for method in ("fork", "spawn"):
        with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
            assert list(pool.map(square, [3])) == [9]
    return {"fun": Model().weight * factorial(3) + size([0, 0]), "model": Model(), "light": light}

MISSING = Missing()
if __name__ == "__main__":
    from skopt_async import minimize

    with open("saved.pickle", "wb") as file:
        pickle.dump((Saved(), saved), file)
    with multiprocessing.Manager() as manager, ProcessPoolExecutor(1) as executor:
        queue = manager.Queue()
        for SCALE, workers in enumerate([2, executor, executor, 1], start=1):
            result = minimize(fun, [(0, 1)], args=(queue,), maxfev=1, workers=workers)
            print(result.fun, type(result.history[0].info["model"]) is Model)
        print(queue.qsize(), queue.get())
"""


def test_what_is_pickled_by_reference_to_the_script(tmp_path):
    expected = "8.0 True 14.0 True 20.0 True 26.0 True 4 True"
    assert python(tmp_path, {"script.py": SCRIPT}, "script.py") == expected.split()


def test_the_interpreters_settings_travel(tmp_path):
    script = """
        import sys
        from skopt_async import minimize
        def depth(n): return n and 1 + depth(n - 1)
        sys.setrecursionlimit(5000)
        def fun(x): return depth(3000) + sys.flags.utf8_mode
        print(minimize(fun, [(0, 1)], maxfev=1, workers=2).fun)
    """
    assert python(tmp_path, {"script.py": script}, "-X", "utf8", "script.py") == ["3001.0"]


def test_a_module_without_a_guard_runs_once(tmp_path):
    tune = """
        from skopt_async import minimize
        from pack.model import fun
        print("imported", flush=True)
        def own(x): return fun(x) + 1
        print(minimize(own, [(0, 1)], maxfev=1, timeout=60).fun)
    """
    files = {"pack/__init__.py": tune, "pack/model.py": "def fun(x): return 2"}
    assert python(tmp_path, files, "-c", "import pack") == ["imported", "3.0"]


def test_a_worker_that_imports_an_unguarded_module_is_stopped(tmp_path):
    tune = """
        import model
        from skopt_async import minimize
        try:
            minimize(model.fun, [(0, 1)], maxfev=1, workers=2)
        except RuntimeError as error:
            print("__main__" in str(error))
    """
    files = {"tune.py": tune, "model.py": "def fun(x):\n    import tune\n    return 0"}
    assert python(tmp_path, files, "-c", "import tune") == ["True"]


@pytest.mark.parametrize("registered", [True, False])
def test_a_module_from_a_path_is_not_swapped_for_its_namesake(tmp_path, monkeypatch, registered):
    for folder, value in (("usual", 1), ("other", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "twin.py").write_text(f"K = 1\ndef fun(x): return K * {value}\n")
    monkeypatch.syspath_prepend(tmp_path / "usual")
    spec = importlib.util.spec_from_file_location("twin", tmp_path / "other" / "twin.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    usual = importlib.import_module("twin")
    del sys.modules["twin"]
    monkeypatch.setitem(sys.modules, "twin", module if registered else usual)

    def through_module(x):
        module.K = 10
        return module.fun(x)

    def through_import(x):
        import twin

        return twin.fun(x)

    values = [run(fun, maxfev=1).fun for fun in (module.fun, through_module, through_import)]
    assert values == [2, 20, 2 if registered else 1]


@pytest.mark.parametrize("namesake", [False, True])
def test_a_package_without_a_file_is_copied_if_it_is_off_the_path(tmp_path, monkeypatch, namesake):
    """That is how pytest's importlib mode loads a user's tests."""
    for folder in ("usual", "other"):
        (tmp_path / folder / "loose").mkdir(parents=True)
    (tmp_path / "other" / "loose" / "model.py").write_text("def fun(x): return 2\n")
    if namesake:
        monkeypatch.syspath_prepend(tmp_path / "usual")
    monkeypatch.setitem(sys.modules, "loose", package := type(sys)("loose"))
    package.__path__ = [str(tmp_path / "other" / "loose")]
    monkeypatch.setitem(
        sys.modules, "loose.model", module := importlib.import_module("loose.model")
    )
    assert run(module.fun, maxfev=1).fun == 2


def test_joblibs_initializer_runs_once_in_each_process():
    def setup(letter):
        os.environ["LETTERS"] = os.environ.get("LETTERS", "") + letter

    with joblib.parallel_config("loky", initializer=setup, initargs=("ab",)):
        assert run(lambda x: len(os.environ["LETTERS"]), maxfev=4).history.y.tolist() == [2] * 4


def test_the_globals_that_a_pools_initializer_sets_are_kept(tmp_path):
    script = """
        import concurrent.futures, multiprocessing
        MODEL, STATE, SCALE = 0, {}, 1
        def load(value):
            global MODEL, NEW
            MODEL = NEW = value
        def setup(value):
            load(value)
            STATE["value"] = value * SCALE
        def fun(x): return SCALE * (MODEL + NEW + STATE["value"])
        if __name__ == "__main__":
            from skopt_async import minimize
            executor = concurrent.futures.ProcessPoolExecutor(1, None, setup, (1,))
            with executor, multiprocessing.get_context("spawn").Pool(1, setup, (2,)) as pool:
                for SCALE, workers in zip([1, 10, 100], [executor, executor, pool.map]):
                    print(minimize(fun, [(0, 1)], maxfev=1, workers=workers).fun)
    """
    assert python(tmp_path, {"script.py": script}, "script.py") == ["3.0", "30.0", "600.0"]


def test_one_worker_draws_what_a_serial_run_does_run_after_run():
    def draws(**options):
        rng = np.random.default_rng(0)
        np.random.seed(0)  # noqa: NPY002
        random.seed(0)

        def fun(x):
            return rng.normal() + np.random.normal() + random.random()  # noqa: NPY002

        return [run(fun, workers=1, maxfev=2, **options).history.y.tolist() for _ in range(2)]

    assert draws(timeout=60) == draws()


@pytest.mark.parametrize("late", [False, True])
def test_a_generator_in_an_imported_module(tmp_path, monkeypatch, late):
    source = "import random\nrng = random.Random(0)\ndef fun(x): return rng.random()\n"
    (tmp_path / "seeded.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "seeded", None)
    del sys.modules["seeded"]
    if late:
        with pytest.warns(UserWarning, match="same random numbers"):
            result = run(lambda x: __import__("seeded").fun(x), maxfev=4, batch_size=2)
    else:
        result = run(importlib.import_module("seeded").fun, maxfev=4, batch_size=2)
    assert len(set(result.history.y)) == 4 - late


def test_every_clone_of_an_estimator_starts_from_the_same_state():
    model = DummyClassifier(random_state=np.random.RandomState(0))
    history = run(lambda x: clone(model).random_state.rand(), maxfev=2).history
    assert history.y.tolist() == [model.random_state.rand()] * 2


@pytest.mark.filterwarnings("ignore:Evaluation")
def test_an_evaluation_that_is_killed_has_logged(caplog):
    def fun(x):
        try:
            raise KeyError("cause")
        except KeyError:
            logging.getLogger("model").exception("at %s", current_evaluation().id, extra={"a": 1})
        report(0)
        time.sleep(3600)

    run(fun, maxfev=1, pruner=lambda evaluation, history: True)
    assert [(each.getMessage(), each.a) for each in caplog.records] == [("at 0", 1)]
    assert "KeyError: 'cause'" in caplog.text


def test_numpys_error_settings_travel():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        run(lambda x: 1 / (0 * x[0]), maxfev=1, on_error="raise")
