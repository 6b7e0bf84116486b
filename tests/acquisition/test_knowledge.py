import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skopt_async.acquisition import log_expected_improvement
from skopt_async.acquisition._knowledge import log_knowledge_gradient

Z = np.linspace(-9, 9, 9001)
# Small whole numbers make lines that are parallel, equal, or meet at one point.
NUMBERS = st.integers(-2, 2).map(float) | st.floats(-3, 3)


@given(st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=8), st.sampled_from([0, 0.5]))
def test_is_the_integral_of_the_lower_envelope(lines, lead):
    means, slopes = np.transpose(lines)
    best = means.min() + lead
    envelope = (means + slopes * Z[:, None]).min(axis=1)
    expected = np.average(best - envelope, weights=stats.norm.pdf(Z))
    found = log_knowledge_gradient(means[None], slopes[None], best)
    assert np.exp(found[0]) == pytest.approx(expected, abs=1e-5)


def test_each_row_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    means, slopes = rng.standard_normal((2, 6, 12))
    best = means.min(axis=1).max()
    gains = best - (means + slopes * rng.standard_normal((40_000, 1, 1))).min(axis=2)
    found = np.exp(log_knowledge_gradient(means, slopes, best))
    assert (np.abs(found - gains.mean(axis=0)) < 4 * stats.sem(gains)).all()


@pytest.mark.filterwarnings("error")
def test_against_a_known_value_it_is_the_expected_improvement_however_hopeless():
    mean, zeros = np.array([-3, 0, 2, 50, 1e6]), np.zeros(5)
    found = log_knowledge_gradient(np.c_[zeros, mean], np.c_[zeros, zeros + 0.7], 0.0)
    assert_allclose(found, log_expected_improvement(mean, 0.7, 0.0))
