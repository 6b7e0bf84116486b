"""The Sobol' sequence."""

import numpy as np
from scipy.stats import qmc

from skopt_async.designs._design import Design


class Sobol(Design):
    """The start of a scrambled Sobol' sequence, most even when `n_points` is a power of two.

    Parameters
    ----------
    n_points : int, optional
        By default ``max(2 (d + 1), d + 1 + n_workers)`` for d variables.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    def draw(self, n: int) -> np.ndarray:
        """Scramble the sequence anew."""
        sequence = qmc.Sobol(self.space_.dim, rng=int(self.rng_.integers(2**63)))
        return sequence.random_base2((n - 1).bit_length())[:n]
