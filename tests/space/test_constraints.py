import itertools
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, approx_fprime, minimize

import skopt_async
from skopt_async import Categorical, Integer, Real, SearchExhausted
from skopt_async.space import Space
from skopt_async.space._space import encoding_of, feasible_set_of
from skopt_async.strategies import FixedPoints, RandomSearch

pytestmark = pytest.mark.filterwarnings("error")
inf = np.inf
SQUARE = [(0, 1), (0, 1)]


def at_least_zero(fun):
    return {"type": "ineq", "fun": fun}


def draw(space, n=300):
    return encoding_of(space).points(
        encoding_of(space).from_unit(space.sample(n, np.random.default_rng(0)))
    )


def produce(space, n=100):
    """Points from every way that a strategy can get one."""
    rng = np.random.default_rng(1)
    anchor = space.sample(1, rng)[0]
    places = [
        space.sample(n, rng),
        space.repair(rng.uniform(-0.2, 1.2, (n, space.dim))),
        space.repair(rng.random((1, space.dim)), rng.random(space.dim)),
        space.repair(anchor + 0.05 * rng.normal(size=(3 * n, space.dim)), anchor),
    ]
    return [space.decode(u) for u in np.vstack(places)]


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 2], ub=1),
        [LinearConstraint(sparse.csr_array([[-1, -2]]), lb=-1)],
        NonlinearConstraint(lambda x: x[0] + 2 * x[1], -inf, 1),
        NonlinearConstraint(lambda x: [x[0] + 2 * x[1], x[0]], [-5, -inf], [1, inf]),
        ({"type": "INEQ", "fun": lambda x, a, b: a - x[0] - b * x[1], "args": (1, 2)},),
        {"type": "ineq", "fun": lambda x, a: np.array([[a - x @ [1, 2]]]), "args": 1, "jac": None},
        [Bounds(0, 1), at_least_zero(lambda x: 1 - x @ [1, 2])],
    ],
)
def test_every_form_means_the_same(constraints):
    space = Space(SQUARE, constraints=constraints)
    assert max(x @ [1, 2] for x in produce(space, 30)) <= 1
    assert draw(space).mean(axis=0) == pytest.approx([1 / 3, 1 / 6], abs=0.04)
    assert space.repair(np.array([[0.6, 0.7]]))[0] == pytest.approx([0.4, 0.3], abs=0.01)


@pytest.mark.parametrize("constraints", [(), [], None, LinearConstraint([1, 1])])
def test_nothing_to_meet_is_no_constraint(constraints):
    space = Space(SQUARE, constraints=constraints)
    assert not space.constrained
    assert [part.shape for part in feasible_set_of(space).slack_jacobian(np.zeros(2))] == [
        (0, 2),
        (0, 2),
    ]


@st.composite
def spaces_with_a_point(draw):
    kinds = [
        Real(0, 1),
        Real(-1e6, 1e6),
        Real(0, 1e-9),
        Real(1e6, 1e6 + 1),
        Real(1e-4, 1e2, log=True),
        Real(3, 3),
        Integer(-5, 5),
        Integer(10, 1000, step=7),
        Integer(1, 500, log=True),
        Categorical([8, 1, 2.5]),
    ]
    variables = draw(st.lists(st.sampled_from(kinds), min_size=2, max_size=5))
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    box = Space(variables)
    return variables, box.decode(rng.random(box.dim)).astype(float), rng


@settings(max_examples=8)
@given(spaces_with_a_point(), st.integers(0, 1), st.sampled_from([1e-6, 0.1]))
def test_linear_constraints_hold_for_any_variables(problem, equalities, room):
    variables, point, rng = problem
    widths = np.array([each.high - each.low or 1 for each in variables])
    A = rng.normal(size=(3, len(point))) / widths * 10.0 ** rng.integers(-6, 7, (3, 1))
    scale = np.abs(A) @ widths
    equal = np.arange(3) < equalities
    low, high = np.where(equal, A @ point, -inf), A @ point + room * scale * ~equal
    X = np.array(produce(Space(variables, constraints=LinearConstraint(A, low, high)), 10), float)
    assert (np.maximum(X @ A.T - high, low - X @ A.T) <= 1e-8 * np.abs(A).max(axis=1)).all()
    assert (np.maximum(X @ A.T - high, low - X @ A.T) <= 1e-7 * scale).all()


