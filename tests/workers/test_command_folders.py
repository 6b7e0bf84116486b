"""With keep="failed", the folders that stay are those of the evaluations that failed."""

import math
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from skopt_async import Command, least_squares, minimize
from skopt_async._core.folders import Folder, remove_folders
from skopt_async._core.task import RunTask
from skopt_async.workers import Objective, SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation")

POINTS = [[0.1], [0.9], [0.2]]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def returning(good, bad, **options):
    """A command whose result is `bad` above one half."""

    def parse(text):
        return bad if float(text) > 0.5 else good

    return Command(["echo", "{0}"], parse=parse, workdir="runs", **options)


def kept():
    return sorted(int(name[:5]) for name in os.listdir("runs"))


def failed(result):
    return sorted(each.id for each in result.history if each.status == "failed")


@pytest.mark.parametrize(
    ("good", "bad", "options"),
    [
        (1, [1, 2], {}),
        ([1, 2], [1, 2, 3], {"n_objectives": 2}),
        ({"residuals": [1, 2]}, {"residuals": [1]}, {}),
        ({"fun": 1, "violation": [0]}, {"fun": 1, "violation": [0, 0]}, {}),
        ((1, [math.nan]), (1, [1, 2]), {"jac": True}),
        ((1, None), 1, {"jac": True}),
    ],
)
def test_the_run_decides_which_results_failed(good, bad, options):
    result = minimize(returning(good, bad), [(0, 1)], x0=POINTS, maxfev=3, **options)
    assert kept() == failed(result) == [1]
    assert str(Path("runs/00001").absolute()) in result.history[1].error


def test_evaluations_that_start_before_any_length_is_known_are_judged_by_the_first_to_end():
    workers = SimulatedWorkers(3, lambda x: x[0])
    result = least_squares(
        returning([1, 2], [1]), POINTS, bounds=(0, 1), max_nfev=3, workers=workers
    )
    assert kept() == failed(result) == [1]
    assert "00001" in result.history[-1].error


def test_worker_processes_leave_only_the_failed_folders():
    points = [[0.1], [0.2], [0.3], [0.9], [0.4]]
    result = least_squares(returning([1, 2], [1]), points, bounds=(0, 1), max_nfev=5, workers=2)
    assert kept() == failed(result) == [3]


def test_a_worker_tidies_up_where_the_run_cannot_see_its_folders():
    objective = Objective(returning({"residuals": [1, 2]}, {"residuals": [1]}))
    for id, x in enumerate(POINTS[:2]):
        objective(RunTask(id, x))
    assert kept() == [0, 1]
    objective(RunTask(2, POINTS[2], lengths={"residuals": 2}))
    assert kept() == [1]


def test_another_folder_at_the_same_path_is_not_removed():
    Path("00000").mkdir()
    theirs = Folder.at(Path("00000"))
    Path("00000").rename("elsewhere")
    Path("00000").mkdir()
    remove_folders([theirs])
    assert Path("00000").is_dir()


def test_a_timeout_on_a_thread_keeps_its_folder():
    command = Command(["sleep", "60"], workdir="runs")
    with ThreadPoolExecutor(1) as pool:
        result = minimize(command, [(0, 1)], maxfev=1, workers=pool, timeout=0.5)
    assert result.history[0].status == "timeout" and kept() == [0]


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ([1, 2, 3], [1, math.inf, 3]),
        ({"mass": 1}, None),
        ({"fun": 1, "spread": math.nan}, {"fun": 1, "violation": [math.nan]}),
        ((1, [2, 3]), (math.nan, [2, 3])),
    ],
)
def test_outside_a_run_a_folder_stays_if_its_value_is_missing(good, bad):
    command = returning(good, bad)
    assert command([0.1]) is good and kept() == []
    assert command([0.9]) is bad and kept() == [0]


def test_inside_a_function_a_folder_stays_if_the_program_or_the_function_fails():
    command = returning(1, math.nan)

    def fun(x):
        value = command(x)
        if x[0] == 0.2:
            return math.nan
        return 99 if math.isnan(value) else value

    result = minimize(fun, [(0, 1)], x0=POINTS, maxfev=3)
    assert failed(result) == [2] and kept() == [1, 2]


@pytest.mark.parametrize(
    ("script", "options", "kind"),
    [
        ("exit 1", {}, RuntimeError),
        ("true", {}, ValueError),
        ("true", {"output": "out"}, FileNotFoundError),
    ],
)
def test_an_error_is_of_a_built_in_kind_and_survives_pickling(script, options, kind):
    command = Command(["sh", "-c", f"echo no mesh >&2; {script}"], workdir="runs", **options)
    with pytest.raises(kind, match="no mesh") as caught:
        command([0])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy), copy.last_words) == (caught.type, str(caught.value), "no mesh")
