"""What a run can count on, whatever the kind of worker.

To put a new kind under contract, add it to KINDS.
"""

import contextlib
import logging
import os
import queue
import random
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest

from skopt_async import Fidelity, current_evaluation, least_squares, load, minimize, report
from skopt_async.pruners import ThresholdPruner
from skopt_async.workers import (
    DaskWorkers,
    JoblibWorkers,
    ProcessWorkers,
    SerialWorkers,
    SimulatedWorkers,
    Started,
    Workers,
)
from skopt_async.workers._resolve import resolve_workers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation . failed")

BOX = [(-1.0, 1.0)] * 2


@dataclass(frozen=True)
class Kind:
    make: Callable  # from pytest's `request` to the `workers=` argument
    parallel: bool = True  # on a real clock, so a slow evaluation does not hold up the others
    reports: bool = True  # partial results arrive while the evaluation runs
    kills: bool = True  # a cancelled evaluation ends and frees its slot
    isolates: bool = True  # a crash costs only its own evaluation
    asynchronous: bool = True  # a free worker gets a point while others still run


def threads(request):
    executor = ThreadPoolExecutor(2)
    request.addfinalizer(executor.shutdown)
    return executor


class OwnThreads(Workers):
    """A user's subclass, which only counts what it has abandoned."""

    slots = 2

    def start(self, objective):
        self.objective, self.events = objective, queue.SimpleQueue()
        self.threads, self.cancelled = {}, set()

    def submit(self, task):
        def work():
            self.events.put(Started(task.id, "thread"))
            self.events.put(self.objective(task, self.events.put))

        self.threads[task.id] = threading.Thread(target=work, daemon=True)
        self.threads[task.id].start()

    def wait(self, timeout):
        try:
            return [self.events.get(timeout=timeout)]
        except queue.Empty:
            return []

    def cancel(self, id):
        self.cancelled.add(id)

    @property
    def abandoned(self):
        return sum(self.threads[id].is_alive() for id in self.cancelled)

    def close(self):
        pass


def shared(name):
    return lambda request: request.getfixturevalue(name)


POOL = {"kills": False, "isolates": False}


KINDS = {
    "serial": Kind(lambda request: SerialWorkers(), parallel=False, kills=False, isolates=False),
    "simulated": Kind(
        lambda request: SimulatedWorkers(2), parallel=False, kills=False, isolates=False
    ),
    "process": Kind(lambda request: ProcessWorkers(2)),
    "thread-executor": Kind(threads, **POOL),
    "process-executor": Kind(shared("process_executor"), **POOL),
    "map": Kind(lambda request: shared("pool")(request).map, asynchronous=False, **POOL),
    "joblib-threading": Kind(lambda request: JoblibWorkers(2, "threading"), **POOL),
    "joblib-third-party": Kind(
        lambda request: JoblibWorkers(2, shared("third_party_backend")(request)), **POOL
    ),
    "subclass": Kind(lambda request: OwnThreads(), reports=False, **POOL),
    "mpi": Kind(lambda request: "mpi"),
    "dask": Kind(shared("client"), **POOL),
    "dask-isolated": Kind(lambda request: DaskWorkers(shared("client")(request), isolate=True)),
}


def kinds(*needs):
    names = [name for name, kind in KINDS.items() if all(getattr(kind, need) for need in needs)]
    return pytest.mark.parametrize("run", names, indirect=True)


# An isolated dask worker carries data as "dask" and then "mpi" do, and is slow to start.
CARRIERS = [name for name in KINDS if name != "dask-isolated"]
carriers = pytest.mark.parametrize("run", CARRIERS, indirect=True)


@pytest.fixture
def run(request):
    """`minimize` on the kind's workers, of which there are two if it can have several."""
    workers = KINDS[request.param].make(request)

    def run(fun, bounds=BOX, front=minimize, **options):
        return front(fun, bounds=bounds, workers=workers, rng=0, **{"method": "random"} | options)

    def run_on_every_rank(*args, **options):
        return request.getfixturevalue("mpi").agree(lambda: run(*args, **options))

    return run_on_every_rank if workers == "mpi" else run


def by_id(result):
    return sorted(result.history, key=lambda evaluation: evaluation.id)


