"""The part of the cube that meets the cheap constraints, and how to get into it."""

import numpy as np

from skopt_async.space._constraints.projection import RIDGE, project_whole
from skopt_async.space._constraints.slacks import EPS, ROUNDING, Constraints

FEW_CALLS = 400  # of a function, that exact gradients may cost per pass; beyond it they are guessed
PASSES = 40, 8  # of Newton's method, with exact and with guessed gradients
MAX_IDLE_PASSES = 5  # without progress, as at a jump; larger gives a point up later, and is slower
PROGRESS = 0.99  # of a point's least violation so far; larger counts smaller falls as progress
OVERSHOOT = 0.01  # of a violation: a curved boundary is crossed sooner, but hugged less closely
RETREATS = 1, 1 / 2, 1 / 8, 1 / 64, 1 / 4096  # shares of the way from the anchor, tried in turn
BLUR = 1e-11  # a region no wider than this is one point
CURVED_MARGIN = 1e-13  # in the cube; it covers the rounding of terms that a gradient does not show
NUDGES = 2, 16, 256  # margins to aim at, in turn, since the cube may not resolve the first
MAX_CELLS = 2_000_000  # numbers in one array of gradients; more points go in several chunks


class Region:
    """Constraints seen from the cube. Feasibility is always judged on the decoded point.

    Attributes
    ----------
    known : ndarray of shape (k, dim)
        Feasible points spread over the region, set once by `remember`.
    tolerance : ndarray of shape (m,)
        How closely the points made here meet each slack.
    """

    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.encoding = constraints, constraints.encoding
        self.tolerance = constraints.aim if self.encoding.size == np.inf else constraints.tolerance
        self.known = np.empty((0, self.encoding.dim))
        self._real = np.array([not each.levels for each in self.encoding.transforms])
        spans = np.linalg.norm(
            constraints.matrix * (self.encoding.high - self.encoding.low), axis=1
        )
        self.scales = np.r_[np.where(spans > 0, spans, 1), constraints.spread]

    def remember(self, points: np.ndarray) -> None:
        """Keep feasible points, and take the slacks' scales from the gradients there."""
        if self.encoding.size == np.inf and np.ptp(points, axis=0).max() <= BLUR:
            points = points[:1]
        self.known = points
        self.reach = float(np.linalg.norm(np.ptp(points, axis=0)))
        self._known_gradients = np.vstack(
            [self._gradients_at(chunk) for chunk in self._chunks(points)]
        )
        encoded = self.encoding.from_unit(points)
        slopes = self.encoding.slopes(encoded)
        steepness = np.median(np.linalg.norm(self._known_gradients * slopes[:, None], axis=2), 0)
        usable = (steepness > 0) & np.isfinite(steepness)
        self.scales[self.constraints.n_linear :][usable] = steepness[usable]
        self._steepest = np.abs(self._known_gradients).max(axis=0)
        widest = self._margins(encoded, self._known_gradients).max(axis=0)
        # An inequality that is tight at every known point leaves no room for a margin.
        self._roomy = (self.constraints.slacks(encoded) > NUDGES[-1] * widest).any(axis=0)

    def holds(self, U: np.ndarray) -> np.ndarray:
        """Say which slacks hold at each point, shape (n, m)."""
        encoded = self.encoding.from_unit(U)
        return self.constraints.met(encoded, self.constraints.slacks(encoded), self.tolerance)

    def slack(self, u: np.ndarray) -> np.ndarray:
        """Return the scaled slacks at a point, interpolated between the values of integers."""
        encoding, constraints = self.encoding, self.constraints
        point, relaxed = encoding.from_unit(u[None]), encoding.relaxed(u[None])
        slacks = constraints.nonlinear_slacks(point)
        shift = (relaxed - point)[0]
        between = np.flatnonzero(np.abs(shift) > 1e-9 * encoding.steps)
        if len(between) and constraints.functions:
            neighbours = np.repeat(point, len(between), axis=0)
            diagonal = np.arange(len(between)), between
            neighbours[diagonal] += np.sign(shift[between]) * encoding.steps[between]
            rises = constraints.nonlinear_slacks(encoding.nearest(neighbours)) - slacks
            rises[~np.isfinite(rises)] = 0
            slacks = slacks + np.abs(shift[between] / encoding.steps[between]) @ rises
        scaled = np.r_[constraints.linear_slacks(relaxed)[0], slacks[0]] / self.scales
        return np.nan_to_num(scaled, nan=-1.0, posinf=1.0, neginf=-1.0)

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """Return the derivative of `slack`, shape (m, dim)."""
        encoding = self.encoding
        gradients = np.vstack([self.constraints.matrix, self._gradients_at(u[None])[0]])
        slopes = encoding.slopes(encoding.relaxed(u[None]))
        return (gradients * slopes)[:, encoding.free] / self.scales[:, None]

    def repair(self, U: np.ndarray, anchor: np.ndarray | None) -> np.ndarray:
        """Move snapped points into the region, in place, and just off its boundary."""
        encoding, constraints = self.encoding, self.constraints
        encoded = encoding.from_unit(U)
        slacks = constraints.slacks(encoded)
        todo = np.flatnonzero(~constraints.met(encoded, slacks, self.tolerance).all(axis=1))
        if len(todo):
            self._bring_in(U, todo, anchor)
            encoded[todo] = encoding.from_unit(U[todo])
            slacks[todo] = constraints.slacks(encoded[todo])
        # Gradients cost calls, so the steepest known ones tell which points need a closer look.
        margins = self._margins(encoded, self._steepest[None]) * self._roomy
        close = (slacks < margins) & ~constraints.equal
        if len(todo := np.flatnonzero(close.any(axis=1))) and encoding.size == np.inf:
            exact = self._is_few(len(todo))
            U[todo] = np.vstack([self._nudge(each, exact) for each in self._chunks(U[todo])])
        if not self.reach:  # the region is one point, which rounding would make seem several
            U[(np.abs(U - self.known[0]) <= BLUR).all(axis=1)] = self.known[0]
        return U

    def _bring_in(self, U: np.ndarray, todo: np.ndarray, anchor: np.ndarray | None) -> None:
        """Settle some points; move those that will not settle towards the anchor, and retry."""
        if anchor is None or not self.constraints.allow(self.encoding.from_unit(anchor[None]))[0]:
            anchor, homes = None, self.known[_nearest(U[todo], self.known)]
        else:
            homes = np.tile(anchor, (len(todo), 1))
        ways = U[todo] - homes
        U[todo] = homes
        # From far outside a small region, guessed gradients lead nowhere.
        cut = np.minimum((self.reach or 1) / np.linalg.norm(ways, axis=1, keepdims=True), 1)
        for share in RETREATS:
            whole_way = share == 1 and self._is_few(len(todo))
            starts = U[todo] + ways * (1 if whole_way else share * cut)
            if share < RETREATS[1]:  # nothing lies between two choices
                starts = np.where(self.encoding.categorical, U[todo], starts)
            else:
                starts = np.where(self.encoding.categorical, U[todo] + ways, starts)
            points, done = self.settle(self.encoding.snap(starts), anchor)
            U[todo[done]] = points[done]
            todo, ways, cut = todo[~done], ways[~done], cut[~done]
            if not len(todo):
                break

    def _nudge(self, U: np.ndarray, exact: bool) -> np.ndarray:
        """Move feasible points so far inside each inequality that no order of summing breaks it.

        Only real variables move. A point for which they leave no room stays as it is.
        """
        encoding, constraints = self.encoding, self.constraints
        encoded = encoding.from_unit(U)
        slacks = constraints.slacks(encoded)
        curved = slacks[:, constraints.n_linear :]
        gradients = (
            constraints.gradients(encoded, curved) if exact else self._guess_gradients(U, None)
        )
        margins = self._margins(encoded, gradients) * self._roomy

        def shortfall(slacks: np.ndarray, margins: np.ndarray) -> np.ndarray:
            return (((slacks < margins) + 2 * (slacks < 0)) * ~constraints.equal).sum(axis=1)

        least, slopes = shortfall(slacks, margins), encoding.slopes(encoded) * self._real
        rng = np.random.default_rng(0)
        for factor in NUDGES:
            if not len(todo := np.flatnonzero(least)):
                break
            # A step shorter than the spacing of unit points is lost.
            spacing = self._weigh(gradients[todo], EPS * slopes[todo])
            aims = factor * (margins[todo] + spacing) * self._roomy
            step = self._step(encoded[todo], slacks[todo], aims, gradients[todo], slopes[todo], rng)
            moved = encoding.from_unit(points := encoding.to_unit(step))
            after = constraints.slacks(moved)
            left = shortfall(after, margins[todo])
            better = constraints.met(moved, after, self.tolerance).all(1) & (left < least[todo])
            U[todo[better]], least[todo[better]] = points[better], left[better]
        return U

    def _margins(self, encoded: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Bound the rounding error of each slack, shape (n, m); 0 if no real variable moves it."""
        terms = self._weigh(gradients, self.constraints.weighed(encoded))
        rates = self._weigh(gradients, self.encoding.slopes(encoded) * self._real)
        # A sum of d terms errs by at most d eps / 2 of their magnitudes (Higham 2002, 4.2).
        margins = (ROUNDING + encoded.shape[1] * EPS) * terms
        curved = slice(self.constraints.n_linear, None)
        margins[:, curved] += CURVED_MARGIN * rates[:, curved]
        return np.where(rates > 0, margins, 0.0)

    def _weigh(self, gradients: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the most that each slack changes if the variables change by `sizes`."""
        curved = (np.abs(gradients) @ np.abs(sizes)[:, :, None])[:, :, 0]
        return np.hstack([np.abs(sizes) @ np.abs(self.constraints.matrix.T), curved])

    def settle(
        self, U: np.ndarray, anchor: np.ndarray | None = None, passes: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move snapped points on to the region; return them, and which of them arrived."""
        exact = self._is_few(len(U)) or not len(self.known)
        passes = passes or PASSES[not exact]
        results = [self._newton(chunk, anchor, exact, passes) for chunk in self._chunks(U)]
        points, done = zip(*results, strict=True)
        return np.vstack(points), np.concatenate(done)

    def _chunks(self, U: np.ndarray) -> list[np.ndarray]:
        cells = U.size * (len(self.scales) + self.encoding.dim * bool(self.constraints.functions))
        return np.array_split(U, min(len(U), cells // MAX_CELLS + 1) or 1)

    def _is_few(self, n: int) -> bool:
        return not self.constraints.functions or n * self.encoding.dim <= max(
            FEW_CALLS, self.encoding.dim
        )

    def _newton(
        self, U: np.ndarray, anchor: np.ndarray | None, exact: bool, passes: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Project on to the linearized constraints, again and again."""
        encoding, constraints = self.encoding, self.constraints
        curved = slice(constraints.n_linear, None)
        rng = np.random.default_rng(0)  # only breaks ties, and alike in every call
        U, done, todo = U.copy(), np.zeros(len(U), dtype=bool), np.arange(len(U))
        encoded = encoding.from_unit(U)
        slacks = constraints.slacks(encoded)
        gradients = np.empty((len(U), 0, 0)) if exact else self._guess_gradients(U, anchor)
        moved = np.ones(len(U), dtype=bool)
        least = np.full(len(U), np.inf)
        idle_passes = np.zeros(len(U), dtype=int)
        for left in range(passes, -1, -1):
            done[todo] = constraints.met(encoded, slacks, self.tolerance).all(axis=1)
            excess = np.where(constraints.equal, np.abs(slacks), np.maximum(-slacks, 0))
            violation = (excess / self.scales).sum(axis=1)
            fell = violation < PROGRESS * least[todo]
            idle_passes[todo] = np.where(fell, 0, idle_passes[todo] + 1)
            least[todo] = np.fmin(least[todo], violation)
            going = ~done[todo] & moved & (idle_passes[todo] <= MAX_IDLE_PASSES)
            if not left or not going.any():
                break
            todo, encoded, slacks = todo[going], encoded[going], slacks[going]
            gradients = (
                constraints.gradients(encoded, slacks[:, curved]) if exact else gradients[going]
            )
            slopes = encoding.slopes(encoded)
            # Aim a little inside, so that rounding and curvature leave the point inside.
            aims = np.maximum(-slacks, 0)
            aims[:, : constraints.n_linear] *= 10 * RIDGE
            aims[:, : constraints.n_linear] += 2 * constraints.rounding(encoded)
            aims[:, curved] = OVERSHOOT * aims[:, curved] + 1e-14 * self.scales[curved]
            U[todo] = encoding.to_unit(self._step(encoded, slacks, aims, gradients, slopes, rng))
            before, encoded = (encoded, slacks), encoding.from_unit(U[todo])
            slacks = constraints.slacks(encoded)
            moved = (encoded != before[0]).any(axis=1)
            if not exact:
                rises = (slacks - before[1])[:, curved]
                gradients += _broyden(gradients, encoded - before[0], rises, slopes)
        return U, done

    def _step(
        self,
        encoded: np.ndarray,
        slacks: np.ndarray,
        aims: np.ndarray,
        gradients: np.ndarray,
        slopes: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Step towards inequalities of `aims`: straight in the variables, and short in the cube."""
        encoding, constraints = self.encoding, self.constraints
        linear = np.broadcast_to(constraints.matrix, (len(encoded), *constraints.matrix.shape))
        normals = np.concatenate([linear, gradients], axis=1) * slopes[:, None, :]
        targets = np.where(constraints.equal, slacks, slacks - aims)
        undefined = ~np.isfinite(targets)
        targets[undefined], normals[undefined] = 0, 0
        per_unit = np.divide(1, slopes, out=np.zeros_like(slopes), where=slopes > 0)
        low, high = (encoding.low - encoded) * per_unit, (encoding.high - encoded) * per_unit
        steps = project_whole(
            normals / self.scales[:, None],
            targets / self.scales,
            constraints.equal,
            low,
            high,
            encoding.steps * per_unit,
            rng,
        )
        ends = np.where(steps < 0, encoding.low, encoding.high)
        at_end = (steps != 0) & ((steps == low) | (steps == high))
        return encoding.nearest(np.where(at_end, ends, encoded + steps * slopes))

    def _gradients_at(self, U: np.ndarray) -> np.ndarray:
        encoded = self.encoding.from_unit(U)
        return self.constraints.gradients(encoded, self.constraints.nonlinear_slacks(encoded))

    def _guess_gradients(self, U: np.ndarray, anchor: np.ndarray | None) -> np.ndarray:
        """Borrow the gradients of the nearest known point."""
        points, gradients = self.known, self._known_gradients
        if anchor is not None:
            points = np.vstack([points, anchor])
            gradients = np.vstack([gradients, self._gradients_at(anchor[None])])
        return gradients[_nearest(U, points)]


def _broyden(
    gradients: np.ndarray, runs: np.ndarray, rises: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return the least change, as the cube measures it, that makes gradients fit the last step."""
    surprise = rises - np.einsum("nmd,nd->nm", gradients, runs)
    along = np.divide(runs, slopes**2, out=np.zeros_like(runs), where=slopes > 0)
    change = surprise[:, :, None] * (along / (along * runs).sum(axis=1, keepdims=True))[:, None]
    return np.where(np.isfinite(change), change, 0.0)


def _nearest(U: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of `points` to each of `U`."""
    U, points = U - points[0], points - points[0]  # or a tiny region drowns in rounding
    return ((points**2).sum(axis=1) - 2 * U @ points.T).argmin(axis=1)
