"""The trust-region search that takes Newton steps, on a model of more than the values."""

import math
from typing import Any, NamedTuple

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.space._space import feasible_set_of
from skopt_async.strategies._auto.acquisition import PredictedGain
from skopt_async.strategies._auto.candidates import RETREATS, ranked
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.newton_step import SecondOrderModel, minimize_in_ball
from skopt_async.strategies._auto.subproblem import TrustRegion
from skopt_async.strategies._auto.trust_region import MIN_RADIUS, TrustRegionSearch
from skopt_async.surrogates._gp.kernels import squared_lengths

FIRST_RADIUS, MAX_RADIUS = 0.07, 0.5  # per root of the dimension
VAST = 100.0  # times the size of a variable: bounds so far apart say nothing of its scale
POOR, GOOD, EXACT = 0.1, 0.7, 0.2  # the gain over its prediction: too little, enough, and |1 - it|
NEGLIGIBLE, MIN_STEP = 1e-14, 1e-11  # a relative gain and a length that rounding would hide
PROGRESS = 0.03  # a fall of the value by this share is progress, however short the step
SPREAD = 0.1  # of a step: what is this near a pending point is probed round
RADII = (1.0, 0.4, 2.5, 0.15)  # tried in turn while the step of the one before is pending
DIRECTIONS, MAX_DIRECTIONS = 10, 300  # per variable and in all, of which one is probed
PENDING_ROUNDS = 2  # of d + 2 points, beyond which more workers add nothing to the model
DISCRETE_SHARE = 0.3  # of the steps left to the model of the value, which explores the levels


class Note(NamedTuple):
    """What a proposal expected. `gain` is None unless the step tests the radius."""

    base: Trial
    gain: float | None
    predictions: Any = None


def _first_step_scales(trials: Observations, start: Trial) -> np.ndarray:
    """Return a factor for the first steps along each axis: 1, unless its bounds are vast.

    Bounds such as a million often stand for none. A start other than the centre of the box then
    tells the scale.
    """
    encoding, x = trials.encoding, trials.encoded(start)
    sizes, widths = np.maximum(np.abs(x), 1), encoding.slopes(x[None])[0]
    ratios = np.where(encoding.levels == 0, (widths / sizes)[encoding.free], 0)
    chosen = not np.allclose(start.u[encoding.levels == 0], 0.5, rtol=0, atol=MIN_STEP)
    return np.where(chosen & (ratios > VAST), 1 / np.maximum(ratios, 1), 1)