@carriers
def test_a_fit_has_its_jacobian_from_the_worker_that_gave_the_residuals(run):
    def residuals(x, *, data):
        return {"residuals": x[0] - data, "thread": (os.getpid(), threading.get_ident())}

    def jac(x, *, data):
        return [[os.getpid()], [threading.get_ident()], [current_evaluation().id]]

    options = {"jac": jac, "kwargs": {"data": np.arange(3.0)}, "loss": "huber", "max_nfev": 4}
    result = run(residuals, (-1, 1), least_squares, **options)
    assert result.njev == 4
    assert np.array_equal(result.fun, result.x - np.arange(3))
    for each in result.history:
        assert each.jac.ravel().tolist() == [*each.info["thread"], each.id]


@carriers
def test_several_objectives_come_back_as_columns(run):
    def fun(x):
        return None if current_evaluation().id == 1 else (x[0], x[1] ** 2 - x[0])

    result = run(fun, n_objectives=2, maxfev=4)
    done = [each for each in result.history if each.id != 1]
    assert [each.fun.tolist() for each in done] == [[x, y**2 - x] for x, y in (e.x for e in done)]
    assert np.isnan(result.history.y).sum(axis=0).tolist() == [1, 1]
    assert result.fun.tolist() in result.pareto.y.tolist()


@carriers
def test_the_fidelity_reaches_the_objective(run):
    def fun(x, mesh, offset):
        return x[0] + mesh() + offset

    fidelity = Fidelity(levels=[lambda: 10, lambda: 20], cost=[1, 4])
    result = run(fun, method="auto", fidelity=fidelity, maxcost=7, args=(100,))
    assert {each.cost for each in result.history} == {1, 4}
    assert all(each.fun == fun(each.x, each.fidelity, 100) for each in result.history)
    assert result.fun == result.x[0] + 20 + 100


@kinds()
def test_every_point_is_evaluated_once_and_recorded(run):
    def fun(x, scale, table):
        seen = current_evaluation()
        value = scale * x.sum() + table.sum()
        x[:] = 99  # harms nobody
        return {"fun": value, "violation": [-1], "id": seen.id, "x": seen.x, "big": table}

    table = np.ones(500_000)
    result = run(fun, args=(2.0, table), maxfev=7)
    assert result.nfev == len(result.history) == 7
    assert [evaluation.id for evaluation in by_id(result)] == list(range(7))
    assert len(np.unique(result.history.X, axis=0)) == 7
    for each in result.history:
        assert each.status == "completed"
        assert each.fun == 2 * each.x.sum() + 500_000
        assert each.violation.tolist() == [-1]
        assert each.info["id"] == each.id
        np.testing.assert_array_equal(each.info["x"], each.x)
        np.testing.assert_array_equal(each.info["big"], table)
        assert each.started <= each.finished
        assert isinstance(each.worker, str)


@kinds()
def test_failures_cost_only_their_own_evaluation(run):
    def fun(x):
        import threading

        class Awkward(Exception):
            def __init__(self, a, b):
                super().__init__(f"{a} and {b}")
                self.lock = threading.Lock()

        match current_evaluation().id:
            case 1:
                raise Awkward("salt", "pepper")
            case 2:
                raise SystemExit(3)
            case 3:
                return None
            case 4:
                return float("nan")
        return {"fun": 1.0, "lock": threading.Lock()}

    evaluations = by_id(run(fun, maxfev=6))
    assert [each.status for each in evaluations] == ["completed", *["failed"] * 4, "completed"]
    for each, text in zip(
        evaluations[1:], ["salt and pepper", "Exit", "None", "nan"], strict=False
    ):
        assert text in each.error
    assert "raise Awkward" in evaluations[1].error
    assert "lock" in evaluations[5].info


@kinds()
def test_an_exception_is_raised_as_itself_and_the_workers_serve_again(run):
    def broken(x):
        raise ZeroDivisionError("by the objective")

    with pytest.raises(ZeroDivisionError, match="by the objective") as caught:
        run(broken, maxfev=9, on_error="raise")
    assert "in broken" in caught.value.result.history[0].error
    assert run(lambda x: 5.0, maxfev=3).history.y.tolist() == [5.0] * 3


@pytest.mark.parametrize("name", CARRIERS)
def test_a_subclass_keeps_its_attributes(name, request):
    given = KINDS[name].make(request)

    def two_runs():
        workers = resolve_workers(given, None, None)
        workers.__class__ = type("Logged", (type(workers),), {})
        workers.log, workers._own = ["kept"], "kept too"
        for _ in range(2):
            minimize(lambda x: 0.0, BOX, workers=workers, method="random", maxfev=2)
        return workers.log, workers._own

    found = request.getfixturevalue("mpi").each(two_runs) if name == "mpi" else [two_runs()]
    assert found == [(["kept"], "kept too")] * len(found)


