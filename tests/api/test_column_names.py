"""A variable may have the name of any other column of a table."""

import pandas as pd
import pytest

from skopt_async import Optimizer, minimize
from skopt_async._cli.main import main

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["jac", "residuals", "proposed_by", "status", "id", "residual_0", "Jac"]


def fit(names, **options):
    def fun(x):
        return {"residuals": [x[names[0]] - 0.3, 1]}, [[1] * len(names), [0] * len(names)]

    bounds = dict.fromkeys(names, (0, 1))
    return minimize(fun, bounds, jac=True, method="random", maxfev=3, rng=0, **options).history


@pytest.mark.parametrize("name", NAMES)
def test_no_column_is_displaced(name):
    history = fit([name])
    table = history.to_dict()
    assert table.get(f"x_{name}", table[name]) == history.X[:, 0].tolist()
    assert table["jac"] == [each.jac.tolist() for each in history]
    assert table["residuals"] == [each.residuals.tolist() for each in history]
    assert table["proposed_by"] == [each.proposed_by for each in history]


@pytest.mark.parametrize("names", [*([name] for name in NAMES), ["residuals", "x_residuals"]])
def test_the_table_reads_back_in_every_form(names, tmp_path, capsys):
    history = fit(names, checkpoint=tmp_path / "run.jsonl")
    pd.DataFrame(history.to_dict()).to_csv(tmp_path / "frame.csv")
    assert main(["export", str(tmp_path / "run.jsonl")]) == 0
    (tmp_path / "export.csv").write_text(capsys.readouterr().out)
    for table in (history.to_dict(), tmp_path / "frame.csv", tmp_path / "export.csv"):
        read = Optimizer(dict.fromkeys(names, (0, 1)), warm_start=table).history
        assert read.X.tolist() == history.X.tolist()
        assert read.to_dict()["residuals"] == history.to_dict()["residuals"]


@pytest.mark.parametrize("name", ["jac", "residuals", "proposed_by"])
def test_a_variable_keeps_its_name_in_a_table_without_that_column(name):
    optimizer = Optimizer({name: (0, 1)})
    optimizer.tell({name: 0.25}, 3)
    table = optimizer.history.to_dict()
    assert table[name] == [0.25]
    (read,) = Optimizer({name: (0, 1)}, warm_start=table).history
    assert (read.x, read.fun, read.residuals) == ({name: 0.25}, 3, None)
