import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from skopt_async.strategies import SOP
from skopt_async.strategies._rbf.sop import pareto_order


@given(st.lists(st.integers(0, 5), min_size=1, max_size=12))
def test_pareto_order_peels_fronts(gaps):
    left, expected = list(range(len(gaps))), []
    while left:
        expected += [i for i in left if not any(j < i and gaps[j] >= gaps[i] for j in left)]
        left = [i for i in left if i not in expected]
    assert pareto_order(np.arange(len(gaps)), np.array(gaps, dtype=float)) == expected


def told(n_workers):
    strategy = SOP(random_state=0).fit([(0, 1)], n_workers=n_workers)
    strategy.tell([[0.1], [0.15], [0.2], [0.45], [0.5], [0.95]], [1, 0, 2, 3, 5, 4])
    return strategy


def test_centres_are_good_or_lonely_and_apart():
    strategy = told(n_workers=3)
    strategy.ask()
    assert strategy.trials_.points[strategy._select_centres(), 0].tolist() == [0.15, 0.95, 0.45]


def test_a_centre_narrows_and_then_rests_for_five_rounds():
    strategy, radii = told(n_workers=1), []
    for _ in range(10):
        x = strategy.ask()
        (centre,) = strategy.trials_.pending_notes(strategy)
        radii.append(centre.radius if centre is strategy._centres[1] else None)
        strategy.tell(x, None)
    assert radii == [0.2, 0.1, 0.05, 0.025, None, None, None, None, None, 0.2]


def test_a_proposal_that_improves_the_front_keeps_the_radius():
    strategy = told(n_workers=1)
    strategy.tell(strategy.ask(), -1)
    assert strategy._centres[1].radius == 0.2
