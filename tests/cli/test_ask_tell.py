"""ask, tell, status and export."""

import csv
import io
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from skopt_async import Optimizer, load, minimize
from skopt_async._cli import turns
from skopt_async._cli.commands import ask, tell

STUDY = 'method = "random"\nrng = 0\n[variables]\na = { low = 0, high = 1 }\n'


@pytest.fixture
def path(cli):
    return cli.write("s.toml", STUDY)


def test_results_are_told_in_any_order_and_only_once(cli, path):
    nothing = {"x": None, "fun": None, "maxcv": None, "nfev": 0, "pending": 0, "failures": {}}
    assert cli.status() == nothing
    assert "Use ask first" in cli.refuses(f"tell {path} 0 1")
    jobs = cli.ask(7)
    assert [job["id"] for job in jobs] == [*range(7)]
    for words in ("3 -1e-3", "0 1.5D+00", "1 --failed", "2 --failed", "4 -nan", "5 ****"):
        cli(f"tell {path} {words}")
    before = Path("work/s.jsonl").read_bytes()
    for words, message in {
        "3 -5": "already has a result",
        "9 1": "never asked",
        "6": "either the value",
        "6 1 --failed": "either the value",
        "6 1 2": "n_objectives = 1",
        "6 1,5": "not a number",
        "6 1x": "not a number",
    }.items():
        assert message in cli.refuses(f"tell {path} {words}")
    assert Path("work/s.jsonl").read_bytes() == before
    status = {"x": jobs[3]["x"], "fun": -1e-3, "maxcv": 0, "nfev": 6, "pending": 1}
    failures = {"Told as failed.": 2, "The objective returned nan.": 2}
    assert cli.status() == cli.status("s.jsonl") == status | {"failures": failures}
    assert "pending = 1 (ids 6)" in cli(f"status {path}")
    assert sorted(os.listdir("work")) == ["s.jsonl", "s.toml"]


def test_the_search_is_that_of_an_optimizer(cli):
    cli.write("s.toml", STUDY.replace('method = "random"', "maximize = true"))
    optimizer = Optimizer({"a": (0, 1)}, maximize=True, rng=0)
    for _ in range(7):
        (job,) = cli.ask()
        assert job["x"] == optimizer.ask()
        optimizer.tell(job["x"], value := -((job["x"]["a"] - 0.3) ** 2))
        cli(f"tell work/s.toml {job['id']} {value}")


def test_x0_comes_first_and_a_small_space_runs_out(cli):
    cli.write("s.toml", "x0 = { a = 2 }\n[variables]\na = { choices = [1, 2] }")
    assert [job["x"]["a"] for job in cli.ask(3)] == [2, 1]
    assert cli.ask() == [] and "nothing more to ask" in cli.err


def test_residuals_violations_and_fidelities_can_be_told(cli):
    cli.write("seen.csv", "y\n1\nNA\n3\n")
    cli.write(
        "s.toml",
        STUDY.replace('method = "random"', "x0 = { a = 0.5 }")
        + '[observed]\nfile = "seen.csv"\ncolumn = "y"\n'
        + "[limits]\ng = { parse = '(.)', high = 1 }\n"
        + '[fidelity]\nlevels = ["coarse", "fine"]\ncost = [1, 9]',
    )
    jobs = cli.ask(4)
    assert {job["fidelity"] for job in jobs} == {"coarse", "fine"}
    assert "has 2 rows, but work/seen.csv has 3" in cli.refuses("tell work/s.toml 0 1 2")
    assert "g <= 1" in cli.refuses("tell work/s.toml 0 1 2 3")
    for job in jobs:
        cli(f"tell work/s.toml {job['id']} -1 nan 4 --violation -1e-3")
    for job, each in zip(jobs, load("work/s.jsonl").history, strict=True):
        assert (each.residuals.tolist(), each.violation.tolist()) == ([-2, 1], [-1e-3])
        assert (each.fidelity, each.cost) == (job["fidelity"], 9 if each.fidelity == "fine" else 1)


def test_violations_of_another_length_than_earlier_ones_are_refused(cli, path):
    cli.ask(2)
    cli(f"tell {path} 0 1 --violation -1")
    assert "same length" in cli.refuses(f"tell {path} 1 1 --violation -1 -2")
    assert cli.status()["pending"] == 1


