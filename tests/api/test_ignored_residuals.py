"""Residuals beside a value are only an extra, which is easy to miss."""

import warnings

import pytest

from skopt_async import Optimizer, load, minimize

BOX = [(0, 1)]
BOTH = {"fun": 5, "residuals": [1, 2]}


def told():
    optimizer = Optimizer(BOX)
    for x in (0.1, 0.2):
        optimizer.tell([x], BOTH)
    return optimizer


@pytest.mark.parametrize(
    "run",
    [
        lambda: minimize(lambda x: BOTH, BOX, maxfev=3),
        lambda: minimize(lambda x: BOTH, BOX, maxfev=3, workers=2),
        lambda: minimize(lambda x: 1, BOX, x0=[[0.1], [0.2]], y0=[BOTH, BOTH], maxfev=1),
        told,
    ],
)
def test_one_warning_gives_the_cure(run):
    with pytest.warns(UserWarning, match="ignores the residuals.*leave it out") as caught:
        history = run().history
    assert [each.filename for each in caught] == [__file__]
    assert history[0].info == {"residuals": [1, 2]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("result", "n_objectives"),
    [
        ({"fun": 5, "residuals": None}, 1),
        ({"residuals": [1, 2]}, 1),
        ({"fun": [5, 6], "residuals": [1, 2]}, 2),
    ],
)
def test_nothing_is_said_where_no_residuals_could_help(result, n_objectives):
    assert minimize(lambda x: result, BOX, n_objectives=n_objectives, maxfev=1).success


def test_as_an_error_it_loses_no_result_and_is_not_raised_for_stored_ones(tmp_path):
    path = tmp_path / "run.jsonl"
    with warnings.catch_warnings(action="error"):
        with pytest.raises(UserWarning, match="ignores the residuals"):
            minimize(lambda x: BOTH, BOX, maxfev=2, checkpoint=path)
        assert load(path).nfev == 1
        assert minimize(lambda x: 1, BOX, maxfev=2, checkpoint=path).nfev == 2