@settings(max_examples=4)
@given(spaces_with_a_point(), st.sampled_from([1e-3, 0.3]))
def test_nonlinear_constraints_hold_and_see_only_valid_points(problem, radius):
    variables, point, _ = problem
    widths = np.array([each.high - each.low or 1 for each in variables])
    box = Space(variables)

    def room(x):
        for variable, value in zip(variables, x, strict=True):
            assert isinstance(variable, Categorical) or variable.low <= value <= variable.high
            assert not isinstance(variable, Integer) or (value - variable.low) % variable.step == 0
        return radius**2 - (((x.astype(float) - point) / widths) ** 2).sum()

    space = Space(variables, constraints=at_least_zero(room))
    assert min(room(x) for x in produce(space, 10)) >= -1e-6
    assert np.isfinite(feasible_set_of(space).slack(np.full(box.dim, 0.33))[0]).all()


@pytest.mark.parametrize(
    ("dim", "constraint", "statistic", "law"),
    [
        (10, LinearConstraint(np.ones(10), 1, 1), lambda X: X[:, 3], stats.beta(1, 9)),
        (13, LinearConstraint(np.ones(13), ub=1), lambda X: X.sum(axis=1), stats.beta(13, 1)),
        (13, LinearConstraint(np.diff(np.eye(13), axis=0), 0), lambda X: X[:, 6], stats.beta(7, 7)),
        (2, LinearConstraint([1, -1], 0, 1e-9), lambda X: X[:, 0], stats.uniform()),
        (
            3,
            at_least_zero(lambda x: 6e-4**2 - ((x - 0.3) ** 2).sum()),
            lambda X: np.linalg.norm(X - 0.3, axis=1) / 6e-4,
            stats.beta(3, 1),
        ),
    ],
    ids=["simplex", "corner", "ordered", "slab", "ball"],
)
def test_a_billionth_of_the_box_is_sampled_evenly(dim, constraint, statistic, law):
    X = draw(Space([(0, 1)] * dim, constraints=constraint), 600)
    assert len(np.unique(X, axis=0)) > 580
    assert stats.kstest(statistic(X), law.cdf).statistic < 0.15


@pytest.mark.parametrize(("low", "high"), [(1, 1), (1, 1 + 1e-9)])
def test_a_circle_is_found_all_round(low, high):
    space = Space([(-2, 2)] * 2, constraints=NonlinearConstraint(lambda x: x @ x, low, high))
    X = np.array(produce(space))
    assert (X**2).sum(axis=1) == pytest.approx(1, abs=1e-8)
    assert np.histogram(np.arctan2(*X[:100].T), 4, (-np.pi, np.pi))[0].min() > 8
    assert len(np.unique(X, axis=0)) > 480


def test_three_curved_equalities_are_met():
    def balance(x):
        return [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1]

    space = Space([(-3, 3)] * 5, constraints={"type": "eq", "fun": balance})
    assert np.abs([balance(x) for x in produce(space, 5)]).max() <= 1e-6


def test_repair_is_the_nearest_point_of_a_simplex():
    space = Space([(0, 1)] * 6, constraints=LinearConstraint(np.ones(6), 1, 1))
    U = np.random.default_rng(0).random((200, 6))
    levels = ((np.cumsum(-np.sort(-U), axis=1) - 1) / np.arange(1, 7)).max(axis=1)
    assert space.repair(U) == pytest.approx(np.maximum(U - levels[:, None], 0), abs=1e-10)


