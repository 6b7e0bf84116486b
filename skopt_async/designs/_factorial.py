"""The two-level full factorial design."""

from typing import Any

import numpy as np

from skopt_async.designs._design import Design, distinct

MAX_VARIABLES = 15


class TwoFactorial(Design):
    """The ``2^d`` corners of the box, for at most 15 variables.

    A choice takes its first and last values. A corner outside the cheap constraints is moved
    inside them.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        Seeds the order of the corners, so that a budget which ends early favours no side.
    """

    def __init__(self, random_state: Any = None) -> None:
        self.random_state = random_state

    def draw(self, n: int) -> np.ndarray:
        """Take `n` of the corners."""
        numbers = self.rng_.permutation(self.n_points_)[:n]
        return ((numbers[:, None] >> np.arange(self.space_.dim)) & 1).astype(float)

    def _size(self) -> int:
        if (dim := self.space_.dim) > MAX_VARIABLES:
            raise ValueError(
                f"TwoFactorial takes at most {MAX_VARIABLES} variables; got {dim}, which would "
                f"need 2**{dim} evaluations. Use SymmetricLatinHypercube or Sobol."
            )
        return 2**dim

    def _generate(self, n: int) -> np.ndarray:
        return distinct(self.space_.repair(self.draw(n)))