@carriers
def test_batches_and_checkpoints_give_the_serial_points_and_seeds(run, tmp_path):
    def fun(x):
        return {"fun": current_evaluation().seed, "slot": current_evaluation().slot}

    path = tmp_path / "run.jsonl"
    run(fun, maxfev=3, batch_size=3, checkpoint=path)
    resumed = by_id(result := run(fun, maxfev=8, batch_size=3, checkpoint=path))
    same, other = (
        minimize(fun, BOX, method="random", maxfev=8, batch_size=3, rng=rng) for rng in (0, 1)
    )
    np.testing.assert_array_equal([each.x for each in resumed], same.history.X)
    assert [each.fun for each in resumed] == same.history.y.tolist()
    assert load(path).fun == result.fun == same.fun
    seeds = {*same.history.y, *other.history.y}
    assert len(seeds) == 16 and all(0 <= seed < 2**31 for seed in seeds)
    assert {each.info["slot"] for each in resumed} <= {0, 1}


@kinds("parallel", "asynchronous")
def test_an_evaluation_keeps_its_slot_for_as_long_as_it_runs(run, tmp_path):
    def fun(x):
        import fcntl

        with open(tmp_path / f"slot-{current_evaluation().slot}", "w") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if current_evaluation().id == 0:
                report(10.0)  # Some kinds raise here, some kill, and the rest leave it running.
                while not (tmp_path / "go").exists():
                    time.sleep(0.01)
            time.sleep(0.05)
        return 0.0

    try:
        result = run(fun, maxfev=8, pruner=ThresholdPruner(5), on_error="raise")
    finally:
        (tmp_path / "go").touch()
    assert [each.status for each in by_id(result)] == ["pruned", *["completed"] * 7]
    assert {path.name for path in tmp_path.glob("slot-*")} == {"slot-0", "slot-1"}


@pytest.mark.parametrize("run", ["process", "mpi"], indirect=True)
def test_a_process_keeps_its_slot(run):
    def fun(x):
        return {"fun": current_evaluation().slot, "pid": os.getpid()}

    pairs = {(each.fun, each.info["pid"]) for each in run(fun, maxfev=12, batch_size=3).history}
    assert sorted(slot for slot, _ in pairs) == [0, 1]


@kinds()
def test_choices_and_classes_are_the_same_objects_there_and_back(run):
    class Model:
        def scale(self):
            return 1

    def relu(v):
        return max(v, 0)

    def fun(p, solver):
        found = p["act"] is relu and p["solver"] is solver and p["pair"][0] is relu
        return {"fun": float(found), "act": p["act"], "model": Model()}

    solver, scale = Model(), Model.scale
    space = {"act": [relu], "solver": [solver], "pair": [(relu, 1)], "a": (0, 1)}
    result = run(fun, space, args=(solver,), maxfev=3)
    assert result.history.y.tolist() == [1, 1, 1]
    assert Model.scale is scale
    for each in result.history:
        assert each.info["act"] is each.x["act"] and type(each.info["model"]) is Model


@kinds()
def test_no_two_evaluations_draw_the_same_noise(run):
    new, old, plain = np.random.default_rng(0), np.random.RandomState(3), random.Random(4)
    old.normal()  # It now holds a second normal number.
    parent, bits, uniform = np.random.SeedSequence(0), np.random.PCG64(2), np.random.uniform

    def fun(x, held):
        child = np.random.default_rng(parent.spawn(1)[0])
        draws = [new.normal(), old.normal(), plain.random(), held["rng"].random(), child.random()]
        time.sleep(0.02)
        return {"fun": 0.0, "draws": [*draws, bits.random_raw(), uniform(), random.random()]}

    history = run(fun, args=({"rng": np.random.default_rng(1)},), maxfev=6, batch_size=2).history
    assert len({draw for each in history for draw in each.info["draws"]}) == 6 * 8


