import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import Bounds
from scipy.spatial.distance import pdist
from sklearn.svm import SVC

from skopt_async import Categorical, Integer, Real
from skopt_async.space import Space
from skopt_async.space._space import encoding_of, feasible_set_of

ends = st.floats(-1e300, 1e300)
positive = st.floats(1e-300, 1e300)
units = st.floats(0, 1) | st.sampled_from([0.0, 1.0, 1 - 2**-53, 5e-324])
reals = st.one_of(
    st.tuples(ends, ends).map(lambda pair: Real(*sorted(pair))),
    st.tuples(positive, positive).map(lambda pair: Real(*sorted(pair), log=True)),
)
integers = st.builds(
    lambda low, width, step, log: Integer(low, low + width, log=log and low > 0, step=step),
    st.integers(-(10**12), 10**12) | st.integers(1, 9),
    st.integers(0, 10**12) | st.integers(0, 30),
    st.integers(1, 12),
    st.booleans(),
)


@given(st.lists(st.tuples(reals | integers, units), min_size=1, max_size=20))
def test_no_value_passes_a_bound_or_leaves_its_steps(pairs):
    space = Space(dict(enumerate(variable for variable, _ in pairs)))
    x = space.decode([unit for variable, unit in pairs if variable.low < variable.high])
    u = space.encode(x)
    assert ((u >= 0) & (u <= 1)).all()
    again = space.decode(u)
    for index, (variable, _) in enumerate(pairs):
        assert variable.low <= x[index] <= variable.high
        if isinstance(variable, Integer):
            assert type(x[index]) is int
            assert (x[index] - variable.low) % variable.step == 0
            assert again[index] == x[index]
        else:
            size = x[index] if variable.log else max(-variable.low, variable.high)
            assert abs(again[index] - x[index]) <= 1e-12 * size


@given(st.lists(reals | integers, min_size=1, max_size=20))
def test_the_corners_of_the_cube_are_the_bounds(variables):
    space = Space(variables)
    assert space.decode(np.zeros(space.dim)).tolist() == [each.low for each in variables]
    assert space.decode(np.ones(space.dim)).tolist() == [each.high for each in variables]


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (-2, 3)],
        ([0, 1], [-2, 3]),
        np.array([[0, 1], [-2, 3]]),
        pd.DataFrame({"low": [0, -2], "high": [1, 3]}),
        Bounds([0, -2], [1, 3]),
        [Real(0, 1), np.array([-2, 3], dtype=np.float32)],
        list(zip(np.array([0, -2]), np.array([1, 3]), strict=True)),
    ],
)
def test_every_form_of_bounds_reads_alike(bounds):
    x = Space(bounds).decode([0.5, 0.2])
    assert x.dtype == float
    assert x.tolist() == [0.5, -1]


@pytest.mark.parametrize(
    "variable", [Real(0, 1e-12), Real(0, 1e15), Real(1e9, 1e9 + 1), Real(1e9, 1e9 + 1, log=True)]
)
def test_extreme_widths_keep_their_resolution(variable):
    space = Space([variable, (0, 1e15)])
    for unit in np.linspace(0, 1, 11):
        assert space.encode(space.decode([unit, 0.5]))[0] == pytest.approx(unit, abs=1e-6)


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ([], "empty"),
        ({}, "empty"),
        (np.empty((0, 2)), "empty"),
        ([(0, 1), (1, 0)], r"bounds\[1\].*reversed"),
        ([(0, np.inf)], "finite"),
        ([(0, None)], "finite"),
        ([(np.nan, 1)], "NaN"),
        ([(-1e308, 1e308)], "width"),
        ([(0, 10**400)], "finite"),
        (Bounds(), "finite"),
        ((0, 1), "x0="),
        ([(0, 1, 2)], "pair"),
        ({"a": [1, 5]}, r"'a'.*Real\(1, 5\).*Categorical\(\[1, 5\]\)"),
        ({"a": range(0)}, "empty"),
        ({"a": []}, "empty"),
        ({"a": ["x", "y", "x"]}, "twice"),
        ({"a": stats.norm(0, -1)}, "parameters"),
        ({"a": stats.norm([0, 1])}, "one valid"),
        ([(0, 1)] * 1001, "limit is 1000"),
        ({"a": list(range(5000))}, "limited to 1000"),
        ({name: list(range(900)) for name in "abc"}, "limit is 2000"),
        ({"a": range(10**30)}, r"2\*\*53"),
        ({"a": stats.geom(1e-12)}, "Use Integer"),
        ({"a": stats.zipf(1.01)}, "Use Integer"),
    ],
)
def test_bad_bounds_are_refused_with_the_cause(bounds, words):
    with pytest.raises(ValueError, match=words):
        Space(bounds)


@pytest.mark.parametrize(
    "bounds", [None, "ab", [("0", "1")], {"a": (False, True)}, {"a": stats.gamma}]
)
def test_bounds_of_the_wrong_type_are_refused(bounds):
    with pytest.raises(TypeError, match="bounds"):
        Space(bounds)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Real(0, 1, log=True),
        lambda: Integer(0.5, 3),
        lambda: Integer(0, 3, step=0),
        lambda: Categorical("abc"),
        lambda: Categorical({1, 2}),
        lambda: Categorical(3),
        lambda: Categorical(itertools.count()),
    ],
)
def test_bad_variables_are_refused(make):
    with pytest.raises((ValueError, TypeError), match="got"):
        make()


