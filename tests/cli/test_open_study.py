"""A study with a guess, and variables without bounds."""

from pathlib import Path

import pytest

VARIABLES = """
x0 = { a = 3, x0 = 0.5 }
x_scale = { a = 0.5 }
rng = 0
constraints = ["a + x0 <= 100"]
[variables]
a = { low = 0, high = inf }
x0 = { log = true }
"""
COMMAND = """
[command]
args = ["awk", "BEGIN {{ print ({a} - 2) ^ 2 + log({x0}) ^ 2 }}"]
"""


def test_every_command_takes_open_bounds(cli):
    cli.write("s.toml", f"maxfev = 12{VARIABLES}{COMMAND}")
    assert "a  = 3\n" in cli("check work/s.toml")
    assert cli.status()["nfev"] == 0
    assert cli.ask() == [{"id": 0, "x": {"a": 3, "x0": 0.5}}]
    cli("tell work/s.toml 0 1.48")
    cli("run work/s.toml")
    assert cli.status()["nfev"] == 12
    cli("report work/s.toml -o page.html")
    page = Path("page.html").read_text()
    assert all(text in page for text in ("at least 0", "above 0", "Slice along a"))
    cli.write("old.csv", cli("export work/s.jsonl"))
    cli.write("t.toml", f'patience = "auto"\nwarm_start = "old.csv"{VARIABLES}')
    cli("ask work/t.toml")
    assert cli.status("t.toml")["fun"] == cli.status()["fun"]


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        ("x0 = { a = 3, x0 = 0.5 }", "", "variables.a: Real(0.0, inf) has an open bound"),
        ("a = 0.5", "b = 0.5", "x_scale must name variables"),
        ("rng = 0", 'patience = "soon"', 'or "auto"'),
        ("rng = 0", 'method = "ei"', "searches a whole box"),
        ("low = 0,", 'low = 0, type = "integer",', "Only a real variable"),
    ],
)
def test_a_mistake_is_one_line(cli, old, new, text):
    cli.write("s.toml", VARIABLES.replace(old, new) + COMMAND)
    assert text in cli.refuses("check work/s.toml")
