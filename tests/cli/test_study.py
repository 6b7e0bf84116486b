"""A study reads the same however it was saved, or one line says what is wrong with it."""

import math
from pathlib import Path

import pytest

from skopt_async import Categorical, Integer, Real
from skopt_async._cli.parser import HELP
from skopt_async._cli.study.constraints import read_constraint
from skopt_async._cli.study.file import StudyFile

VARIABLES = "[variables]\na = { low = 0, high = 1 }\n"
COMMAND = '[command]\nargs = ["echo", "{a}"]\n'
STUDY = VARIABLES + COMMAND
FULL = """# Größe
maxfev = 1e2
[variables]
x0 = { low = 1e-4, high = 1, log = true }
kind = { choices = ["süß", 2, true] }
n = { low = 1, high = 9, step = 2, type = "integer", when = { kind = ["süß"] } }
"""


@pytest.mark.parametrize(
    "content",
    [
        *(FULL.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(FULL.replace("\n", newline) for newline in ("\r\n", "\r", "\r\r\n")),
        FULL.replace(" = ", "\u00a0=\u00a0") + "\x1a",
    ],
)
def test_any_editor_saves_the_same_study(cli, content):
    study = StudyFile(cli.write("s.toml", content))
    assert study.options == {"maxfev": 100}
    assert study.box.variables == [
        Real(1e-4, 1, log=True),
        Categorical(["süß", 2, True]),
        Integer(1, 9, step=2, when={"kind": ["süß"]}),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("maxfve = 3\n" + STUDY, "maxfve is not a key. Did you mean maxfev?"),
        ("seed = 3\n" + STUDY, "Did you mean rng?"),
        ('maxfev = "3"\n' + STUDY, 'maxfev must be a whole number from 1; got "3"'),
        ("timeout = 01:00:00\n" + STUDY, "timeout must be a number of seconds"),
        ("noisy = 1\n" + STUDY, "noisy must be true or false"),
        ("noisy = True\n" + STUDY, "line 1, column 9): noisy = True -- Write true or false"),
        ("timeout = 1d3\n" + STUDY, "Write numbers as"),
        (STUDY + 'parse = "a (\\S+)"', "single quotes"),
        (STUDY + "maxfev = 3", "maxfev is in [command]. Move it above"),
        (STUDY.replace("high", "hihg"), "variables.a.hihg is not a key. Did you mean high?"),
        (STUDY.replace(", high = 1", ""), "variables.a: Real(0.0, inf) has an open bound"),
        (STUDY.replace("high = 1", "step = 1"), "variables.a.high is missing"),
        (STUDY.replace("low = 0", "low = 2"), "variables.a: Bounds are reversed"),
        (STUDY.replace("low = 0", "choices = [1]"), "variables.a.high cannot go with choices"),
        (STUDY.replace("1 }", "1, when = { b = 1 } }"), "variables.a: when names 'b'"),
        (STUDY.replace("{ low = 0, high = 1 }", "[0, 1]"), "variables.a must be like { low"),
        (STUDY.replace("[command]", "[comand]"), "Did you mean command?"),
        (STUDY.replace('["echo", "{a}"]', '"echo {a}"'), "command.args must be a list"),
        (STUDY.replace("echo", "./model"), "command: The program './model' was not found"),
        (STUDY + 'inputs = { "in" = "gone" }', 'command.inputs."in" names the file work/gone'),
        (STUDY + "parse = ['(a)', '(b)']", "command.parse has 2 patterns"),
        (STUDY + '[observed]\nfile = "gone"\ncolumn = 1', "observed.file names the file"),
        (STUDY + "[limits]\nb = { parse = '(b)', high = 1 }", "command.parse has 0 patterns"),
        (STUDY + '[pruner]\ntype = "median"', "pruner needs command.progress"),
        (STUDY + "[fidelity]\nlevels = [1]", "fidelity: levels must hold 2"),
        ('warm_start = "gone.csv"\n' + STUDY, "warm_start names the file work/gone.csv"),
        ('warm_start = "s.toml"\n' + STUDY, "Give its checkpoint"),
        ('checkpoint = "no/s.jsonl"\n' + STUDY, "folder that does not exist"),
        ('method = "dycor"\n' + STUDY, "Did you mean 'dycors'?"),
        ('constraints = ["aa <= 1"]\n' + STUDY, "aa is not a variable"),
        ('constraints = ["a >= 2"]\n' + STUDY, "constraints are infeasible"),
        ("x0 = { b = 1 }\n" + STUDY, "x0: "),
        (VARIABLES, "command is missing"),
        (COMMAND, "variables is missing"),
    ],
)
def test_a_mistake_is_one_line_before_anything_runs(cli, content, message):
    cli.write("s.toml", content)
    error = cli.refuses("run work/s.toml")
    assert message in error and error.startswith("skopt-async: work/s.toml: ")
    assert [each.name for each in Path("work").iterdir()] == ["s.toml"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 2 * lambda <= 10", [([1, 2], -math.inf, 10)]),
        ("-a / 4 + 1e-1 >= 3lambda - a", [([0.75, -3], -0.1, math.inf)]),
        ("1 <= a*2 == lambda", [([-2, 0], -math.inf, -1), ([2, -1], 0, 0)]),
    ],
)
def test_constraints_are_written_as_on_paper(text, expected):
    found = read_constraint(text, ["a", "lambda"])
    assert [(each.A.tolist(), each.lb, each.ub) for each in found] == expected


@pytest.mark.parametrize(
    "text",
    [
        *("a", "a < 1", "a <=", "a * b <= 1", "1 / a <= 1", "a / 0 <= 1", "a b = 1", "a ** 2 <= 1"),
        *("2 (a + b) <= 1", "sin(a) <= 1", "1 2 <= a", "1,5 a <= 1", "1.5.2 a <= 1"),
    ],
)
def test_other_constraints_are_refused(text):
    with pytest.raises(ValueError, match="constraints: cannot read"):
        read_constraint(text, ["a", "b"])


def test_bad_arguments_are_one_line(cli):
    assert "COMMAND" in cli.refuses("")
    assert "-n: must be a whole number" in cli.refuses("ask s.toml -n 0")
    for line in ("run gone", "status gone", "export gone", "report gone -o page.html"):
        assert "gone does not exist" in cli.refuses(line)


@pytest.mark.parametrize("command", HELP)
def test_each_command_has_help(cli, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        cli(f"{command} --help")
    assert HELP[command].splitlines()[-1].strip() in capsys.readouterr().out
