"""The choice of the points and constraints to model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skopt_async._search.selection import SHARED, choose_constraints, choose_points

pytestmark = pytest.mark.filterwarnings("error")
LINE = np.arange(20.0)[::-1, None]  # the last is at the centre


def chosen(size, offsets=LINE, **options):
    return offsets[choose_points(offsets, size, **options), 0].tolist()


def test_the_nearest_come_first():
    assert chosen(3) == [0, 1, 2]


def test_a_share_is_scattered_over_the_rest():
    assert chosen(6, far_share=0.5) == [0, 1, 2, 3, 11, 19]


def test_a_low_value_makes_up_for_distance():
    values = np.where(LINE[:, 0] % 2, 9.0, 0.0)
    assert chosen(4, values=values) == [0, 2, 4, 1]


def test_a_far_cluster_counts_once():
    assert chosen(9, np.c_[[0, 0.01, 0.5, 0.51, 0.52, 1]], spacing=0.1) == [0, 0.01, 0.5, 1]


@given(st.integers(0, 40), st.integers(1, 30), st.sampled_from([0, 0.25, 0.5]))
def test_no_point_is_chosen_twice(n, size, far_share):
    offsets = np.random.default_rng(n).normal(size=(n, 2))
    assert len(set(choose_points(offsets, size, far_share=far_share))) == min(n, size)


def test_constraints_are_taken_by_how_near_to_binding_they_are():
    violations = np.array([[-9, -1, 5, -2, 0], [np.nan] * 5, [-8, 1, 6, -1, 0]])
    assert list(choose_constraints(violations, 9).items()) == [(2, [2]), (1, [1])]
    assert choose_constraints(violations, 9, reach=2) == {2: [2], 1: [1], 3: [3]}
    assert choose_constraints(violations, 1, reach=2) == {2: [2], SHARED: [1, 3]}
    assert choose_constraints(violations * [1, 1e300, 1e-300, 1, 1], 1) == {2: [2], SHARED: [1]}


def test_without_violations_there_is_no_constraint_to_model():
    assert choose_constraints(np.empty((3, 0)), 9) == {}
    assert choose_constraints(np.full((3, 2), np.nan), 9) == {}
