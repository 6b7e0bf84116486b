import functools
import logging
import os
import pickle
import sys
import termios
import threading
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, OptimizeResult
from sklearn.base import BaseEstimator
from threadpoolctl import threadpool_info, threadpool_limits

from skopt_async import Categorical, Integer, Optimizer, current_evaluation, minimize, report
from skopt_async.strategies import DYCORS, RandomSearch
from skopt_async.workers import SerialWorkers, SimulatedWorkers

BOX = [(-1.0, 1.0)] * 2


def sphere(x):
    return float((x**2).sum())


def run(fun=sphere, bounds=BOX, **options):
    return minimize(fun, bounds, **{"method": "random", "rng": 0, **options})


def jittery(n, seed=0):
    rng = np.random.default_rng(seed)
    return SimulatedWorkers(n, lambda x: rng.exponential())


def points_by_id(result):
    return np.array([each.x for each in sorted(result.history, key=lambda each: each.id)])


def test_the_result():
    result = run(maxfev=12)
    assert isinstance(result, OptimizeResult)
    assert (result.nfev, result.nit, result.status, result.maxcv) == (12, 12, 0, 0)
    assert result.success is True
    assert result.fun == result.history.y.min() == sphere(result.x)
    assert "maxfev=12" in result.message and "0 of 12" in result.message
    assert pickle.loads(pickle.dumps(result)).history.y.tolist() == result.history.y.tolist()


@pytest.mark.parametrize(("dim", "budget"), [(1, 200), (5, 250)])
def test_the_default_budget(dim, budget):
    assert run(bounds=[(0, 1)] * dim).nfev == budget


@given(st.integers(1, 25), st.integers(1, 9), st.none() | st.integers(1, 6), st.integers(0, 2))
@pytest.mark.filterwarnings("ignore:Evaluation")
def test_maxfev_is_exact(maxfev, n, batch_size, retries):
    calls = []

    def fun(x):
        calls.append(x)
        return np.nan if len(calls) % 3 == 0 else sphere(x)

    options = {"batch_size": batch_size, "retries": retries, "workers": jittery(n)}
    result = run(fun, method="dycors", maxfev=maxfev, **options)
    assert len(calls) == result.nfev == len(result.history) == maxfev


@pytest.mark.parametrize("method", ["auto", "dycors"])
@pytest.mark.parametrize(
    "fun",
    [lambda x: 1.0, np.sum, lambda x: 1e300 * (1 + sphere(x)), lambda x: 1e-200 * sphere(x)],
    ids=["constant", "corner", "huge", "tiny"],
)
@pytest.mark.filterwarnings("error", "ignore:Every evaluation so far")
def test_no_point_is_evaluated_twice(fun, method):
    result = run(fun, method=method, maxfev=50, workers=jittery(3))
    assert len(np.unique(result.history.X, axis=0)) == 50


@pytest.mark.parametrize("bounds", [[(0, 1e-12), (0, 1e15)], [(1e9, 1e9 + 1e-3), (-1, 1)]])
def test_bounds_of_any_scale(bounds):
    low, high = np.transpose(bounds)
    result = run(lambda x: sphere((x - low) / (high - low) - 0.3), bounds, method="auto", maxfev=40)
    assert result.fun < 1e-3
    assert ((low <= result.history.X) & (high >= result.history.X)).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("bounds", each) for each in ([(1, 0)], [(0, np.inf)], [(0, np.nan)], [])],
        *[("maxfev", each) for each in (0, -1, 2.5, "9", True)],
        *[("maxtime", each) for each in (0, np.nan, "1h")],
        *[("workers", each) for each in (0, 1.5, "many", True)],
        *[("method", each) for each in ("dycor", 3, DYCORS)],
        *[("x0", each) for each in ([1, 2, 3], [0, np.nan], "ab")],
        *[("rng", each) for each in (-1, "seed", 0.5)],
        *[("checkpoint", each) for each in (3, ".", "no/such/folder/run.jsonl")],
        ("fun", 3),
        ("y0", 1.0),
        ("f_target", np.nan),
        ("batch_size", 0),
        ("timeout", -1),
        ("retries", -1),
        ("on_error", "ignore"),
        *[("pruner", each) for each in ("median", lambda evaluation: False)],
        *[("callback", each) for each in ([print, 3], lambda: None, lambda x, *, log: None)],
        ("noisy", "yes"),
    ],
)
def test_a_bad_argument_is_named_before_any_evaluation(name, value):
    calls = []
    with pytest.raises((ValueError, TypeError), match=name):
        run(**{"fun": calls.append, name: value})
    assert calls == []


