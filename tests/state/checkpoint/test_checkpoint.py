import errno
import json
import math
import os
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint

from skopt_async import Categorical, Integer, Optimizer, Real, load, minimize, report
from skopt_async._api.run import run as run_with_fingerprint
from skopt_async.space import Space
from skopt_async.strategies import FixedPoints, RandomSearch
from skopt_async.workers import SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation")

BOX = [(-1.0, 1.0)] * 2
VERSION_1 = Path(__file__).with_name("version_1.jsonl")
VERSION_1_BOUNDS = {
    "rate": Real(0.001, 1, log=True),
    "depth": Integer(1, 9),
    "kind": Categorical(["été", (1, 2), None]),
}


class Counted:
    """An objective that notes its calls, and is interrupted after some."""

    def __init__(self, limit=math.inf):
        self.limit, self.calls = limit, []

    def __call__(self, x):
        if len(self.calls) == self.limit:
            raise KeyboardInterrupt
        self.calls.append(x)
        report(x[0])
        return None if x[0] > 0.7 else float(((x - 0.2) ** 2).sum())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def run(path, fun=None, bounds=BOX, **options):
    options = {"method": "random", "rng": 0, "maxfev": 5, **options}
    return minimize(fun or Counted(), bounds, checkpoint=path, **options)


def table(history):
    return repr(history.to_dict())


class TestResuming:
    @pytest.mark.parametrize(
        "options",
        [
            {"method": "auto"},
            {"method": "auto", "noisy": True, "x0": [[0, 0], [0, 0]]},
            {"method": "dycors", "retries": 1, "x0": [[0.9, 0], [0.1, 0.1]]},
            {"method": "dycors", "batch_size": 4, "x0": [0.5, 0.5], "y0": 3},
        ],
        ids=str,
    )
    def test_a_serial_run_continues_exactly(self, path, options):
        expected = run(None, maxfev=24, **options)
        for limit in (0, 1, 6, 7):
            with pytest.raises(KeyboardInterrupt):
                run(path, Counted(limit), maxfev=24, **options)
        result = run(path, fun := Counted(), maxfev=24, **options)
        np.testing.assert_array_equal(result.history.X, expected.history.X)
        assert (len(fun.calls), result.nfev, result.fun) == (10, 24, expected.fun)
        assert table(load(path).history) == table(result.history)
        assert load(path).fun == result.fun

    def test_without_a_seed_the_files_is_used(self, path):
        run(path, rng=None)
        seed = json.loads(path.read_text().splitlines()[0])["seed"]
        assert run(path, rng=None, maxfev=9).fun == run(None, rng=seed, maxfev=9).fun

    @pytest.mark.parametrize("change", [{}, {"method": "srbf"}, {"rng": 1}, {"batch_size": 3}])
    def test_a_larger_budget_extends(self, path, change):
        first = run(path, method="dycors", maxfev=12)
        result = run(path, fun := Counted(), **{"method": "dycors", "maxfev": 20, **change})
        assert len(fun.calls) == 8
        assert table(result.history[:12]) == table(first.history)
        assert len(np.unique(result.history.X, axis=0)) == 20

    def test_another_method_loses_no_point_of_its_own(self, path):
        run(path)
        run(path, fun := Counted(), method=FixedPoints([[0, 0], [0, 1]]), maxfev=9)
        assert np.array(fun.calls).tolist() == [[0, 0], [0, 1]]

    def test_what_was_running_is_evaluated_first(self, path):
        first = run(path, workers=SimulatedWorkers(3), maxtime=1.5, maxfev=9)
        run(path, fun := Counted(), maxfev=5)
        np.testing.assert_array_equal(fun.calls, first.history.X[3:5])

    @pytest.mark.parametrize("maxfev", [5, 2])
    def test_nothing_left_warns(self, path, maxfev):
        first, before = run(path), path.read_bytes()
        with pytest.warns(UserWarning, match="Nothing was left"):
            result = run(path, Counted(0), maxfev=maxfev)
        assert (result.fun, result.nfev, path.read_bytes()) == (first.fun, 5, before)

    @pytest.mark.filterwarnings("error")
    def test_other_args_warn(self, path):
        def args(last):
            return np.arange(last), {"key": lambda: 0}, threading.Lock()

        run(path, lambda *_: 0, args=args(3))
        run(path, lambda *_: 0, args=args(3), maxfev=6)
        with pytest.warns(UserWarning, match="args differ"):
            assert run(path, lambda *_: 0, args=args(4), maxfev=7).nfev == 7

    def test_new_constraints_hold_for_old_points(self, path):
        with Optimizer(BOX, method=FixedPoints([[1, 0], [0.5, 0]]), checkpoint=path) as optimizer:
            optimizer.tell(optimizer.ask(2)[0], -9)
        result = run(path, fun := Counted(), constraints=LinearConstraint([[1, 0]], ub=0))
        assert result.fun > 0 and max(x[0] for x in fun.calls) <= 1e-8

    def test_an_optimizer_finds_its_pending_points(self, path):
        bounds = {"f": [min, lambda: 0], "n": stats.poisson(3), 7: [{"a", "b"}, object(), {0: 1}]}
        asked = Optimizer(bounds, checkpoint=path).ask(3)  # dropping it releases the lock
        with Optimizer(bounds, checkpoint=path) as optimizer:
            assert [each.x for each in optimizer.pending] == asked
            optimizer.tell(asked[1], 2)
            optimizer.cancel(asked[0])
        with Optimizer(bounds, checkpoint=path) as optimizer:
            assert [each.id for each in optimizer.pending] == [2]
            assert (optimizer.result().x, optimizer.result().nfev) == (asked[1], 1)
        assert load(path).x["n"] == asked[1]["n"]


