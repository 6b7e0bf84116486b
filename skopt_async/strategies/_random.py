"""Random search."""

from typing import Any

import numpy as np

from skopt_async._search.halving import propose_by_halving
from skopt_async._search.strategy import Strategy


class RandomSearch(Strategy):
    """Uniform random points: the baseline that any method must beat.

    With fidelities they start at a cheap one, and the best are promoted by successive halving.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    _serves: tuple[str, ...] = ("n_objectives", "fidelity")

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._serves = ()  # a subclass may well go by the values

    def propose(self) -> np.ndarray | None:
        """Draw a feasible unit point."""
        return propose_by_halving(self, lambda: self.space_.sample(1, self.rng_)[0])
