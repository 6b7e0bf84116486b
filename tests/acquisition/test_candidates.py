import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skopt_async import Categorical, Integer
from skopt_async.space import Space
from skopt_async.strategies._common.candidates import perturb

KINDS = [
    Integer(0, 1),
    Integer(0, 9),
    Integer(0, 10**6),
    Integer(1, 50, log=True),
    Integer(1, 10**9, log=True),
    Categorical(list("abc")),
    (0, 1),
]


def draw(space, centre, sigma, probability=1.0, n=4000):
    return perturb(space, centre, sigma, probability, n, np.random.default_rng(0))


@pytest.mark.parametrize("kind", KINDS, ids=repr)
@given(coordinate=st.sampled_from([0, 0.03, 0.4, 1]), sigma=st.sampled_from([0.003, 0.2, 0.8]))
def test_every_candidate_is_another_valid_point(kind, coordinate, sigma):
    space = Space([kind])
    centre = space.snap(np.array([float(coordinate)]))
    U = draw(space, centre, sigma, probability=0.1, n=200)
    assert (centre != U).all()
    assert np.array_equal(space.snap(U), U)


def test_steps_have_the_radius_and_the_probability_asked_for():
    steps = draw(Space([(0, 1)] * 20), np.full(20, 0.5), 0.05, probability=0.3) - 0.5
    assert np.mean(steps != 0) == pytest.approx(0.3, abs=0.01)
    assert steps[steps != 0].std() == pytest.approx(0.05, rel=0.03)


def test_choices_have_no_order():
    space = Space([Categorical(list("abcde"))])
    _, counts = np.unique(draw(space, space.encode(["a"]), 0.003), return_counts=True)
    assert counts == pytest.approx([1000] * 4, rel=0.1)


def test_some_candidates_keep_all_the_choices():
    space = Space([(0, 1)] + [Categorical(list("abc"))] * 12)
    centre = space.snap(np.full(13, 0.5))
    assert np.mean((draw(space, centre, 0.1)[:, 1:] == centre[1:]).all(axis=1)) > 0.05