def test_serial_workers_refuse_a_timeout():
    with pytest.raises(ValueError, match="timeout"):
        run(workers=SerialWorkers(), timeout=1)


@pytest.mark.parametrize(("args", "value"), [((2, 3), 5), ([2, 3], 5), (7, 7)])
def test_args(args, value):
    assert run(lambda x, *more: sum(more), args=args, maxfev=1).fun == value


def test_a_finite_space_ends_when_used_up():
    bounds = {"n": Integer(1, 3), "kind": Categorical([{0: 1}, {}])}
    result = run(lambda p: p["n"] + len(p["kind"]), bounds, workers=jittery(4), method="DyCors")
    assert (result.nfev, result.x, result.success) == (6, {"n": 1, "kind": {}}, True)
    assert "exhausted" in result.message
    assert "'kind': {}" in repr(result)


def test_a_space_of_one_point():
    assert run(bounds=[(2, 2)], method="auto").history.y.tolist() == [4]


def test_expensive_constraints_decide_the_answer():
    result = run(lambda x: {"fun": x[0], "violation": [-x[0]]}, maxfev=30, f_target=-0.5)
    assert result.nfev == 30
    assert result.fun == result.history.y[result.history.y >= 0].min()
    result = run(lambda x: {"fun": x[0], "violation": 3 - x[0]}, maxfev=9)
    assert (result.success, result.status) == (False, 1)
    assert result.maxcv == 3 - result.history.y.max()


@pytest.mark.filterwarnings("error")
class TestStart:
    def test_x0_goes_first_exactly_and_once(self):
        x0 = [[0.1, 0.7], [0.3, -1.0], [0.1, 0.7]]
        result = run(x0=x0, maxfev=5)
        assert result.history.X[:2].tolist() == x0[:2]
        assert len(np.unique(result.history.X, axis=0)) == 5
        assert run(x0=x0, maxfev=1).history.X.tolist() == x0[:1]
        assert run(x0=x0, maxfev=3, noisy=True).history.X.tolist() == x0

    def test_x0_is_moved_inside(self):
        with pytest.warns(UserWarning, match="x0.*moved") as caught:
            assert run(x0=[0.1, 7], maxfev=1).x.tolist() == [0.1, 1]
        assert caught[0].filename == __file__
        with pytest.warns(UserWarning, match="moved"):
            result = run(x0=[1, 1], constraints=LinearConstraint([[1, 1]], ub=1), maxfev=1)
        assert result.x.sum() <= 1 + 1e-8

    def test_known_results_are_free_and_may_win(self):
        result = run(x0=[[0, 0], [1, 1], [1, 0]], y0=[-1, {"fun": 2}, None], maxfev=4)
        assert (result.nfev, len(result.history), result.fun) == (4, 7, -1)
        assert "0 of 4 evaluations failed" in result.message
        assert run(x0=[0, 0], y0=-1, f_target=0).nfev == 0

    def test_every_known_result_of_a_point_is_kept_once(self, tmp_path):
        known = {"x0": [[0, 0]] * 3, "y0": [None, 5, -1], "checkpoint": tmp_path / "run.jsonl"}
        for maxfev in (10, 20):
            result = run(method="auto", maxfev=maxfev, **known)
            assert (result.fun, len(result.history)) == (-1, maxfev + 3)

    def test_a_known_result_is_never_moved(self):
        limit = LinearConstraint([[1, 1]], ub=1)
        with pytest.warns(UserWarning, match="left out"):
            result = run(x0=[[9, 0], [1, 1], [0, 0]], y0=[-9, -8, -1], constraints=limit, maxfev=2)
        assert (result.fun, len(result.history)) == (-1, 3)

    def test_one_history_starts_another_run(self):
        bounds = {"a": (0, 1), "b": ["x", "y", "z"]}
        first = run(lambda p: p["a"], bounds, maxfev=5)
        with pytest.warns(UserWarning, match="by position"):
            second = run(lambda p: 9, bounds, x0=first.history.X, y0=first.history.y, maxfev=1)
        assert second.x == first.x

    def test_lengths_must_agree(self):
        with pytest.raises(ValueError, match="2 points but y0 has 1"):
            run(x0=[[0, 0], [1, 1]], y0=1)


