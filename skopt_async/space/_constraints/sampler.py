"""Draw places from a region, however small a part of the cube it is.

A roomy region is sampled by rejection and a short finite one from its list. Any other is walked
by hit-and-run with a shrinking bracket (Neal 2003), from places that are spread over it once.
"""

import numpy as np

from skopt_async.space._constraints.feasibility import find_places, infeasible
from skopt_async.space._constraints.listing import list_rows
from skopt_async.space._constraints.region import Region

TRIAL_DRAWS = 1000  # to measure the region's share of the cube
ROOMY = 0.05  # the share above which rejection costs less than walking
SHORT_LIST = 20_000  # rows that are listed up front
LONG_LIST = 2**20  # rows that are listed when nothing else finds a point: some seconds
WALKERS = 128  # known places: more cover a region better, and take longer to set up
BASES = 8  # ways of solving the equalities for some of the variables


class Sampler:
    """Finds a region, or raises ValueError, and then draws from it. It never changes after that."""

    def __init__(self, region: Region) -> None:
        self.region, self.space = region, region.space
        rng = np.random.default_rng(0)  # what is known of a region does not depend on a run's seed
        self.share = 0.0
        self.thin = False  # if nearly every step leaves the region, steps are projected back
        self.listed = self._list(SHORT_LIST)
        if self.space.dim:
            draws = self.space.snap(rng.random((TRIAL_DRAWS, self.space.dim)))
            inside = region.holds(draws).all(axis=1)
            self.share = float(inside.mean())
        if self.share >= ROOMY:
            region.remember(draws[inside][:WALKERS])
            return
        if self.listed is None:
            found = np.vstack([draws[inside], find_places(region, draws[:WALKERS], rng)])
            if len(found):
                self._spread(found, rng)
                return
            self.listed = self._list(LONG_LIST)
        if self.listed is None:
            raise infeasible(proven=False)
        region.remember(rng.permutation(self.listed)[:WALKERS])

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return `n` feasible places."""
        if self.share >= ROOMY:
            found = np.empty((0, self.space.dim))
            for _ in range(100):  # bounded, in case a function does not answer alike every time
                if len(found) >= n:
                    return found[:n]
                count = int(min((n - len(found)) / self.share, n) + 1 / self.share)
                draws = self.space.snap(rng.random((count, self.space.dim)))
                found = np.vstack([found, draws[self.region.holds(draws).all(axis=1)]])
            raise ValueError("constraints must give the same answer whenever a point is repeated.")
        if self.listed is not None:
            return self.listed[rng.integers(len(self.listed), size=n)]
        known = self.region.known
        U = known[rng.integers(len(known), size=n)]
        # A few points are to be evaluated and must be new; many are only candidates.
        for _ in range(int(np.clip(1000 / (n + 1), 3, 12)) if n else 0):
            self._step(U, known, rng)
        return self.region.sharpen(U)

    def _list(self, most: int) -> np.ndarray | None:
        rows = list_rows(self.space, self.region.constraints, most)
        if rows is not None and not len(rows):
            raise infeasible(proven=True)
        return None if rows is None else self.space._to_unit(rows)

    def _spread(self, found: np.ndarray, rng: np.random.Generator) -> None:
        """Walk from the first places, which crowd the boundary, until they fill the region."""
        region, dim = self.region, self.space.dim
        self._find_axes(rng)
        U = np.resize(found, (max(WALKERS, len(found)), dim))
        region.remember(U.copy())
        for _ in range(3):  # in a corner, nearly every line leads straight out
            means = (U + U[rng.permutation(len(U))] + U.mean(axis=0)) / 3
            means = self.space.snap(np.where(self.space.categorical, U, means))
            inside = region.holds(means).all(axis=1)
            U[inside] = means[inside]
        for _ in range(6):
            self._step(U, U, rng, searching=True)
        moved = U.copy()
        self._step(moved, U, rng)
        self.thin = bool(np.mean(np.abs(moved - U).max(axis=1) > 1e-4 * region.reach) < 0.3)
        slow = self.thin or region.constraints.functions or self.space.levels.any()
        for _ in range(min(10 + 3 * dim, 60) if slow else min(40 + 20 * dim, 1000)):
            self._step(U, U, rng)
        region.remember(U)

    def _find_axes(self, rng: np.random.Generator) -> None:
        """Find the slacks that are linear in the cube, and sparse directions that keep to them."""
        from scipy.linalg import qr

        space, constraints = self.space, self.region.constraints
        bent = [axis for axis, each in space._special if getattr(each, "log", True)]
        matrix = constraints.matrix[:, space._free]
        flat = np.flatnonzero(~matrix[:, bent].any(axis=1))
        normals = self.region.jacobian(np.full(space.dim, 0.5))
        self.walls = flat[~constraints.equal[flat]]
        self.normals = normals[self.walls] * self.region.scales[self.walls, None]
        planes = normals[flat[constraints.equal[flat]]]
        rank = np.linalg.matrix_rank(planes) if planes.any() else 0
        axes = [np.eye(space.dim)] if rank in (0, space.dim) else []
        for _ in range(0 if axes else BASES):
            luck = rng.random(space.dim) / np.maximum(np.abs(planes).max(axis=0), 1e-9)
            basis = qr(planes * luck, mode="r", pivoting=True)[1][:rank]
            directions = np.eye(space.dim)
            directions[:, basis] -= np.linalg.lstsq(planes[:, basis], planes, rcond=None)[0].T
            axes.append(np.delete(directions, basis, axis=0))
        self.axes = np.vstack(axes)
        self.axes /= np.abs(self.axes).max(axis=1, keepdims=True)
        self.axes[np.abs(self.axes) < 1e-14] = 0

    def _step(
        self, U: np.ndarray, crowd: np.ndarray, rng: np.random.Generator, searching: bool = False
    ) -> None:
        """Move each place along a random line, in place. `searching` trusts no known extent."""
        region, space, n = self.region, self.space, len(U)
        axes = self.axes[rng.integers(len(self.axes), size=n)]
        extents = np.where(searching | (space.levels > 0), 1, np.ptp(crowd, axis=0))
        axes = axes * extents[np.abs(axes).argmax(axis=1), None]
        # The gap between two members follows a thin region, whichever way it lies.
        first, second = crowd[rng.integers(len(crowd), size=(2, n))]
        gaps = (first - second) * ~space.categorical
        lines = np.where((rng.random((n, 1)) < 0.4) & gaps.any(axis=1, keepdims=True), gaps, axes)
        low, high = self._chord(U, lines)
        start = -3 * rng.random(n)
        low, high = np.maximum(low, start), np.minimum(high, start + 3)
        todo = np.arange(n)
        for attempt in range(40 if searching else 5):
            t = low + (high - low) * rng.random(len(todo))
            places = space.snap(U[todo] + t[:, None] * lines[todo])
            held = region.holds(places)
            done = np.asarray(held.all(axis=1))
            off = np.flatnonzero(~held[:, region.constraints.equal | self.thin].all(axis=1))
            if len(off) and attempt < 2:
                places[off], done[off] = region.settle(places[off], passes=8)
            U[todo[done]] = places[done]
            low, high = np.where(t < 0, t, low)[~done], np.where(t < 0, high, t)[~done]
            if not len(todo := todo[~done]):
                break

    def _chord(self, U: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each line runs, back and forth, within the cube and the flat walls."""
        rooms, rates = [U, 1 - U], [lines, -lines]
        if not self.thin:
            slacks = self.region.constraints.linear_slacks(self.space._relaxed(U))[:, self.walls]
            # An integer rounds back from half a step beyond a wall.
            give = np.where(self.space.levels > 0, 0.5 / np.maximum(self.space.levels, 1), 1e-14)
            rooms.append(np.maximum(slacks, 0) + ((lines != 0) * give) @ np.abs(self.normals.T))
            rates.append(lines @ self.normals.T)
        rate = np.hstack(rates)
        ends = -np.hstack(rooms) / rate
        return np.where(rate > 0, ends, -np.inf).max(1), np.where(rate < 0, ends, np.inf).min(1)