def test_integrality_rounds_inwards():
    space = Space([(-1.5, 2.5), (0, 1), (0.5, 1.5)], integrality=[1, 0, 1])
    assert space.decode([0, 0.25]).tolist() == [-1, 0.25, 1]
    assert space.decode([1, 0.25]).tolist() == [2, 0.25, 1]
    with pytest.raises(ValueError, match="no integer"):
        Space([(0.2, 0.8)], integrality=True)
    with pytest.raises(ValueError, match="each of the 1 variables"):
        Space([(0, 1)], integrality=[True, False])


def test_integers_are_equally_likely_and_a_log_scale_favours_no_decade():
    space = Space([Integer(1, 4), Real(1e-4, 1, log=True), Integer(1, 9999, log=True)])
    X = np.array([space.decode(u) for u in space.sample(2000, np.random.default_rng(0))])
    assert np.bincount(X[:, 0].astype(int))[1:] == pytest.approx(500, rel=0.15)
    assert stats.kstest(np.log10(X[:, 1]), "uniform", (-4, 4)).pvalue > 0.01
    assert 40 < np.median(X[:, 2]) < 130


@pytest.mark.parametrize("named", [False, True])
def test_choices_come_back_as_the_very_objects(named):
    choices = [1, True, 1.0, "1", None, (1, 2), [1, 2], SVC(), np.arange(3), math.nan, {"a": 1}]
    space = Space({0: choices} if named else [Categorical(choices)])
    for choice, row in zip(choices, feasible_set_of(space).all_points, strict=True):
        x = encoding_of(space).point(row)
        assert x[0] is choice
        assert space.decode(space.encode(x))[0] is choice
        assert space.decode(space.encode(pickle.loads(pickle.dumps(x))))[0] is choice
    with pytest.raises(ValueError, match="not one of"):
        space.encode({0: 7} if named else [7])


def test_models_see_all_choices_equally_far_apart():
    for count in (2, 3, 7):
        space = Space([Categorical(range(count))])
        assert pdist(
            space.embed(encoding_of(space).to_unit(feasible_set_of(space).all_points))
        ) == pytest.approx(0.5)


def test_a_dict_reads_its_shorthands():
    space = Space({"r": (0, 2), "i": range(10, 0, -3), "c": ["x", "y"], "f": (5, 5), "k": [None]})
    assert space.decode([0.5, 0, 1]) == {"r": 1.0, "i": 1, "c": "y", "f": 5.0, "k": None}
    assert space.levels.tolist() == [0, 4, 2]


def test_a_finite_space_lists_each_point_once():
    space = Space({"a": range(0, 7, 3), "b": (2, 2), "c": ["x", None], "d": Integer(1, 9, True)})
    listed = [
        tuple(x.values()) for x in encoding_of(space).points(feasible_set_of(space).all_points)
    ]
    assert listed == list(itertools.product([0, 3, 6], [2.0], ["x", None], range(1, 10)))
    assert space.size == len(listed)
    assert feasible_set_of(Space([(1, 1)])).all_points.tolist() == [[1]]
    assert feasible_set_of(Space([Integer(0, 10**6)] * 3)).all_points is None


@pytest.mark.parametrize(
    "frozen",
    [
        stats.norm(3, 2),
        stats.expon(scale=0.1),
        stats.beta(0.5, 2),
        stats.uniform(2, 3),
        stats.loguniform(1e-5, 1),
        stats.loguniform(1, 100, loc=-0.5),
        stats.randint(3, 9),
        stats.poisson(4),
        stats.poisson(1e7),
        stats.binom(200, 0.5),
        stats.geom(0.01),
        stats.dlaplace(0.3),
        stats.rv_discrete(values=([1, 10, 100, 1000], [0.2, 0.0, 0.5, 0.3])),
    ],
)
def test_a_distribution_is_searched_through_its_quantiles(frozen):
    space = Space({"a": frozen})
    for unit in (0.11, 0.41, 0.87):
        x = space.decode([unit])
        assert x["a"] == pytest.approx(frozen.ppf(unit), rel=1e-2)
        assert space.decode(space.encode(x))["a"] == pytest.approx(x["a"], rel=1e-9)
    for unit in (0, 1):
        value = space.decode([unit])["a"]
        assert (frozen.pmf if type(value) is int else frozen.pdf)(value) > 0
        assert (type(value) is int) == hasattr(frozen, "pmf")
    if space.size < math.inf:
        rows = feasible_set_of(space).all_points
        assert np.array_equal(encoding_of(space).from_unit(encoding_of(space).to_unit(rows)), rows)


def test_a_scale_drawn_from_an_exponential_is_never_zero():
    assert Space({"C": stats.expon()}).decode([0])["C"] > 0


def test_one_point_is_told_from_several():
    space = Space([(0, 1), Categorical([(0, 1), (1, 0)])])
    assert encoding_of(space).read_points([0.5, (1, 0)])[1]
    rows, single = encoding_of(space).read_points([[0.5, (1, 0)], [0.2, (0, 1)]])
    assert (rows.tolist(), single) == ([[0.5, 1], [0.2, 0]], False)
    rows, single = encoding_of(Space({"a": (0, 1), "b": (0, 9)})).read_points(
        pd.DataFrame({"b": [7], "a": [1]})
    )
    assert (rows.tolist(), single) == ([[1, 7]], False)
    for bad in ([0.5], [math.nan, (0, 1)], ["0.5", (0, 1)], {"a": 1, "b": 2}):
        with pytest.raises(ValueError, match=r"Variable 0|2 values"):
            encoding_of(space).read_points(bad)