class TestStopping:
    def test_f_target_cancels_the_running(self):
        result = run(f_target=0.05, workers=jittery(4))
        assert result.success and result.fun <= 0.05
        assert [each.status for each in result.history[-4:]] == ["completed", *["cancelled"] * 3]
        assert result.nfev == len(result.history)

    def test_maxtime_alone_lifts_the_budget(self):
        result = run(maxtime=100.5, workers=SimulatedWorkers(3))
        assert np.isfinite(result.history.y).sum() == 300
        assert [each.finished for each in result.history[-3:]] == [100.5] * 3

    def test_maxtime_ends_an_evaluation_in_this_process_at_its_next_report(self):
        def endless(x):
            while True:
                report(1)
                time.sleep(0.01)

        assert [each.status for each in run(endless, maxtime=0.3).history] == ["cancelled"]

    @pytest.mark.parametrize("how", ["return", "raise"])
    def test_a_callback_stops(self, how):
        seen, points = [], []

        def stop(intermediate_result):
            seen.append(intermediate_result)
            if len(seen) == 4 and how == "raise":
                raise StopIteration
            return np.equal(len(seen), 4)

        result = run(callback=[stop, lambda x: points.append(x) or 1])
        assert (result.nfev, result.status, result.success) == (4, 99, False)
        assert [each.nfev for each in seen] == [1, 2, 3, 4]
        assert [each.evaluation for each in seen] == list(result.history)
        assert [each.fun for each in seen] == np.minimum.accumulate(result.history.y).tolist()
        np.testing.assert_array_equal(points, [each.x for each in seen])

    def test_a_callback_may_have_further_parameters_with_defaults(self):
        def stop(intermediate_result, after):
            return intermediate_result.nfev == after

        assert run(callback=functools.partial(stop, after=3)).nfev == 3

    def test_a_callbacks_exception_carries_the_result(self):
        with pytest.raises(ZeroDivisionError) as caught:
            run(callback=lambda x: 1 / 0, workers=SimulatedWorkers(3))
        result = caught.value.result
        assert (np.isfinite(result.history.y).sum(), result.status) == (3, 3)

    @pytest.mark.parametrize("workers", [1, SimulatedWorkers(1)])
    def test_a_strategy_kills_and_stops(self, workers):
        class Impatient(RandomSearch):
            def observe_report(self, trial):
                if trial.number == 1:
                    self.kill(trial)

            def observe(self, trial):
                if trial.number == 2:
                    self.stop("enough")

        result = run(lambda x: report(1) or 0, method=Impatient(), workers=workers)
        assert [each.status for each in result.history] == ["completed", "pruned", "completed"]
        assert result.success and "enough" in result.message


class TestSeeds:
    @pytest.mark.parametrize("options", [{}, {"f_target": 0.02}, {"retries": 1}])
    @pytest.mark.filterwarnings("ignore:Evaluation")
    def test_batches_give_one_result_whatever_the_workers(self, options):
        def fun(x):
            return np.nan if x[0] > 0.4 else round(sphere(x), 2)

        first, *others = (
            run(fun, method="auto", maxfev=31, batch_size=4, workers=workers, **options)
            for workers in (1, jittery(3), jittery(9, seed=1))
        )
        for other in others:
            np.testing.assert_array_equal(points_by_id(other), points_by_id(first))
            np.testing.assert_array_equal(other.x, first.x)

    def test_a_batch_waits_for_the_last(self):
        history = run(maxfev=6, batch_size=3, workers=jittery(8)).history
        assert {each.started for each in history} == {0, history[2].finished}

    @pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
    def test_a_generator_advances(self, make):
        shared = make(0)
        first, second, again = (run(maxfev=1, rng=rng).fun for rng in (shared, shared, make(0)))
        assert first == again != second

    def test_the_strategy_is_cloned_and_keeps_its_own_seed(self):
        strategy = RandomSearch(random_state=5)
        assert run(method=strategy, maxfev=1, rng=1).fun == run(method=strategy, maxfev=1).fun
        assert vars(strategy) == {"random_state": 5}

    def test_nested_parts_are_seeded(self):
        class Part(BaseEstimator):
            def __init__(self, random_state=None):
                self.random_state = random_state

        class Whole(RandomSearch):
            def __init__(self, part):
                self.part = part

            def propose(self):
                return np.random.default_rng(self.part.random_state).random(2)

        values = [run(method=Whole(Part()), maxfev=2, rng=rng).history.y for rng in (1, 1, 2)]
        assert values[0].tolist() == values[1].tolist() != values[2].tolist()


