"""init, check, run and report."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from skopt_async import load
from skopt_async._cli.commands import report

VARIABLES = "[variables]\na = { low = 0, high = 1 }\n"
EXAMPLE = Path(__file__).parents[2] / "examples" / "filter"


def study(cli, settings, script, more=""):
    """Write a study whose program is a shell script beside it, with `a` as $1."""
    cli.write("model.sh", script)
    command = '[command]\nargs = ["sh", "model.sh", "{a}"]\n'
    cli.write("s.toml", f"rng = 0\n{settings}\n{VARIABLES}{command}{more}")


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


def results(path):
    return path.read_text().count('"result"') if path.exists() else 0


def test_what_init_writes_runs_and_is_never_overwritten(cli):
    cli("init")
    assert "fun = 4.0081, read from the line" in cli("check study.toml")
    assert sorted(os.listdir()) == ["study.toml", "work"]
    edited = Path("study.toml").read_text().replace("maxfev = 30", "maxfev = 2")
    Path("study.toml").write_text(edited)
    assert "exists" in cli.refuses("init")
    cli("run study.toml")
    assert load("study.jsonl").nfev == 2


def test_check_shows_the_filled_inputs_and_the_limits(cli):
    cli.write("in.template", "a = {a:.2f}, b = {b}\n")
    cli.write(
        "s.toml",
        f"x0 = {{ a = 0.25, c = 0 }}\n{VARIABLES}c = {{ choices = [0, 1] }}\n"
        "b = { low = 2, high = 4, when = { c = 1 } }\n"
        """[command]\nargs = ["cat", "in"]\ninputs = { in = "in.template" }\n"""
        "parse = 'a = (.+),'\n[limits]\nb = { parse = 'b = (.+)', low = 1, high = 2 }",
    )
    out = cli("check work/s.toml")
    assert "Input in:\n  a = 0.25, b = 3.0\n" in out
    assert "fun = 0.25\n  b >= 1 is met, at 3\n  b <= 2 is broken, at 3\n" in out
    cli.write("in.template", "! A comment\n" * 300 + "a = {a}, b = {b}\n")
    assert "1 of 301 lines were filled:\n  301: a = 0.25, b = 3.0\n" in cli("check work/s.toml")


@pytest.mark.parametrize(("script", "message"), [("exit 3", "exit code 3"), ("sleep 60", "timed")])
def test_check_says_why_the_evaluation_failed(cli, script, message):
    study(cli, "timeout = 0.5", script)
    cli("check work/s.toml", 1)
    assert message in cli.err and cli.err.count("\n") == 1


def test_a_run_obeys_its_direction_constraints_and_limits_and_resumes(cli):
    settings = 'maximize = true\nconstraints = ["2 * a <= 1.6"]\nmaxfev = '
    more = "parse = 'f (.+)'\n[limits]\ng = { parse = 'g (.+)', high = 0.5 }"
    for maxfev in (4, 10):
        study(cli, f"{settings}{maxfev}", "echo f $1; echo g $1", more)
        out = cli("run work/s.toml")
    status = cli.status()
    assert status["nfev"] == 10 and 0.45 < status["fun"] <= 0.5 and status["maxcv"] == 0
    assert f"fun = {status['fun']:.8g}\n" in out
    assert 0.5 < load("work/s.jsonl").history.X.max() <= 0.8
    study(cli, f"{settings}10", "echo f $1; echo g $1", more.replace("0.5", "0.6"))
    assert "different limits" in cli.refuses("run work/s.toml")


def test_several_objectives(cli):
    study(cli, "maxfev = 3\nn_objectives = 2", "echo $1 -$1")
    assert "The front has 3 points" in cli("run work/s.toml")
    assert [each["fun"][1] + each["x"]["a"] for each in cli.status()["pareto"]] == [0, 0, 0]


def test_a_pruner_reads_the_progress(cli):
    more = 'progress = true\n[pruner]\ntype = "threshold"\nupper = 0.5'
    study(cli, "maxfev = 2\nx0 = [{ a = 0.1 }, { a = 0.9 }]", "echo $1", more)
    assert "1 were pruned" in cli("run work/s.toml")


@pytest.mark.parametrize(
    ("script", "more", "failures"),
    [
        ("echo $1; exit 3", "", {"sh failed: exit code 3.": 2}),
        ("echo nan", "", {"The objective returned nan.": 2}),
        ("echo $1", "parse = '(.+)'\n[limits]\ng = { parse = '(.+)', low = 2 }", {}),
    ],
)
def test_a_run_that_finds_nothing_feasible_exits_with_1(cli, script, more, failures):
    study(cli, "maxfev = 2", script, more)
    cli("run work/s.toml", 1)
    assert "Traceback" not in cli.err
    assert cli.status()["failures"] == failures


def test_a_fit_has_standard_errors_and_keeps_to_its_observations(cli):
    more = '[observed]\nfile = "seen.csv"\ncolumn = "y"\noutput_column = 1'
    study(cli, "maxfev = 8", "echo $1; echo $1; echo $1", more)
    cli.write("seen.csv", "t,y\n1,0.2\n2,\n3,0.4\n")
    assert "fun = 0.02\n  a = 0.3 +/- 0.1\n" in cli("run work/s.toml")
    cli.write("seen.csv", "y\n0.2\n0.5\n")
    assert "different observed values" in cli.refuses("run work/s.toml")
    Path("work/s.jsonl").unlink()
    for command in ("check", "run"):
        assert "has 3 rows, but work/seen.csv has 2" in cli.refuses(f"{command} work/s.toml")


def test_a_short_output_is_an_error_unless_only_some_points_give_it(cli):
    more = '[observed]\nfile = "seen.csv"\ncolumn = 1'
    cli.write("seen.csv", "1\n2\n3\n")
    study(cli, "maxfev = 5", "echo $1; echo $1", more)
    for command in ("check", "run"):
        cli(f"{command} work/s.toml", 2)
        assert "has 2 rows, but work/seen.csv has 3" in cli.err.splitlines()[-1]
    ((cause, count),) = cli.status()["failures"].items()
    assert cause.startswith("standard output has 2 rows") and count == 3
    script = "echo $1; echo $1; [ $1 = 0.0 ] || echo $1"
    study(cli, "maxfev = 6\nx0 = [{ a = 0 }, { a = 1 }]", script, more)
    cli("run work/s.toml")


def test_failures_are_told_apart_by_the_program_s_message_but_not_by_its_folder(cli):
    script = """case $1 in
        0.1|0.2) echo "No convergence, see '$PWD/log'";;
        0.3) echo "Warning: wet"; echo "ERROR STOP dry cell";;
        0.4) echo " Reading the mesh"; echo " solver error 101";;
        *) echo " Reading the mesh"; echo " solver error 205";;
    esac >&2; printf '\\nError termination. Backtrace:\\n#0 0x7f in main\\n' >&2; exit 1"""
    points = ", ".join(f"{{ a = 0.{digit} }}" for digit in range(1, 8))
    study(cli, f"maxfev = 7\nx0 = [{points}]", script)
    cli("run work/s.toml", 1)
    assert cli.status()["failures"] == {
        "sh failed: exit code 1. solver error 205": 3,
        "sh failed: exit code 1. No convergence, see '<folder>/log'": 2,
        "sh failed: exit code 1. ERROR STOP dry cell": 1,
        "sh failed: exit code 1. solver error 101": 1,
    }


@pytest.mark.parametrize("earlier", ["s.jsonl", "s.csv"])
def test_results_under_other_limits_or_observations_are_no_warm_start(cli, earlier):
    more = '[observed]\nfile = "y.csv"\ncolumn = 1\n[limits]\ng = { parse = "(.+)", high = 0.9 }'
    cli.write("y.csv", "1\n")
    study(cli, "maxfev = 1", "echo $1", more)
    cli("run work/s.toml")
    cli.write("s.csv", cli("export work/s.toml"))
    settings = f'warm_start = "{earlier}"\ncheckpoint = "next.jsonl"'
    study(cli, settings, "echo $1", more.replace("0.9", "0.1"))
    assert "different limits" in cli.refuses("run work/s.toml")
    study(cli, settings, "echo $1", more)
    cli.ask()
    assert not cli.err and cli.status()["x"] == cli.status("s.jsonl")["x"]
    cli.write("y.csv", "2\n")
    assert "was made with different observed values" in cli.refuses("check work/s.toml")


def test_ctrl_c_is_one_line_and_keeps_the_results(cli):
    study(cli, "x0 = [{ a = 0 }, { a = 1 }]", "[ $1 = 0.0 ] || sleep 60; echo $1")
    with cli.start("run work/s.toml") as process:
        wait_for(lambda: results(Path("work/s.jsonl")), process)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].count("\n") == 1 and process.returncode == 130
    assert cli.status()["fun"] == 0


def test_under_mpiexec_one_rank_speaks(cli):
    study(cli, 'maxfev = 4\nworkers = "mpi"', "echo $1")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", "2", sys.executable, "-m", "skopt_async", "run", "work/s.toml"]
    assert subprocess.check_output(command, text=True).count("fun = ") == 1
    assert [each.worker for each in load("work/s.jsonl").history] == ["rank 1"] * 4


def test_watch_waits_for_the_run_and_rewrites_only_after_a_change(cli, monkeypatch):
    cli.write("s.toml", VARIABLES)
    assert "Run work/s.toml first" in cli.refuses("report work/s.toml -o page.html")
    assert "not a page" in cli.refuses("report work/s.toml -o work/s.toml")
    pages, steps = [], ["ask work/s.toml", "status work/s.toml", "tell work/s.toml 0 1"]

    def sleep(seconds):
        if not steps:
            raise KeyboardInterrupt
        cli(steps.pop(0))

    monkeypatch.setattr(report.time, "sleep", sleep)
    monkeypatch.setattr(report, "write_report", lambda path, *_, **__: pages.append(results(path)))
    cli("report work/s.toml -o page.html --watch")
    assert pages == [0, 1]


def test_the_filter_example_survives_a_kill(cli):
    if not shutil.which("ngspice"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ngspice is not installed.")
    shutil.copytree(EXAMPLE, "filter", ignore=shutil.ignore_patterns("*.jsonl"))
    assert "the sum of squares of 30 residuals" in cli("check filter/study.toml")
    checkpoint = Path("filter/study.jsonl")
    with cli.start("run filter/study.toml", stdout=None, stderr=None) as process:
        wait_for(lambda: results(checkpoint) >= 10, process)
        process.kill()
    before = load(checkpoint).history.y.tolist()
    cli("run filter/study.toml")
    result = load(checkpoint)
    assert len(before) < len(result.history) and result.history.y[: len(before)].tolist() == before
    assert result.fun < 30 * 0.1**2  # within a tenth of a decibel
    cli("report filter/study.toml -o report.html")
    assert "observed" in Path("report.html").read_text(encoding="utf-8").lower()


@pytest.mark.parametrize(
    ("name", "old", "new", "warns"),
    [
        ("s.toml", "[command]", "[command]\nkeep = 'all'", False),
        ("in.template", "\n", "\r\n", False),
        ("in.template", "{a}", "1{a}", True),
        ("model.sh", "cat in", "echo 1", True),
        ("s.toml", "[command]", "[command]\nparse = '(.+)'", True),
    ],
)
def test_resuming_with_an_edited_program_warns(cli, name, old, new, warns):
    cli.write("in.template", "{a}\n")
    study(cli, "maxfev = 1", "cat in", 'inputs = { in = "in.template" }')
    cli("run work/s.toml")
    cli.write(name, Path("work", name).read_text().replace(old, new))
    cli("run work/s.toml")
    assert ("program, input files or args differ" in cli.err) == warns