@pytest.mark.parametrize("name", KINDS)
def test_log_records_and_warnings_are_filtered_and_shown_at_home(name, request, tmp_path):
    workers = KINDS[name].make(request)

    def fun(x):
        logging.getLogger("model.part").debug("hidden")
        logging.getLogger("model.part").info("step %d", current_evaluation().id)
        warnings.warn("hidden", UserWarning, stacklevel=1)
        warnings.warn("shown", FutureWarning, stacklevel=1)
        try:
            warnings.warn("raised", np.exceptions.ComplexWarning, stacklevel=1)
        except RuntimeWarning:
            return 0.0

    def observe():
        logger, handler = logging.getLogger("model"), logging.FileHandler(tmp_path / "log")
        logger.setLevel("INFO")
        logger.addHandler(handler)
        with contextlib.closing(handler), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", FutureWarning)
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            result = minimize(fun, BOX, workers=workers, method="random", maxfev=3)
        logger.removeHandler(handler)
        return result.fun, [str(each.message) for each in caught if each.category is FutureWarning]

    seen = request.getfixturevalue("mpi").each(observe)[0] if name == "mpi" else observe()
    assert seen == (0, ["shown"] * 3)
    assert sorted((tmp_path / "log").read_text().splitlines()) == ["step 0", "step 1", "step 2"]


@kinds("reports")
def test_reports_arrive_in_order_and_prune(run):
    def fun(x):
        for step in range(3):
            report(10.0 if (current_evaluation().id, step) == (1, 1) else -step)
        return -5.0 if current_evaluation().id == 1 else 0.0

    result = run(fun, maxfev=4, pruner=ThresholdPruner(5))
    evaluations = by_id(result)
    assert [each.status for each in evaluations] == ["completed", "pruned", *["completed"] * 2]
    assert evaluations[0].reports == [(0, 0), (1, -1), (2, -2)]
    assert evaluations[1].reports == [(0, 0), (1, 10)]
    assert result.fun == 0


@kinds("parallel", "asynchronous")
def test_a_slow_evaluation_holds_up_nobody(run, tmp_path):
    def fun(x):
        if current_evaluation().id == 0:
            while not (tmp_path / "go").exists():
                time.sleep(0.01)
        return 0.0

    def release(intermediate_result):
        if intermediate_result.nfev == 5:
            (tmp_path / "go").touch()

    assert run(fun, maxfev=6, callback=release).history[-1].id == 0


@kinds("parallel")
def test_the_run_goes_on_past_a_timeout(run, tmp_path):
    def fun(x):
        while current_evaluation().id == 0 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return 0.0

    try:
        evaluations = by_id(run(fun, maxfev=4, timeout=0.5))
    finally:
        (tmp_path / "go").touch()
    assert [each.status for each in evaluations] == ["timeout", *["completed"] * 3]
    assert evaluations[0].finished - evaluations[0].started >= 0.5


@kinds("parallel", "reports")
def test_pruning_ends_an_evaluation_that_keeps_reporting(run, tmp_path):
    def fun(x):
        while current_evaluation().id < 2 and not (tmp_path / "go").exists():
            report(10.0)
            time.sleep(0.01)
        return 0.0

    try:
        evaluations = by_id(run(fun, maxfev=4, pruner=ThresholdPruner(5)))
    finally:
        (tmp_path / "go").touch()
    assert [each.status for each in evaluations] == [*["pruned"] * 2, *["completed"] * 2]


@kinds("parallel")
def test_args_travel_once_to_each_worker(run, tmp_path):
    class Counted:
        def __reduce__(self):
            return arrive, ()

    def arrive():
        with open(tmp_path / f"arrivals-{os.getpid()}", "a") as file:
            file.write("x")
        return Counted()

    def fun(x, counted):
        return {"fun": 0.0, "pid": os.getpid()}

    pids = {each.info["pid"] for each in run(fun, args=(Counted(),), maxfev=12).history}
    assert len(pids) <= 2
    for pid in pids - {os.getpid()}:
        assert (tmp_path / f"arrivals-{pid}").read_text() == "x"


@kinds("kills", "reports")
def test_killing_frees_the_slot(run):
    def fun(x):
        if current_evaluation().id < 2:
            report(10.0)
            time.sleep(3600)
        return 0.0

    evaluations = by_id(run(fun, maxfev=4, pruner=ThresholdPruner(5)))
    assert [each.status for each in evaluations] == [*["pruned"] * 2, *["completed"] * 2]


@kinds("isolates")
def test_a_dead_worker_is_replaced(run):
    def fun(x):
        if current_evaluation().id < 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return 0.0

    evaluations = by_id(run(fun, maxfev=5))
    assert [each.status for each in evaluations] == [*["failed"] * 2, *["completed"] * 3]