def test_the_search_has_one_blas_thread_and_the_objective_the_users():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    seen = set()

    class Watching(RandomSearch):
        def propose(self):
            seen.update(threads())
            return super().propose()

        def observe(self, trial):
            seen.update(threads())

    with threadpool_limits(2, "blas"):
        assert run(lambda x: min(threads()), method=Watching(), maxfev=1).fun == 2
        optimizer = Optimizer(BOX, method=Watching())
        optimizer.tell(optimizer.ask(), 0)
        assert (seen, threads()) == ({1}, {2})


def test_runs_nest():
    def outer(x):
        value = run(lambda x: report(7) or 3, maxfev=2).fun
        report(value)
        return current_evaluation().id

    history = run(outer, maxfev=3).history
    assert history.y.tolist() == [0, 1, 2]
    assert history[0].reports == [(0, 3)]


class TestOutput:
    def test_silent_but_for_the_logger(self, capfd, caplog):
        with caplog.at_level(logging.INFO, "skopt_async"):
            run(maxfev=3)
        assert capfd.readouterr() == ("", "")
        assert "Evaluation 2 completed" in caplog.text

    @pytest.mark.filterwarnings("ignore:Evaluation")
    @pytest.mark.filterwarnings("ignore:Every evaluation so far")
    def test_the_bar_in_a_log_file_is_a_few_whole_lines(self, capsys):
        threads = threading.active_count()
        run(lambda x: 2.5 if current_evaluation().id else None, maxfev=300, disp=True)
        out, err = capsys.readouterr()
        assert out == "" and "\r" not in err and err.count("\n") < 9
        assert "300/300" in err and "best=2.5, running=0, failed=1" in err
        assert threading.active_count() == threads

    @pytest.mark.parametrize("size", [(0, 0), (24, 120)])
    def test_the_bar_in_a_terminal_is_redrawn(self, size, monkeypatch):
        screen, line = os.openpty()
        termios.tcsetwinsize(line, size)
        with open(line, "w") as terminal, monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", terminal)
            run(maxfev=3, disp=True)
            terminal.flush()
            err = ""
            while "\n" not in err:
                err += os.read(screen, 9999).decode()
        os.close(screen)
        assert "running=1" in err and "\r" in err and err.count("\n") == 1

    def test_a_result_prints_on_one_screen(self):
        assert len(str(run(maxfev=200)).splitlines()) < 12


class TestHistory:
    def test_sequence(self):
        history = run(maxfev=5).history
        assert history[-1] is list(history)[4]
        np.testing.assert_array_equal(history[1:3].X, history.X[1:3])
        assert (history[:0].X.shape, history[:0].y.shape) == ((0, 2), (0,))

    def test_data_frame(self):
        frame = pd.DataFrame((result := run(maxfev=5)).history.to_dict())
        np.testing.assert_array_equal(frame[["x0", "x1"]], result.history.X)
        np.testing.assert_array_equal(frame["fun"], result.history.y)
        assert set(frame["status"]) == {"completed"}

    def test_a_variable_named_like_a_column_keeps_its_values(self):
        bounds = {"id": (5, 5), "x_id": (6, 6), "shape": Categorical([(1, 2)])}
        history = run(lambda p: 0, bounds).history
        columns = history.to_dict()
        assert [columns[name] for name in ("id", "x_x_id", "x_id")] == [[0], [5], [6]]
        assert history.X.tolist() == [[5, 6, (1, 2)]]
