import numpy as np
import pytest
from numpy.testing import assert_allclose

from skopt_async.acquisition import weighted_distance_merit


@pytest.mark.parametrize("size", [1, 1e-200, 1.7e308])
def test_the_formula_at_any_scale(size):
    merit = weighted_distance_merit(size * np.array([-1, 0, 1]), [0.1, 0.5, 0.3], 0.8)
    assert_allclose(merit, [0.2, 0.4, 0.9])


def test_a_constant_criterion_leaves_the_choice_to_the_other():
    assert weighted_distance_merit([2, 2, 2], [0.1, 0.5, 0.3], 0.95).argmin() == 1
    assert weighted_distance_merit([3, 2, 1], [np.inf] * 3, 0.3).argmin() == 2


def test_bad_arguments():
    with pytest.raises(ValueError, match="weight"):
        weighted_distance_merit([1], [1], 1.5)
    with pytest.raises(ValueError, match="one shape"):
        weighted_distance_merit([1, 2], [1], 0.5)
