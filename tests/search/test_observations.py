"""The table of observations, and its views by fidelity."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skopt_async import Fidelity
from skopt_async._core.evaluation import Status
from skopt_async._core.fidelity import read_fidelities
from skopt_async._core.objectives import Objectives
from skopt_async._core.outcome import Outcome, read_outcome
from skopt_async._search.problem import Problem
from skopt_async._search.proposal import Proposal
from skopt_async._search.store import TrialStore
from skopt_async.space import Space

SPACE = Space([(0, 1)])
TWO_LEVELS = Objectives(fidelities=read_fidelities(Fidelity(levels=["coarse", "fine"])))
ENDINGS = st.sampled_from(["pending", "cancelled", None]) | st.floats(-1, 1)


def add(store, x, ending, level=None):
    trial = store.open(np.array([x]), Proposal(level))
    if ending != "pending":
        cancelled = ending == "cancelled"
        outcome = Outcome(Status.CANCELLED) if cancelled else store.problem.reader(ending)
        store.hold(trial, outcome, np.array([x]), allowed=True)
        assert list(store.release()) == [trial]
    return trial


@given(st.lists(st.tuples(st.sampled_from([0, None]), ENDINGS), max_size=80), st.integers(0, 80))
def test_a_view_is_the_table_of_its_fidelity_alone_whenever_it_is_made(trials, made_at):
    store = TrialStore(Problem(SPACE, TWO_LEVELS))
    alone = {level: TrialStore(Problem(SPACE)) for level in (0, None)}
    for index, (level, ending) in enumerate(trials):
        if index == made_at:
            store.view(0)
        add(store, index / 100, ending, level)
        add(alone[level], index / 100, ending)
    for level, table in alone.items():
        view = store.view(level)
        for column in ("points", "values", "max_violations", "pending_points"):
            assert_array_equal(getattr(view, column), getattr(table, column))
        assert view.asked == table.asked
        assert (view.best and view.best.u[0]) == (table.best and table.best.u[0])
    assert store.best is store.view(None).best


def test_a_point_is_tried_at_each_fidelity_by_itself():
    store = TrialStore(Problem(SPACE, TWO_LEVELS))
    cheap = add(store, 0.5, 1.0, level=0)
    assert store.view(0).find(np.array([0.5])) is cheap
    assert store.find(np.array([0.5])) is None


def test_an_excluded_trial_leaves_the_ranking_of_every_view():
    store = TrialStore(Problem(SPACE, TWO_LEVELS))
    first, second = add(store, 0.1, 1.0), add(store, 0.2, 2.0)
    view = store.view(None)
    store.exclude([first])
    assert store.best is view.best is second


def test_it_holds_every_objective_in_the_sign_of_the_search():
    store = TrialStore(Problem(SPACE, Objectives(maximize=(False, True))))
    for x, values in enumerate([(1, 1), None, (2, 3), (2, 2)]):
        add(store, x / 10, values)
    assert_array_equal(store.objective_values, [[1, -1], [np.nan] * 2, [2, -3], [2, -2]])
    assert store.front.members == [0, 2]


def test_results_without_violations_have_none_in_the_table():
    store = TrialStore(Problem(SPACE))
    for x, result in enumerate([1.0, read_outcome({"fun": 0, "violation": [2, -1]}), 3.0]):
        add(store, x / 10, result)
    assert_array_equal(store.violations, [[np.nan] * 2, [2, -1], [np.nan] * 2])
    assert_array_equal(store.max_violations, [0, 2, 0])
