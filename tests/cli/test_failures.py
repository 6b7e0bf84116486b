"""What the command line says of failures and errors."""

import csv
import io
import json
import math
from pathlib import Path

import pytest

from skopt_async import Optimizer, current_evaluation, minimize
from skopt_async._cli.failures import MAX_GROUPS

VARIABLES = "[variables]\na = { low = 0, high = 1 }\n"
COMMAND = '[command]\nargs = ["sh", "model.sh", "{a}"]\n'
# Each part is something that the library itself says, in words for Python.
SAID = "ValueError: bounds['k'] is odd, which least_squares hates; give another file name"


def study(cli, script, settings="maxfev = 2\nx0 = [{ a = 0 }, { a = 1 }]", more=""):
    cli.write("model.sh", script)
    cli.write("s.toml", f"{settings}\n{VARIABLES}{COMMAND}{more}")


def failures_of(cli, fun, maxfev, **options):
    """Run a function that succeeds at first, and return what status counts."""

    def objective(x):
        id = current_evaluation().id
        return fun(id) if id else [0] * options.get("n_objectives", 1)

    with pytest.warns(RuntimeWarning):
        minimize(
            objective,
            [(0, 1)],
            method="random",
            maxfev=maxfev,
            checkpoint="work/r.jsonl",
            **options,
        )
    return cli.status("r.jsonl")["failures"]


def fail(message):
    raise ArithmeticError(message)


def test_the_program_s_words_are_quoted_unchanged(cli):
    study(cli, f'echo "{SAID}" >&2; exit 1')
    cli("check work/s.toml", 1)
    assert SAID in cli.err and cli.err.count("\n") == 1
    cli("run work/s.toml", 1)
    warning, error = cli.err.splitlines()
    assert f"0 failed: sh failed: exit code 1. The end of stderr: {SAID}. The program's" in warning
    assert warning.endswith("only recorded; status counts them.")
    assert SAID in error and error.endswith("2 have failed, so the run ended.")
    assert cli.status()["failures"] == {f"sh failed: exit code 1. {SAID}": 2}
    for row in csv.DictReader(io.StringIO(cli("export work/s.toml"))):
        assert SAID in row["error"] and "files are in" in row["error"]
        assert "Traceback" not in row["error"]


def test_control_characters_reach_no_terminal(cli):
    study(cli, r"printf 'one\007two\n' >&2; exit 1")
    cli("run work/s.toml", 1)
    assert "one two" in cli.err and "one two" in cli("status work/s.toml")


def test_a_program_without_error_output_is_known_by_its_last_printed_words(cli):
    study(cli, "echo solver error $1; echo 7.5; exit 1")
    cli("run work/s.toml", 1)
    assert list(cli.status()["failures"]) == [
        f"sh failed: exit code 1. solver error {a}" for a in (0.0, 1.0)
    ]


def test_many_messages_are_listed_in_part_and_hide_no_other_cause(cli):
    failures = failures_of(cli, lambda id: math.nan if id == 60 else fail(f"code {id}"), 61)
    assert len(failures) == MAX_GROUPS + 1 and sum(failures.values()) == 60
    assert failures["The objective returned nan."] == 1
    assert list(failures.values())[-1] == 60 - MAX_GROUPS


def test_messages_that_differ_beyond_their_labels_stay_apart(cli):
    failures = failures_of(cli, lambda id: fail(f"{'x' * 300}\n{id % 2}\n{'y' * 300}"), 4)
    assert list(failures.values()) == [2, 1]
    assert max(map(len, failures)) < 400


def test_a_nan_among_other_numbers_is_one_cause(cli):
    failures = failures_of(cli, lambda id: [id, math.nan], 4, n_objectives=2)
    assert failures == {"The objective returned NaN among its values.": 3}


def test_a_checkpoint_without_causes_shows_the_first_and_last_line_of_each_error(cli):
    assert failures_of(cli, lambda id: fail("no\nroot"), 3) == {"ArithmeticError: no root": 2}
    path = Path("work/r.jsonl")
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    assert lines[-1]["cause"] == "ArithmeticError"
    for line in lines:
        for name in ("cause", "summary", "message"):
            line.pop(name, None)
    path.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    assert cli.status("r.jsonl")["failures"] == {"ArithmeticError: no root": 2}
    cli("report work/r.jsonl -o page.html")
    assert "<bdi>ArithmeticError: no root</bdi>" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "script", "status", "nfev"),
    [
        ("timeout = 60", "echo 1", 2, 3),
        ('on_error = "continue"', "echo 1", 2, 5),
        ("x0 = [{ a = 0 }, { a = 1 }]", "echo 1; [ $1 = 0.0 ] || echo 1", 2, 5),
        ("x0 = [{ a = 0 }, { a = 1 }]", "echo 1; [ $1 = 0.0 ] || exit 0; echo 1; echo 1", 0, 5),
    ],
)
def test_only_equally_short_outputs_at_the_start_end_a_fit(cli, settings, script, status, nfev):
    cli.write("seen.csv", "1\n2\n3\n")
    more = '[observed]\nfile = "seen.csv"\ncolumn = 1'
    study(cli, script, f"maxfev = 5\n{settings}", more)
    cli("run work/s.toml", status)
    assert ("may stop early" in cli.err) == (nfev == 3)
    assert cli.status()["nfev"] == nfev


@pytest.mark.parametrize(
    ("settings", "ending"),
    [
        ('constraints = ["a >= 2"]', "Check their signs, or change the bounds."),
        ('warm_start = "old.csv"', "to the table from skopt-async export."),
    ],
)
def test_a_cure_is_one_for_a_study(cli, settings, ending):
    cli.write("old.csv", "b,fun\n1,2\n")
    study(cli, "echo 1", settings)
    error = cli.refuses("run work/s.toml")
    assert error.endswith(f"{ending}\n") and error.count("s.toml") == 1


def test_a_second_run_is_told_to_wait(cli):
    study(cli, "echo 1")
    with Optimizer({"a": (0, 1)}, checkpoint="work/s.jsonl"):
        assert "another run. Wait for it to end" in cli.refuses("run work/s.toml")


def test_a_study_is_named_once_in_an_error_about_its_observations(cli):
    study(cli, "echo 1", more='[observed]\nfile = "gone.csv"\ncolumn = 1')
    assert cli.refuses("check work/s.toml").count("s.toml") == 1