class TestWriting:
    def test_a_result_is_on_disk_before_the_search_sees_it(self, path, monkeypatch):
        synced, seen = [], []
        monkeypatch.setattr(os, "fsync", lambda _: synced.append(load(path).nfev))

        class Watching(RandomSearch):
            def observe(self, trial):
                seen.append(synced[-1])

        run(path, method=Watching())
        assert seen == [1, 2, 3, 4, 5]

    def test_the_file_only_grows_by_a_line_per_ask_and_result(self, path):
        run(path)
        before = path.read_bytes()
        run(path, maxfev=8)
        assert path.read_bytes().startswith(before)
        assert len(path.read_bytes().splitlines()) == 1 + 2 * 8

    def test_no_info_costs_the_result(self, path):
        class Broken:
            def __repr__(self):
                raise RuntimeError

        loop = [1]
        loop += [loop, loop]
        kept = {"nan": math.nan, "list": [-math.inf, None], "text": "é\u2028\n\ud800"}
        odd = {"array": np.eye(2), (1, 2): b"\xff", "loop": loop, "big": 10**5000, "x": Broken()}
        run(path, lambda x: report(math.nan) or {"fun": 1, **kept, **odd}, maxfev=1)
        for line in path.read_text().splitlines():
            json.loads(line, parse_constant=pytest.fail)
        info = load(path).history[0].info
        assert repr({key: info[key] for key in kept}) == repr(kept)
        assert (info["array"], load(path).fun) == ([[1, 0], [0, 1]], 1)

    def test_a_full_disk_raises_and_leaves_a_file_that_resumes(self, path):
        code = (
            "import resource, signal, sys, skopt_async\n"
            "from skopt_async import minimize, Optimizer\n"
            "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
            "try: minimize(lambda x: {'fun': 1, 'pad': 'a' * 500}, [(-1, 1)] * 2,\n"
            "              method='random', checkpoint=sys.argv[1])\n"
            "except OSError as error: print(error.errno, error.result.nfev)\n"
        )
        printed = subprocess.check_output([sys.executable, "-B", "-c", code, path], text=True)
        assert printed.split() == [str(errno.EFBIG), str(load(path).nfev + 1)]
        assert run(path, maxfev=9).nfev == 9

    def test_a_tell_that_cannot_be_written_can_be_made_again(self, path, monkeypatch):
        def full(descriptor):
            raise OSError(errno.ENOSPC, "No space left on device")

        with Optimizer(BOX, checkpoint=path) as optimizer:
            x = optimizer.ask()
            with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
                patch.setattr(os, "fsync", full)
                optimizer.tell(x, 1)
            optimizer.tell(x, 2)
        assert load(path).history.y.tolist() == [2]

    def test_the_lock_keeps_out_writers_but_not_readers(self, path):
        with Optimizer(BOX, checkpoint=path) as optimizer:
            optimizer.tell([0, 0], 1)
            with pytest.raises(RuntimeError, match="in use"):
                run(path)
            assert load(path).fun == 1
            with pytest.warns(UserWarning, match="does not write"):
                pickle.loads(pickle.dumps(optimizer)).tell([1, 1], 0)
        with pytest.raises(ValueError, match="closed"):
            optimizer.tell([0, 1], 1)
        assert run(path).history.y[0] == 1


