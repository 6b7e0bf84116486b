"""The rule that tells a penalty from a value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skopt_async._search.penalties import find_penalties

pytestmark = pytest.mark.filterwarnings("error")
ORDINARY = [3, 1, 4, 2, 6, 5]


def penalties(values):
    points = np.linspace(0, 1, len(values))[:, None]
    values = np.array(values, dtype=float)
    return values[find_penalties(points, values)].tolist()


@pytest.mark.parametrize("high", [[1e9], [1e9] * 9, [1e9, 2e9], [1e4, 1e9, 1.7e308]])
def test_all_values_above_the_gap_are_penalties(high):
    assert penalties([*ORDINARY, *high, np.nan]) == high


@pytest.mark.parametrize(
    "values", [[], [np.nan], [1] * 9, [1, 2, 1e9], [*ORDINARY, 400], 10.0 ** np.arange(12)]
)
def test_few_values_and_steep_walls_are_none(values):
    assert penalties(values) == []


def test_a_cluster_at_a_minimum_does_not_make_penalties_of_the_design():
    points = np.r_[0.1, 0.9, 0.3, 0.7, 0.5 + 1e-6 * np.arange(20)][:, None]
    assert not find_penalties(points, (points[:, 0] - 0.5) ** 2).any()


@given(st.floats(-1e6, 1e6), st.sampled_from([1e-200, 1.0, 1e200]))
def test_the_units_make_no_difference(offset, scale):
    values = scale * (offset + np.array([*ORDINARY, 1e5, 2e5]))
    assert penalties(values) == values[-2:].tolist()