def test_the_next_try_that_a_run_left_pending_can_be_told(cli, path):
    options = {"retries": 1, "callback": lambda x: True, "checkpoint": "work/s.jsonl"}
    with pytest.warns(RuntimeWarning):
        minimize(lambda x: float("nan"), {"a": (0, 1)}, method="random", **options)
    cli(f"tell {path} 1 7")
    first, second = load("work/s.jsonl").history
    assert (second.x, second.fun) == (first.x, 7)


def test_50_tells_at_once_beside_asks_lose_nothing(cli, path, capsys, monkeypatch):
    monkeypatch.setattr(turns, "GRACE_SECONDS", 0)  # so that only the queue makes them wait
    monkeypatch.setattr(turns, "POLL_SECONDS", 0.005)
    cli.ask(50)
    barrier = threading.Barrier(55)

    def job(id):  # Each opening of a file has a lock of its own, in threads as in processes.
        barrier.wait()
        return tell.main(path, id, [str(id)], [], False) if id < 50 else ask.main(path, 1)

    with ThreadPoolExecutor(55) as pool:
        assert list(pool.map(job, range(55))) == [0] * 55
    assert capsys.readouterr().out.count('"id"') == 5
    assert {each.id: each.fun for each in load("work/s.jsonl").history} == {n: n for n in range(50)}
    assert cli.status()["pending"] == 5


def test_a_tell_waits_for_a_script_but_not_for_a_run(cli, path, monkeypatch):
    cli.ask(2)
    holder = Optimizer({"a": (0, 1)}, method="random", checkpoint="work/s.jsonl")
    with monkeypatch.context() as patch:
        patch.setattr(turns, "GRACE_SECONDS", 0)
        assert "A run is using" in cli.refuses(f"tell {path} 0 1")
    threading.Timer(0.2, holder.close).start()
    cli(f"tell {path} 0 1")
    assert cli.status()["nfev"] == 1


def test_a_tell_that_has_queued_for_long_still_waits_for_a_script(cli, path, monkeypatch):
    cli.ask()
    monkeypatch.setattr(turns, "GRACE_SECONDS", 0.2)
    monkeypatch.setattr(turns, "LEAST_SHARE", 50)
    holder = Optimizer({"a": (0, 1)}, method="random", checkpoint="work/s.jsonl")
    threading.Timer(0.5, holder.close).start()
    with ThreadPoolExecutor() as pool:
        with turns._turn(Path("work/s.jsonl")):  # as a slow ask does
            told = pool.submit(tell.main, path, 0, ["1"], [], False)
            time.sleep(0.3)
        assert told.result() == 0


def test_tell_and_status_load_none_of_the_slow_libraries(cli, path):
    cli.write("s.toml", f'constraints = ["a <= 0.5"]\n{STUDY}')
    cli.ask()
    code = (
        "import sys; from skopt_async._cli.main import main;"
        "main('tell work/s.toml 0 1'.split()); main('status work/s.toml --json'.split());"
        "print([*{'scipy', 'sklearn', 'joblib', 'matplotlib'} & set(sys.modules)])"
    )
    status, loaded = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert json.loads(status)["fun"] == 1 and loaded == "[]"


def test_an_export_has_no_formula_and_reads_back(cli):
    choices = ["=1+1", "+a", "-", "@b", "'=1+1", " =c", 'süß, "d"', -2]
    variables = f'[variables]\n"=kind" = {{ choices = {json.dumps(choices)} }}\n'
    cli.write("s.toml", f'n_objectives = 2\nmethod = "random"\n{variables}')
    for job in cli.ask(len(choices)):
        words = f"{job['id']} -0.1 --violation -1 {job['id']}" if job["id"] else "--failed"
        cli(f"tell work/s.toml {job['id']} {words}")
    text = cli("export work/s.toml")
    cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
    assert {cell for cell in cells if cell.strip().startswith(tuple("=+-@"))} == {"-2", "-0.1"}
    cli.write("earlier.csv", text)
    cli.write("next.toml", f'n_objectives = 2\nwarm_start = "earlier.csv"\n{variables}')
    cli("ask work/next.toml")
    assert "warning" not in cli.err
    first, second = (load(f"work/{name}.jsonl").history for name in ("s", "next"))
    assert [*map(repr, first)] == [*map(repr, second)]


def test_a_closed_pipe_is_silent(cli, path):
    reader, writer = os.pipe()
    os.close(reader)
    with cli.start(f"export {path}", stdout=writer) as process:
        os.close(writer)
        assert (process.communicate()[1], process.returncode) == ("", 141)