class TestReading:
    def check(self, path):
        result = load(path)
        assert result.x == {"rate": 0.25, "depth": 3, "kind": (1, 2)}
        assert (result.fun, result.nfev, result.maxcv) == (0.5, 4, 0)
        statuses = [each.status for each in result.history]
        assert statuses == ["completed", "timeout", "completed", "pruned", "completed"]
        assert result.history[2].info == {"scores": [1, math.inf]}
        assert result.history[3].reports == [(0, 7.5)]
        with Optimizer(VERSION_1_BOUNDS, checkpoint=path) as optimizer:
            assert [each.x for each in optimizer.pending] == [
                {"rate": 0.125, "depth": 9, "kind": "été"}
            ]
            optimizer.tell(y=0.25, id=5)
        assert (load(path).fun, load(path).nfev) == (0.25, 5)

    def test_version_1(self, path):
        self.check(shutil.copy(VERSION_1, path))

    @pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le", "utf-16-be"])
    @pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \n\n"])
    @pytest.mark.parametrize("tail", ["", "\n\n", '\n{"event": "res', '\n{"ev\n', "\n\0\0\0"])
    def test_as_an_editor_or_a_crash_left_it(self, path, encoding, newline, tail):
        lines = [json.loads(line) for line in VERSION_1.read_text().splitlines()]
        text = "\n".join(json.dumps(line, ensure_ascii=False, sort_keys=True) for line in lines)
        mark = "\ufeff" * ("16" in encoding)
        path.write_bytes((mark + text + tail).replace("\n", newline).encode(encoding))
        self.check(path)

    @given(st.integers(0, VERSION_1.stat().st_size))
    def test_a_file_cut_anywhere_resumes(self, tmp_path_factory, size):
        path = tmp_path_factory.mktemp("cut") / "run.jsonl"
        path.write_bytes(kept := VERSION_1.read_bytes()[:size])
        result = run(path, lambda p: 9, VERSION_1_BOUNDS, maxfev=8)
        assert load(path).nfev == result.nfev == 8
        assert path.read_bytes().startswith(kept[: kept.rfind(b"\n") + 1])

    @pytest.mark.parametrize(
        ("old", "new", "cause"),
        [
            ('"version": 1', '"version": 999', "newer"),
            ('"seed"', '"sees"', "line 1"),
            ('"space"', '"spade"', "line 1"),
            ('"high": 9', '"high": 8', "another space: variable 1"),
            ('"log": true', '"log": false', "another space: variable 0"),
            ("skopt_async", "other", "not a checkpoint"),
            ('"fun": 2.0', '"fun": 2.0.', "line 2.*JSON"),
            ('"fun": 2.0', '"fun": NaN', "line 2.*fun"),
            ('"fun": 2.0', '"fun": "2"', "line 2.*fun"),
            ("[0.5, 1.0, 2.0]", "[0.5, 1.0]", "line 2.*2 values"),
            ("[0.5, 1.0, 2.0]", "[0.5, 1.0, 3.0]", "line 2.*choice"),
            ('"timeout"', '"late"', "line 4"),
            ('"ask", "id": 5', '"ask", "id": 1', "already"),
            ('"event": "ask"', '"event": "sak"', "line 3"),
        ],
    )
    def test_a_refusal_names_the_cause_and_changes_nothing(self, path, old, new, cause):
        path.write_text(text := VERSION_1.read_text().replace(old, new, 1) + '{"torn')
        with pytest.raises(ValueError, match=cause):
            run(path, bounds=VERSION_1_BOUNDS)
        assert path.read_text() == text

    @pytest.mark.parametrize(
        "data",
        [b"x,y\n1,2\n", b"notes", b"[1]\n", b'{"a": 1}', b"{\n}", pickle.dumps([1]), b"\0" * 9],
    )
    def test_another_file_is_left_alone(self, path, data):
        path.write_bytes(data)
        for read in (run, load):
            with pytest.raises(ValueError, match="not a checkpoint"):
                read(path)
        assert path.read_bytes() == data

    def test_a_damaged_last_line_is_not_taken_for_a_torn_one(self, path):
        path.write_text(VERSION_1.read_text().rstrip() + ",\n")
        with pytest.raises(ValueError, match="line 10"):
            load(path)

    def test_another_fingerprint_is_refused(self, path):
        options = {"method": "random", "maxfev": 1, "checkpoint": path}
        run_with_fingerprint(np.sum, Space(BOX), fingerprint={"data": "a", "cv": "b"}, **options)
        with pytest.raises(ValueError, match="different cv,"):
            run_with_fingerprint(np.sum, Space(BOX), fingerprint={"data": "a", "cv": ""}, **options)