def test_repair_leaves_feasible_places_and_its_argument_alone_at_one_call_each():
    calls = []
    space = Space(SQUARE, constraints=at_least_zero(lambda x: calls.append(1) or 0.5 - x @ x))
    U = space.sample(50, np.random.default_rng(0))
    calls.clear()
    assert np.array_equal(space.repair(U), U)
    assert len(calls) == 50
    outside = np.ones((3, 2))
    space.repair(outside)
    assert (outside == 1).all()


def test_a_dict_space_with_every_kind_of_variable():
    bounds = {
        "n": Integer(1, 20),
        "share": (0, 1),
        "kind": ["p", "q", None],
        "fixed": (2, 2),
        "rate": Real(1e-3, 10, log=True),
        "k": stats.poisson(3),
    }

    def room(x):
        assert type(x["n"]) is int
        return {"p": 1, "q": 0.3, None: -1}[x["kind"]] - x["share"]

    total = LinearConstraint([1, 5, 0, 1, 1, 1], 12.5, 12.5)
    X = produce(Space(bounds, constraints=[total, at_least_zero(room)]), 25)
    for x in X:
        assert x["n"] + 5 * x["share"] + 2 + x["rate"] + x["k"] == pytest.approx(12.5, abs=1e-9)
        assert room(x) >= -1e-12
    assert {x["kind"] for x in X} == {"p", "q"}
    assert len({x["n"] for x in X}) > 5


def test_integers_that_sum_to_a_total():
    X = np.array(produce(Space([range(101)] * 8, None, LinearConstraint(np.ones(8), 100, 100))))
    assert (X.sum(axis=1) == 100).all()
    assert np.array_equal(X, np.rint(X))
    assert len(np.unique(X, axis=0)) > 450


def use_up(bounds, constraints):
    search = RandomSearch(random_state=0).fit(bounds, constraints=constraints)
    X = search.ask(500)
    with pytest.raises(SearchExhausted):
        search.ask()
    return sorted(map(tuple, X.tolist()))


@settings(max_examples=6)
@given(st.lists(st.integers(-3, 3), min_size=3, max_size=3), st.integers(-4, 8), st.integers(0, 2))
def test_a_finite_space_is_used_up_exactly(weights, low, width):
    bounds = [Integer(-2, 2), Integer(0, 6, step=3), Categorical([4, 1, 2])]
    tenths = LinearConstraint(np.divide(weights, 10), low / 10, (low + width) / 10)
    constraints = [tenths, at_least_zero(lambda x: 3 - x[0] * x[2])]
    expected = [
        x
        for x in itertools.product(range(-2, 3), (0, 3, 6), (1, 2, 4))
        if low <= np.dot(weights, x) <= low + width and x[0] * x[2] <= 3
    ]
    if expected:
        assert use_up(bounds, constraints) == expected
    else:
        with pytest.raises(ValueError, match="infeasible"):
            Space(bounds, constraints=constraints)


def test_a_few_points_of_a_vast_lattice_are_all_found():
    expected = [x for x in itertools.product(range(4), repeat=6) if sum(x) <= 3]
    assert use_up([Integer(0, 10**4)] * 6, LinearConstraint(np.ones(6), ub=3)) == expected


