"""The design of the default method."""

import numpy as np

from skopt_async.designs import LatinHypercube

DESIGN_WIDTH = 0.8  # of the box: its faces are seldom where the answer is


class CentredDesign(LatinHypercube):
    """A Latin hypercube that keeps off the faces of the box, and starts a new run at its centre."""

    def _generate(self, n: int) -> np.ndarray:
        space, U = self.space_, super()._generate(n)[::-1]
        if not space.constrained:
            U = np.where(space.levels > 0, U, 0.5 + DESIGN_WIDTH * (U - 0.5))
            if not self.trials_.count:
                U[0] = np.where(space.categorical, U[0], 0.5)
        return U