KILLER = """
import json, os, random, signal, time
from skopt_async import load, minimize
import skopt_async.strategies

def note(name, x):
    with open(name, "a") as file:
        file.write(json.dumps(x.tolist()) + "\\n")

def noted(name):
    return [tuple(json.loads(line)) for line in open(name)] if os.path.exists(name) else []

def fun(x):
    note("calls", x)
    time.sleep(0.01)
    return (x**2).sum()

def run(maxfev):
    def seen(intermediate_result):
        note("seen", intermediate_result.evaluation.x)
    return minimize(fun, [(-1, 1)] * 3, method="dycors", maxfev=maxfev, workers=2,
                    checkpoint="run.jsonl", callback=seen)

random.seed(0)
finished = {}  # how often each finished point had been called when it was first found so
for _ in range(6):
    before = len(noted("seen"))
    if (pid := os.fork()) == 0:  # a fork spares the imports
        try:
            run(10_000)
        finally:
            os._exit(1)
    while len(noted("seen")) == before:
        assert os.waitpid(pid, os.WNOHANG) == (0, 0)
        time.sleep(0.002)
    time.sleep(random.uniform(0, 0.04))
    os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)
    saved, calls = [tuple(x) for x in load("run.jsonl").history.X], noted("calls")
    assert set(noted("seen")) | set(finished) <= set(saved) and len(set(saved)) == len(saved)
    finished = {x: calls.count(x) for x in saved} | finished

result, calls = run(len(finished) + 5), noted("calls")
assert all(calls.count(x) == count for x, count in finished.items())
assert set(calls) == {tuple(x) for x in result.history.X}
print(result.nfev - len(finished))
"""


def test_repeated_kills_lose_no_result_and_repeat_none(tmp_path):
    assert subprocess.check_output([sys.executable, "-c", KILLER], cwd=tmp_path) == b"5\n"


@pytest.mark.filterwarnings("ignore:Nothing was left")
def test_a_noisy_run_with_nothing_left_repeats_its_estimate(tmp_path):
    noise = np.random.default_rng(1)

    def estimate(maxfev):
        options = {"noisy": True, "checkpoint": tmp_path / "noisy", "maxfev": maxfev, "rng": 1}
        return minimize(lambda x: x @ x + noise.normal(0, 0.1), [(-1, 1)] * 2, **options).fun

    estimate(7)  # under another budget, so that a replay goes another way
    assert estimate(15) == estimate(15) == load(tmp_path / "noisy").fun
