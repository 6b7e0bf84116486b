"""The budget by itself."""

import math

from hypothesis import given
from hypothesis import strategies as st

from skopt_async import Fidelity
from skopt_async._core.fidelity import read_fidelities
from skopt_async._search.budget import Budget

CHEAP, FULL = 0, None
FIDELITIES = read_fidelities(Fidelity(levels=["coarse", "fine"], cost=[1, 10]))


@given(st.lists(st.tuples(st.integers(0, 4), st.sampled_from([None, 0.1, 0.7, "refund"]))))
def test_each_evaluation_is_charged_once(actions):
    budget, charged = Budget(), {}
    for id, cost in actions:
        if cost == "refund":
            budget.refund(id)
            charged.pop(id, None)
        else:
            budget.charge(id, cost)
            charged[id] = round(10 * (cost or 0))
    assert budget.calls == len(charged)
    assert 10 * budget.cost == sum(charged.values())


def test_the_cost_of_a_full_evaluation_is_reserved():
    budget = Budget(maxcost=12, fidelities=FIDELITIES)
    budget.charge(0, 1)
    assert budget.affords(CHEAP)
    budget.charge(1, 1)
    assert not budget.affords(CHEAP)
    assert budget.affords(FULL)
    budget.charge(2, 10)
    assert not budget.affords(FULL)


def test_the_last_call_is_reserved_but_maxfev_is_not_enforced():
    budget = Budget(maxfev=2, fidelities=FIDELITIES)
    assert budget.affords(CHEAP)
    budget.charge(0, 1)
    assert not budget.affords(CHEAP)
    assert budget.full_evaluations_left == 1
    budget.charge(1, 10)
    assert budget.affords(CHEAP)
    assert budget.full_evaluations_left == math.inf


def test_lowered_limits_drop_the_newest_pending_evaluations():
    for limits, kept in [({"maxfev": 2}, [5]), ({"maxcost": 21.0}, [5, 6]), ({}, [5, 6, 7])]:
        budget = Budget(fidelities=FIDELITIES, **limits)
        for id, cost in {4: 10, 5: 10, 6: 1, 7: 1}.items():
            budget.charge(id, cost)
        assert budget.payable([5, 6, 7]) == kept
