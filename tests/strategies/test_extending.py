"""The manual's own strategy, run from its very text."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from skopt_async import Integer, minimize
from skopt_async.workers import SimulatedWorkers

PAGE = Path(__file__).parents[2] / "doc" / "extending.md"
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.fixture(scope="module")
def page():
    names = {}
    for block in BLOCKS:
        exec(block, names)
    return names


def test_it_is_short_and_works(page):
    assert len(BLOCKS[0].splitlines()) <= 25
    assert page["result"].fun < 1e-6
    assert sum(each.status == "pruned" for each in page["impatient"].history) > 10
    assert page["impatient"].fun < 1e-3


def test_it_gets_parallel_runs_integers_and_constraints_for_free(page):
    result = minimize(
        page["bowl"],
        [(-1, 1), Integer(-3, 3)],
        method=page["OneFifth"](),
        constraints=LinearConstraint([1, 1], ub=0.1),
        workers=SimulatedWorkers(4, duration=lambda x: 2 + x[0]),
        maxfev=150,
        rng=0,
    )
    assert len(np.unique(result.history.X, axis=0)) == 150
    np.testing.assert_allclose(result.x, [0.1, 0], atol=0.01)
