"""Draw points from a region, however small a part of the cube it is.

A roomy region is sampled by rejection and a short finite one from its list. Any other is walked
by hit-and-run with a shrinking bracket (Neal 2003), from points that are spread over it once.
"""

import numpy as np

from skopt_async.space._constraints.feasibility import find_feasible, infeasible
from skopt_async.space._constraints.listing import list_points
from skopt_async.space._constraints.region import Region

TRIAL_DRAWS = 1000  # to measure the region's share of the cube
ROOMY = 0.05  # the share above which rejection costs less than walking
SHORT_LIST = 20_000  # points that are listed up front
LONG_LIST = 2**20  # points that are listed when nothing else finds a point: some seconds
WALKERS = 128  # known points: more cover a region better, and take longer to set up
BASES = 8  # ways of solving the equalities for some of the variables


class Sampler:
    """Finds a region, or raises ValueError, and then draws from it. It never changes after that."""

    def __init__(self, region: Region) -> None:
        self.region, self.encoding = region, region.encoding
        rng = np.random.default_rng(0)  # what is known of a region does not depend on a run's seed
        self.share = 0.0
        self.thin = False  # if nearly every step leaves the region, steps are projected back
        self.listed = self._list(SHORT_LIST)
        if self.encoding.dim:
            draws = self.encoding.snap(rng.random((TRIAL_DRAWS, self.encoding.dim)))
            inside = region.holds(draws).all(axis=1)
            self.share = float(inside.mean())
        if self.share >= ROOMY:
            region.remember(draws[inside][:WALKERS])
            return
        if self.listed is None:
            found = np.vstack([draws[inside], find_feasible(region, draws[:WALKERS], rng)])
            if len(found):
                self._spread(found, rng)
                return
            self.listed = self._list(LONG_LIST)
        if self.listed is None:
            raise infeasible(proven=False)
        region.remember(rng.permutation(self.listed)[:WALKERS])

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return `n` feasible points."""
        if self.share >= ROOMY:
            found = np.empty((0, self.encoding.dim))
            for _ in range(100):  # bounded, in case a function does not answer alike every time
                if len(found) >= n:
                    return found[:n]
                count = int(min((n - len(found)) / self.share, n) + 1 / self.share)
                draws = self.encoding.snap(rng.random((count, self.encoding.dim)))
                found = np.vstack([found, draws[self.region.holds(draws).all(axis=1)]])
            raise ValueError("constraints must give the same answer whenever a point is repeated.")
        if self.listed is not None:
            return self.listed[rng.integers(len(self.listed), size=n)]
        known = self.region.known
        U = known[rng.integers(len(known), size=n)]
        # A few points are to be evaluated and must be new; many are only candidates.
        for _ in range(int(np.clip(1000 / (n + 1), 3, 12)) if n else 0):
            self._step(U, known, rng)
        return self.region.repair(U, None)

    def _list(self, most: int) -> np.ndarray | None:
        encoded = list_points(self.encoding, self.region.constraints, most)
        if encoded is not None and not len(encoded):
            raise infeasible(proven=True)
        return None if encoded is None else self.encoding.to_unit(encoded)

    def _spread(self, found: np.ndarray, rng: np.random.Generator) -> None:
        """Walk from the first points, which crowd the boundary, until they fill the region."""
        region, dim = self.region, self.encoding.dim
        self._find_axes(rng)
        U = np.resize(found, (max(WALKERS, len(found)), dim))
        region.remember(U.copy())
        for _ in range(3):  # in a corner, nearly every line leads straight out
            means = (U + U[rng.permutation(len(U))] + U.mean(axis=0)) / 3
            means = self.encoding.snap(np.where(self.encoding.categorical, U, means))
            inside = region.holds(means).all(axis=1)
            U[inside] = means[inside]
        for _ in range(6):
            self._step(U, U, rng, searching=True)
        moved = U.copy()
        self._step(moved, U, rng)
        self.thin = bool(np.mean(np.abs(moved - U).max(axis=1) > 1e-4 * region.reach) < 0.3)
        slow = self.thin or region.constraints.functions or self.encoding.levels.any()
        for _ in range(min(10 + 3 * dim, 60) if slow else min(40 + 20 * dim, 1000)):
            self._step(U, U, rng)
        region.remember(U)

    def _find_axes(self, rng: np.random.Generator) -> None:
        """Find the slacks that are linear in the cube, and sparse directions that keep to them."""
        from scipy.linalg import qr

        encoding, constraints = self.encoding, self.region.constraints
        nonlinear = [not encoding.transforms[index].linear for index in encoding.free]
        matrix = constraints.matrix[:, encoding.free]
        flat = np.flatnonzero(~matrix[:, nonlinear].any(axis=1))
        normals = self.region.jacobian(np.full(encoding.dim, 0.5))
        self.walls = flat[~constraints.equal[flat]]
        self.normals = normals[self.walls] * self.region.scales[self.walls, None]
        planes = normals[flat[constraints.equal[flat]]]
        rank = np.linalg.matrix_rank(planes) if planes.any() else 0
        axes = [np.eye(encoding.dim)] if rank in (0, encoding.dim) else []
        for _ in range(0 if axes else BASES):
            weights = rng.random(encoding.dim) / np.maximum(np.abs(planes).max(axis=0), 1e-9)
            basis = qr(planes * weights, mode="r", pivoting=True)[1][:rank]
            directions = np.eye(encoding.dim)
            directions[:, basis] -= np.linalg.lstsq(planes[:, basis], planes, rcond=None)[0].T
            axes.append(np.delete(directions, basis, axis=0))
        self.axes = np.vstack(axes)
        self.axes /= np.abs(self.axes).max(axis=1, keepdims=True)
        self.axes[np.abs(self.axes) < 1e-14] = 0

    def _step(
        self, U: np.ndarray, ensemble: np.ndarray, rng: np.random.Generator, searching: bool = False
    ) -> None:
        """Move each point along a random line, in place. `searching` trusts no known extent."""
        region, encoding, n = self.region, self.encoding, len(U)
        axes = self.axes[rng.integers(len(self.axes), size=n)]
        extents = np.where(searching | (encoding.levels > 0), 1, np.ptp(ensemble, axis=0))
        axes = axes * extents[np.abs(axes).argmax(axis=1), None]
        # The gap between two members follows a thin region, whichever way it lies.
        first, second = ensemble[rng.integers(len(ensemble), size=(2, n))]
        gaps = (first - second) * ~encoding.categorical
        lines = np.where((rng.random((n, 1)) < 0.4) & gaps.any(axis=1, keepdims=True), gaps, axes)
        low, high = self._chord(U, lines)
        start = -3 * rng.random(n)
        low, high = np.maximum(low, start), np.minimum(high, start + 3)
        todo = np.arange(n)
        for attempt in range(40 if searching else 5):
            t = low + (high - low) * rng.random(len(todo))
            points = encoding.snap(U[todo] + t[:, None] * lines[todo])
            held = region.holds(points)
            done = np.asarray(held.all(axis=1))
            off = np.flatnonzero(~held[:, region.constraints.equal | self.thin].all(axis=1))
            if len(off) and attempt < 2:
                points[off], done[off] = region.settle(points[off], passes=8)
            U[todo[done]] = points[done]
            low, high = np.where(t < 0, t, low)[~done], np.where(t < 0, high, t)[~done]
            if not len(todo := todo[~done]):
                break

    def _chord(self, U: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each line runs, back and forth, within the cube and the flat walls."""
        rooms, rates = [U, 1 - U], [lines, -lines]
        if not self.thin:
            slacks = self.region.constraints.linear_slacks(self.encoding.relaxed(U))[:, self.walls]
            # An integer rounds back from half a step beyond a wall.
            give = np.where(
                self.encoding.levels > 0, 0.5 / np.maximum(self.encoding.levels, 1), 1e-14
            )
            rooms.append(np.maximum(slacks, 0) + ((lines != 0) * give) @ np.abs(self.normals.T))
            rates.append(lines @ self.normals.T)
        rate = np.hstack(rates)
        ends = -np.hstack(rooms) / rate
        return np.where(rate > 0, ends, -np.inf).max(1), np.where(rate < 0, ends, np.inf).min(1)
