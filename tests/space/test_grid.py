"""`Real(step=)`, and numbers as other libraries give them."""

import array
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from skopt_async import Integer, Optimizer, Real, load, minimize
from skopt_async.space import Space


class Foreign:
    """An array of another library: numpy reads it, and float() does not."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values, dtype=dtype)


def values_of(variable):
    return sorted(Optimizer([variable], method="random", rng=0).ask(100)[:, 0].tolist())


@given(
    st.integers(-999, 999),
    st.integers(1, 99),
    st.integers(0, 12),
    st.integers(-30, 20),
    st.booleans(),
)
def test_each_value_is_the_one_that_would_be_typed(first, step, count, power, log):
    typed = [float(f"{first + step * k}e{power}") for k in range(count + 1)]
    variable = Real(typed[0], typed[-1], log and first > 0, float(f"{step}e{power}"))
    assert values_of(variable) == typed


def test_the_last_value_and_steps_that_are_no_decimals():
    assert repr(Real(0, 1, step=0.3)) == "Real(0.0, 0.9, step=0.3)"
    assert values_of(Real(0, 1, step=1 / 3)) == [0, 1 / 3, 2 / 3, 1]
    assert values_of(Real(0, math.pi, step=math.pi / 3)) == pytest.approx(np.arange(4) * np.pi / 3)
    assert values_of(Real(np.float32(0.1), 0.2, step=np.float32(0.05))) == [0.1, 0.15, 0.2]
    assert Space([Real(0, 9, step=3)], integrality=[1]).variables == [Integer(0, 9, step=3)]


@pytest.mark.parametrize("step", [0, -1, math.nan, math.inf, 1e-300, "0.1", True])
def test_a_bad_step_is_refused(step):
    with pytest.raises((TypeError, ValueError), match="step"):
        Real(0, 1, step=step)


def test_a_search_on_a_grid_with_a_constraint_and_a_checkpoint(tmp_path):
    def fun(p):
        return (p["a"] - 0.17) ** 2 + (p["b"] - 0.9) ** 2

    space, path = dict.fromkeys("ab", Real(0, 1, step=0.05)), tmp_path / "run.jsonl"
    options = {"constraints": LinearConstraint([1, 1], ub=0.92), "checkpoint": path, "rng": 0}
    result = minimize(fun, space, maxfev=30, **options)
    assert result.x == load(path).x == {"a": 0.1, "b": 0.8}
    with pytest.raises(ValueError, match="another space"):
        minimize(fun, dict.fromkeys("ab", Real(0, 1, step=0.1)), **options)


def test_a_computed_value_is_taken_for_the_grids():
    optimizer = Optimizer([Real(0, 1, step=0.05)])
    optimizer.tell([3 * 0.05], 1)
    assert optimizer.result().x == 0.15
    with pytest.raises(ValueError, match="not a value"):
        optimizer.tell([0.16], 1)


@pytest.mark.parametrize("kind", [Decimal, Fraction, np.array, Foreign])
def test_bounds_as_libraries_give_them(kind):
    bounds = [(kind(1), kind(2)), Integer(kind(1), kind(5), step=kind(2)), Real(1, 2, step=kind(1))]
    assert Space(bounds).variables == [Real(1, 2), Integer(1, 5, step=2), Real(1, 2, step=1)]


@pytest.mark.parametrize(
    "returned",
    [
        Foreign(2),
        Foreign([[2.0]]),
        Decimal(2),
        array.array("d", [2]),
        range(2, 3),
        [Decimal(2)],
        memoryview(np.array([2.0])),
    ],
)
def test_anything_that_numpy_reads_as_one_number_is_a_value(returned):
    assert minimize(lambda x: returned, [(0, 1)], maxfev=1).fun == 2


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (object(), "This object is not"),
        ({2}, "This set is not"),
        (2j, "This complex is not"),
        ([], "This list is empty"),
        (Foreign([1, 2]), "several values"),
        ((1, [2, 3]), "several values"),
    ],
)
def test_anything_else_is_told_what_it_is(returned, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda x: returned, [(0, 1)], maxfev=1)
