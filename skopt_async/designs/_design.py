"""What all designs share: rounding, redrawing, cheap constraints and the end."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist

from skopt_async._search.halving import propose_by_halving
from skopt_async._search.search import SearchExhausted
from skopt_async._search.strategy import Strategy
from skopt_async._utils.checks import check_count, max_points
from skopt_async.space._space import encoding_of, feasible_set_of

DRAWS = 20  # designs compared by their least distance: spread against time
MAX_DRAWS = 100  # ... while even the best has coinciding points or too little rank
MAX_COMPARED = 1000  # points past which one draw is taken, since comparing costs n^2
POOL = 5  # random points per replaced point; many more would crowd the corners
FLAT = 1e-6  # relative extent below which a direction does not count towards the rank


def default_size(dim: int, n_workers: int) -> int:
    """Return a size that leaves enough finished points for a model when the last one starts."""
    return max(2 * (dim + 1), dim + 1 + n_workers)


def affine_rank(U: np.ndarray) -> int:
    """Return the rank of ``[1 U]``."""
    if not U.size:
        return min(len(U), 1)
    extents = np.linalg.svd(U - U[0], compute_uv=False)
    return 1 + int((extents > FLAT * extents[0]).sum())


class Design(Strategy):
    """Base class of designs. A subclass overrides `draw`.

    Of several draws, rounded to the variables' values, the best spread is kept. Points that
    coincide or break a cheap constraint are replaced by feasible ones far from the rest. A finite
    space with fewer points than the design is listed whole.

    With fidelities, unless the budget pays for all the points in full, they start at a cheap one
    and the best are promoted by successive halving.

    Parameters
    ----------
    n_points : int, optional
        By default ``max(2 (d + 1), d + 1 + n_workers)`` for d variables. At most a million, and
        at most 25 million / d.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Attributes
    ----------
    n_points_ : int
        The size in use.
    """

    _serves = ("n_objectives", "fidelity")

    def __init__(self, n_points: int | None = None, random_state: Any = None) -> None:
        self.n_points = n_points
        self.random_state = random_state

    def draw(self, n: int) -> np.ndarray:
        """Draw one design on the unit cube, with `rng_`.

        Parameters
        ----------
        n : int

        Returns
        -------
        ndarray of shape (n, dim)
        """
        raise NotImplementedError(f"{type(self).__name__} must define draw(n).")

    def setup(self) -> None:
        """Check the size."""
        self.n_points_ = self._size()
        self._queue = DesignQueue(self)

    def propose(self) -> np.ndarray:
        """Hand out the next point that has not been tried."""
        u = propose_by_halving(self, lambda: self._queue.pop(self.n_points_), self.n_points_)
        if u is None:
            raise SearchExhausted("The design is exhausted: all its points have been handed out.")
        return u

    def _size(self) -> int:
        if self.n_points is None:
            return default_size(self.space_.dim, self.n_workers_)
        return check_count("n_points", self.n_points, most=max_points(self.space_.dim))

    def _full_rank(self, n: int) -> int:
        """Return the rank of ``[1 U]`` that a draw of `n` points can have."""
        return min(n, self.space_.dim + 1)

    def _generate(self, n: int) -> np.ndarray:
        """Return `n` distinct feasible points, or fewer if the space has no more."""
        space = self.space_
        if space.size <= n and (listed := feasible_set_of(space).all_points) is not None:
            return encoding_of(space).to_unit(self.rng_.permutation(listed))
        U = self._best_draw(n)
        if space.constrained:  # moving points inside would pile them up on the boundary
            U = U[np.abs(space.repair(U) - U).max(axis=1) < 1e-12]
        return self._top_up(distinct(U), n)

    def _best_draw(self, n: int) -> np.ndarray:
        space = self.space_
        if not 1 < n <= MAX_COMPARED:
            return space.snap(self.draw(n))
        best = (False, 0, -1.0)
        for count in range(1, MAX_DRAWS + 1):
            U = space.snap(self.draw(n))
            least = float(pdist(space.embed(U)).min())
            if (quality := (least > 0, affine_rank(U), least)) > best:
                best, chosen = quality, U
            if count >= DRAWS and best[0] and best[1] >= self._full_rank(n):
                break
        return chosen

    def _top_up(self, U: np.ndarray, n: int) -> np.ndarray:
        """Add feasible points, each far from all before it, until there are `n`."""
        space = self.space_
        if len(U) == n:
            return U
        pool = space.sample(POOL * (n - len(U)), self.rng_)
        if space.size <= POOL * n and (listed := feasible_set_of(space).all_points) is not None:
            pool = encoding_of(space).to_unit(self.rng_.permutation(listed))
        if n > MAX_COMPARED:
            return distinct(np.concatenate([U, pool]))[:n]
        features, points = space.embed(pool), list(U)
        gaps = cdist(features, space.embed(U)).min(axis=1, initial=np.inf)
        while len(points) < n and gaps.max() > 0:
            index = int(gaps.argmax())
            points.append(pool[index])
            gaps = np.minimum(gaps, cdist(features, features[[index]])[:, 0])
        return np.array(points)


class DesignQueue:
    """Hands out the points of one design, which is drawn when the first is wanted."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._left: list[np.ndarray] | None = None

    @property
    def empty(self) -> bool:
        return self._left == []

    def pop(self, missing: int) -> np.ndarray | None:
        """Return the next untried point, or None. Known results may leave only a few `missing`."""
        if self._left is None:
            self._left = list(self._design._generate(missing)[::-1]) if missing > 0 else []
        del self._left[: max(len(self._left) - missing, 0)]
        while self._left:
            if self._design.trials_.find(u := self._left.pop()) is None:
                self._design.trials_.proposal.proposed_by = "design"
                return u
        return None


def distinct(U: np.ndarray) -> np.ndarray:
    """Return the first of each set of equal rows, in their order."""
    return U[np.sort(np.unique(U, axis=0, return_index=True)[1])]
