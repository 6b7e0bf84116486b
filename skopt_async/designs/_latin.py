"""Latin hypercubes."""

import numpy as np

from skopt_async.designs._design import Design


class LatinHypercube(Design):
    """Each variable takes the middle of each of `n_points` equal intervals once.

    Parameters
    ----------
    n_points : int, optional
        By default ``max(2 (d + 1), d + 1 + n_workers)`` for d variables.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Examples
    --------
    >>> sorted(LatinHypercube(n_points=4).fit([(0, 8)]).ask(4)[:, 0].tolist())
    [1.0, 3.0, 5.0, 7.0]
    """

    def draw(self, n: int) -> np.ndarray:
        """Shuffle the intervals of each variable."""
        cells = np.tile(np.arange(n)[:, None], self.space_.dim)
        return (self.rng_.permuted(cells, axis=0) + 0.5) / n


class SymmetricLatinHypercube(Design):
    """A Latin hypercube whose points i and n + 1 - i mirror each other through the centre.

    It needs twice as many points as variables to span the space.

    Parameters
    ----------
    n_points : int, optional
        By default ``max(2 (d + 1), d + 1 + n_workers)`` for d variables.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    def draw(self, n: int) -> np.ndarray:
        """Draw half the points, and mirror them. An odd one out is the centre."""
        dim = self.space_.dim
        cells = self.rng_.permuted(np.tile(np.arange(n // 2)[:, None], dim), axis=0)
        cells = np.where(self.rng_.random(cells.shape) < 0.5, cells, n - 1 - cells)
        centre = np.full((n % 2, dim), n // 2)
        return (np.concatenate([cells, centre, n - 1 - cells[::-1]]) + 0.5) / n

    def _full_rank(self, n: int) -> int:
        return min(n // 2, self.space_.dim) + 1