def test_every_solution_of_an_awkward_equation_is_tried():
    pairs = itertools.product(range(100), repeat=2)
    rests = ((a, b, 9000 - 101 * a - 257 * b) for a, b in pairs)
    expected = [(a, b, rest // 97) for a, b, rest in rests if rest >= 0 and rest % 97 == 0]
    bounds = [Integer(0, 10**5)] * 3
    assert use_up(bounds, LinearConstraint([101, 257, 97], 9000, 9000)) == expected


def test_a_tiny_region_among_coarse_integers_is_found():
    centre = np.array([2, -1, 3, 0, 0.4])
    near = at_least_zero(lambda x: 1e-6 - (((x - centre) / 10) ** 2).sum())
    X = draw(Space([Integer(-5, 5)] * 4 + [(-5, 5)], constraints=near), 50)
    assert np.abs(X - centre).max() == pytest.approx(0.01, rel=0.3)


def test_a_needle_that_no_gradient_leads_to_is_found():
    needle = at_least_zero(lambda x: 0.0 if x[0] == 17 and x[1] == 123 else -1.0)
    assert use_up([Integer(0, 160)] * 2, needle) == [(17, 123)]


@pytest.mark.parametrize(
    ("bounds", "constraint", "point"),
    [
        (SQUARE, LinearConstraint([[1, 1], [1, -1]], [1, 0.2], [1, 0.2]), (0.6, 0.4)),
        (SQUARE, LinearConstraint([1, 1], lb=2), (1, 1)),
        ([(1, 1), (2, 2)], LinearConstraint([1, 1], ub=3), (1, 2)),
    ],
)
def test_a_region_of_one_point_is_tried_once(bounds, constraint, point):
    assert use_up(bounds, constraint) == [pytest.approx(point)]


@pytest.mark.parametrize(
    ("bounds", "constraints"),
    [
        (SQUARE, LinearConstraint([1, 1], lb=2.001)),
        (SQUARE, LinearConstraint([1, 1], 1, 0)),
        (SQUARE, LinearConstraint([0, 0], lb=1)),
        (SQUARE, LinearConstraint([[1, 1], [1, 1]], [1, 1.1], [1, 1.1])),
        ([(0, 1e-12)], LinearConstraint([1], lb=2e-12)),
        ([(1, 1)], at_least_zero(lambda x: -x[0])),
        ([Integer(0, 1000)] * 5, LinearConstraint([2] * 5, 101, 101)),
        (SQUARE, at_least_zero(lambda x: -1e-3 - x @ x)),
        (SQUARE, at_least_zero(lambda x: math.nan)),
        (SQUARE, [LinearConstraint([1, 1], lb=1.5), at_least_zero(lambda x: 1 - x @ x)]),
    ],
)
def test_constraints_that_nothing_satisfies_raise(bounds, constraints):
    with pytest.raises(ValueError, match="infeasible"):
        Space(bounds, constraints=constraints)


@pytest.mark.parametrize(
    ("constraints", "error", "words"),
    [
        (lambda x: x[0], TypeError, "must be a LinearConstraint"),
        ([{"type": "less", "fun": sum}], ValueError, r"constraints\[0\] needs"),
        ({"type": "eq", "func": sum}, ValueError, "needs"),
        ({"type": "eq", "fun": sum, "arg": 1}, ValueError, "needs"),
        ({"type": "eq", "fun": 3}, TypeError, "callable"),
        (LinearConstraint([1, 1, 1], ub=1), ValueError, "each of the 2 variables"),
        (LinearConstraint([1, np.nan], ub=1), ValueError, "finite"),
        (LinearConstraint([1, 1], ub=1), ValueError, "not numbers"),
        (LinearConstraint(np.eye(2)[[0] * 2001], ub=1), ValueError, "limit is 2000"),
        (NonlinearConstraint(lambda x: x[0], [0, 0], 1), ValueError, "lb and ub"),
        (at_least_zero(lambda x: None), TypeError, "must return a number"),
        (at_least_zero(lambda x: x[0] < 0.5), TypeError, "False would count"),
        (at_least_zero(lambda x: [1] * int(1 + 2 * x[0])), ValueError, "as many values"),
        (at_least_zero(lambda x: x[2]), IndexError, "Raised by constraints"),
        (at_least_zero(lambda x: 1 / 0), ValueError, "every point tried: ZeroDivisionError"),
    ],
)
def test_bad_constraints_name_their_fault(constraints, error, words):
    with pytest.raises(error, match=words):
        Space([(0, 1), Categorical(["a", "b"])], constraints=constraints)


@pytest.mark.parametrize("root", [math.sqrt, np.sqrt, lambda value: float(value) ** 0.5])
def test_where_a_function_is_undefined_is_infeasible(root):
    space = Space(SQUARE, constraints=at_least_zero(lambda x: root(x[0] - 0.5) - x[1]))
    assert all(x[0] >= 0.5 + x[1] ** 2 - 1e-12 for x in produce(space))
    assert feasible_set_of(space).slack(np.array([0.1, 0.1]))[0].tolist() == [-1]


def test_a_function_may_be_defined_only_inside_the_linear_constraints():
    constraints = [
        at_least_zero(lambda x: math.sqrt(1 - x.sum()) - 0.2),
        LinearConstraint(np.ones(9), ub=1),
    ]
    assert draw(Space([(0, 1)] * 9, constraints=constraints)).sum(axis=1).max() <= 0.96 + 1e-12


def test_a_function_may_change_its_argument_and_reuse_its_result():
    result = np.empty(2)

    def rude(x):
        result[:] = x - 0.5
        x[:] = 0
        return result

    space = Space(SQUARE, constraints=[at_least_zero(rude), at_least_zero(lambda x: x[0] - 0.7)])
    assert (np.array(produce(space)) >= [0.7 - 1e-12, 0.5 - 1e-12]).all()


def test_tolerances_are_those_promised():
    linear = Space(SQUARE, constraints=LinearConstraint([1, 1], 1, 1))
    curved = Space([(0, 9)], constraints=at_least_zero(lambda x: 1 - x[0]))
    assert [
        feasible_set_of(linear).allows(np.array([0.5, 0.5 + gap])) for gap in (9e-9, 11e-9)
    ] == [True, False]
    assert [feasible_set_of(curved).allows(np.array([1 + gap])) for gap in (9e-7, 11e-7)] == [
        True,
        False,
    ]


def test_the_same_calls_give_the_same_points_even_after_pickling():
    radius = 0.01
    constraint = at_least_zero(lambda x: radius - np.hypot(x[0] - 0.5, x[1] - 0.5 + x[2] / 9))
    state = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    first, second = (Space([*SQUARE, Integer(0, 3)], constraints=constraint) for _ in range(2))
    expected = produce(first, 20)
    for space in (first, second, pickle.loads(pickle.dumps(first))):
        assert np.array_equal(produce(space, 20), expected)
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002


def test_slacks_are_of_order_one_and_match_their_jacobian():
    bounds = [Real(0, 1e6), Real(1e-3, 1, log=True), Real(2, 2), Integer(0, 20)]
    constraints = [
        LinearConstraint([1e3, 1e9, 5, 1e7], ub=1e9),
        NonlinearConstraint(lambda x: 1e-15 * x[0] * x[1] + 1e-11 * x[3], 1e-10, 1e-10),
    ]
    space = Space(bounds, constraints=constraints)
    u = np.array([0.4, 0.8, 0.51])
    for part, jacobian in enumerate(feasible_set_of(space).slack_jacobian(u)):
        estimate = approx_fprime(
            u, lambda u, part=part: feasible_set_of(space).slack(u)[part], 1e-7
        )
        assert jacobian.ravel() == pytest.approx(estimate.ravel(), rel=1e-4)
        assert 0.1 < np.linalg.norm(jacobian) < 10


def test_slacks_lead_a_gradient_solver_to_the_constrained_minimum():
    space = Space([(-2, 2)] * 2, constraints=at_least_zero(lambda x: 1 - x @ x))
    inside = at_least_zero(lambda u: feasible_set_of(space).slack(u)[0]) | {
        "jac": lambda u: feasible_set_of(space).slack_jacobian(u)[0]
    }
    u = minimize(np.sum, [0.5, 0.5], method="SLSQP", bounds=SQUARE, constraints=inside, tol=1e-10).x
    assert space.decode(space.repair(u[None])[0]) == pytest.approx(-(0.5**0.5), abs=1e-5)


def sums(terms):
    """Add in the orders that a user might."""
    return [sum(terms), sum(terms[::-1]), sum(sorted(terms)), math.fsum(terms), np.sum(terms)]


@settings(max_examples=12)
@given(spaces_with_a_point(), st.booleans(), st.booleans())
def test_points_on_the_boundary_move_inside_however_the_terms_are_summed(problem, linear, plane):
    variables, _, rng = problem
    box = Space([Real(-3, 7), Real(0.1, 0.7), *variables])
    u = rng.uniform(0.1, 0.9, box.dim)
    point = box.decode(u).astype(float)
    a, b = rng.normal(size=(2, len(point))) / [v.high - v.low or 1 for v in box.variables]
    limit = a @ point
    constraints = [
        LinearConstraint(a, ub=limit) if linear else at_least_zero(lambda x: limit - a @ x),
        *[LinearConstraint(b, b @ point, b @ point)] * plane,
    ]
    space = Space(box.variables, constraints=constraints)
    near = space.repair(u + 1e-16 * rng.normal(size=(20, box.dim)))
    assert near == pytest.approx(np.tile(box.snap(u), (20, 1)), abs=1e-6)
    for x in [*map(space.decode, near), *produce(space, 5)]:
        assert max(sums(a * x.astype(float))) <= limit


@pytest.mark.parametrize("method", ["auto", "dycors"])
@pytest.mark.parametrize("power", [1, 2])
def test_a_run_that_ends_on_the_boundary_never_crosses_it(method, power):
    ball = NonlinearConstraint(lambda x: x @ x, -inf, 0.7)
    constraint = LinearConstraint(np.ones(3), ub=0.7) if power == 1 else ball
    call = {"constraints": constraint, "x0": [9, 9, 9], "method": method, "maxfev": 40, "rng": 0}
    with pytest.warns(UserWarning, match="moved inside"):
        result = skopt_async.minimize(lambda x: -x @ [1, 2, 3], [(0, 0.6)] * 3, **call)
    assert 0.7 - 1e-2 < max(max(sums(x**power)) for x in result.history.X) <= 0.7


def test_a_start_that_is_clipped_on_to_the_boundary_moves_inside():
    call = {"constraints": LinearConstraint([1, 1], ub=0.3), "x0": [1, 1], "maxfev": 1}
    with pytest.warns(UserWarning, match="moved inside"):
        x = skopt_async.minimize(sum, [(0, 0.1), (0, 0.2)], **call).x
    assert 0.3 - 1e-12 < x.sum() <= 0.3


def test_a_given_point_on_the_boundary_is_evaluated_as_given():
    call = {"constraints": LinearConstraint([1, 1], ub=1), "maxfev": 1}
    for given_point in ({"x0": [0.25, 0.75]}, {"method": FixedPoints([[0.25, 0.75]])}):
        assert skopt_async.minimize(sum, SQUARE, **call, **given_point).x.tolist() == [0.25, 0.75]


def test_where_there_is_no_room_for_a_margin_points_stay_on_the_boundary():
    full = Space([Integer(0, 5), (0, 1)], constraints=LinearConstraint([1, 1], ub=5))
    assert full.decode(full.repair(np.array([[1.0, 0.0]]))[0]).tolist() == [5, 0]
    pinched = LinearConstraint([[1, 1, 0], [-1, -1, 0], [0, 1, 1]], ub=[1, -1, 0.7])
    X = np.array(produce(Space([(0, 1)] * 3, constraints=pinched), 30))
    assert X[:, 0] + X[:, 1] == pytest.approx(1, abs=1e-12)
    assert 0.7 - 1e-9 < (X[:, 1] + X[:, 2]).max() < 0.7


def test_sparse_rows_are_counted_before_they_are_made_dense():
    rows, bounds = sparse.eye_array(10**5, 1000, format="coo"), [(0, 1)] * 1000
    few = [LinearConstraint(rows.tocsr()[:1500], ub=5)] * 100
    tracemalloc.start()
    try:
        for constraints in (LinearConstraint(rows, ub=5), few):
            with pytest.raises(ValueError, match="limit is 2000"):
                Space(bounds, constraints=constraints)
        with pytest.raises(ValueError, match="one column for each"):
            Space(bounds, constraints=LinearConstraint(rows.T, ub=5))
        assert tracemalloc.get_traced_memory()[1] < 100e6  # dense, each takes 800 MB or more
    finally:
        tracemalloc.stop()