class NewtonSearch(TrustRegionSearch):
    """Minimizes a second-order model within a ball, whose radius follows the usual ratio test.

    Wherever that model is of no use, the steps are those of `TrustRegionSearch`.
    """

    def __init__(
        self, search: Strategy, evidence: Evidence, centre: Trial, indices: list[int] | None = None
    ) -> None:
        super().__init__(search, centre, indices)
        self.evidence, self.step_scales = evidence, _first_step_scales(self.trials, centre)
        self.radius = FIRST_RADIUS * math.sqrt(self.space.dim) * self.step_scales.min(initial=1)
        self.real = np.flatnonzero(self.space.levels == 0)
        self.n_poor = 0  # steps in a row
        self._standard = centre.value  # from which progress is measured

    # What a subclass provides, besides `informed`

    def update_model(self) -> SecondOrderModel:
        """Return the model, brought up to date at the centre."""
        raise NotImplementedError

    def probes(self) -> np.ndarray | None:
        """Return points of which one must be seen before the model is followed any further."""
        return None

    def checks(self) -> np.ndarray:
        """Return points that would test a model that promises no gain."""
        raise NotImplementedError

    def learn(self, note: Note, trial: Trial) -> None:
        """Compare a result with what was expected of it."""
        raise NotImplementedError

    def choose_probe(self, U: np.ndarray) -> np.ndarray | None:
        return self.untried(U)

    def starts(self, acquisition: PredictedGain, radius: float) -> np.ndarray:
        """Return the points whose real coordinates are to be solved for."""
        return self.centre.u[None]

    def predictions(self, u: np.ndarray) -> Any:
        return None

    # Progress

    @property
    def fits_residuals(self) -> bool:
        return self.informed and self.evidence.residuals(self.centre) is not None

    @property
    def busy(self) -> bool:
        """Whether another worker would be of more use to some other step."""
        return len(list(self.trials.pending_notes(self))) >= PENDING_ROUNDS * (self.space.dim + 2)

    def move_to(self, trial: Trial, stall_count: float = 0.0) -> None:
        before, jump = self.stall_count, float(np.linalg.norm(trial.u - self.centre.u))
        super().move_to(trial, stall_count)
        self.radius = max(self.radius, min(jump, FIRST_RADIUS) / 2)
        if not self.informed or self.converged:
            return
        if trial.value < self._standard - PROGRESS * abs(self._standard) or trial.rank[0] > 0:
            self._standard, self.stall_count = trial.value, min(before, stall_count)
        elif self.evidence.residuals(trial) is not None:
            self.stall_count = before  # a sum of squares has a floor, so only its fall is progress

    def observe(self, trial: Trial) -> None:
        if (note := self.trials.take_note(trial, self)) is not None:  # or it is a late sample
            self.learn(note, trial)
            if note.gain and not self.noisy:
                self._adapt_radius(note.base, note.gain, trial)
        super().observe(trial)

    def _adapt_radius(self, base: Trial, gain: float, trial: Trial) -> None:
        length = float(np.linalg.norm(trial.u - base.u))
        if length > 1.1 * max(RADII) * self.radius:
            return  # a jump, or a step from long ago, says nothing of this radius
        ratio = (base.value - trial.value) / gain if trial.rank[0] == 0 else -1
        self.n_poor = self.n_poor + 1 if ratio < POOR else 0
        if ratio < POOR:
            radius = min(self.radius / 2, max(length, self.radius / 10))
        elif length < self.radius / 10:
            radius = self.radius / 2  # so that probes keep to the scale of the steps
        elif ratio > GOOD:
            radius = max(self.radius, length * (4 if abs(ratio - 1) < EXACT else 2))
        else:
            radius = max(GOOD * self.radius, length)
        self.radius = min(radius, MAX_RADIUS * math.sqrt(self.space.dim))
        self.converged |= self.radius < MIN_RADIUS

    # Steps

    def propose(self) -> np.ndarray | None:
        explore = len(self.real) < self.space.dim and self.rng.random() < DISCRETE_SHARE
        u, gain = None, None
        if self.informed and self.centre.rank[0] == 0 and not explore:
            u, gain = self._step()
        if u is None and (u := super().propose()) is None:
            return None
        self.trials.proposal.attach(self, Note(self.centre, gain, self.predictions(u)))
        return u

    def _step(self) -> tuple[np.ndarray | None, float | None]:
        """Return a point and the gain predicted for it: 0 if stationary, and None for a probe."""
        indices, X, radius = self._neighbourhood()
        constraints = self._fit_constraints(indices, X, self._fit(indices, X))
        self.radius = radius if self.noisy else self.radius  # single values prove nothing
        objective, centre = self.update_model(), self.centre.u
        if (U := self.probes()) is not None:
            return self._probe(U), None
        acquisition = PredictedGain(objective, self.model, constraints, self.rng.random())
        crowded = []
        for factor in RADII:
            u = self._solve(acquisition, factor * self.radius)
            length = float(np.linalg.norm(u - centre))
            gain = acquisition.gain(self.space.embed(u[None]))
            if not gain > NEGLIGIBLE * abs(self.centre.value) or length < MIN_STEP:
                return self._probe(self.checks()), 0.0
            gaps = np.linalg.norm(self.trials.pending_points - u, axis=1)
            if gaps.min(initial=math.inf) > SPREAD * length and self.untried(u[None]) is not None:
                return u, gain
            crowded.append((u, SPREAD * length))
        return self._probe(self.sphere(*crowded[0])), None

    def _solve(self, acquisition: PredictedGain, radius: float) -> np.ndarray:
        """Minimize the model within the radius and the constraints, clear of failures."""
        space, centre = self.space, self.centre.u
        starts = self.starts(acquisition, radius)
        U = np.array([self.minimize(acquisition, start, self.real, radius) for start in starts])
        likely = self.likely if np.isnan(self.trials.values).any() else None
        if likely or acquisition.constraints:
            U = np.vstack([U, U[0] + RETREATS[1:, None] * (centre - U[0])])
        U = ranked(self.subspace, acquisition, space.repair(U, centre), likely)
        return U[0] if len(starts) == 1 or (u := self.untried(U)) is None else u

    def minimize(
        self, acquisition: PredictedGain, start: np.ndarray, axes: np.ndarray, radius: float
    ) -> np.ndarray:
        """Move the `axes` of a unit point; the general solver is needed only at a constraint."""
        space, end = self.space, start.copy()
        x, columns = space.embed(start[None])[0], self.subspace.columns(axes)
        lowest = minimize_in_ball(acquisition.objective, x, columns, radius)
        end[axes] = lowest[columns]
        feasible = feasible_set_of(space).allows(self.trials.encoding.from_unit(end))
        if not len(axes) or (feasible and acquisition.excess(lowest[None])[0] <= 0):
            return end
        acquisition.scale_to(lowest)
        length = float(np.linalg.norm(lowest - x)) or radius
        return TrustRegion(self.subspace, np.eye(len(x)), x, axes, length).maximize(
            acquisition, start
        )

    def sphere(self, centre: np.ndarray, radius: float) -> np.ndarray:
        """Draw points at one distance from a centre, with its choices."""
        space = self.space
        steps = self.rng.standard_normal((min(DIRECTIONS * space.dim, MAX_DIRECTIONS), space.dim))
        steps *= ~space.categorical
        return centre + radius * steps / np.sqrt(squared_lengths(steps) + MIN_STEP)[:, None]

    def _probe(self, U: np.ndarray) -> np.ndarray | None:
        U = self.space.repair(U, self.centre.u)
        return self.choose_probe(U[self.likely(U)])
