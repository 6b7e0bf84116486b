"""The trust-region search that takes Newton steps, on a model of more than the values."""

import math
from typing import Any, NamedTuple

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.space._space import feasible_set_of
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.acquisition import PredictedGain
from skopt_async.strategies._auto.candidates import ranked, retreats
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.newton_step import SecondOrderModel, minimize_in_ball
from skopt_async.strategies._auto.radius import next_radius
from skopt_async.strategies._auto.subproblem import TrustRegion
from skopt_async.strategies._auto.trust_region import TrustRegionSearch
from skopt_async.surrogates._gp.kernels import squared_lengths

# Rounding would hide anything smaller.
NEGLIGIBLE_GAIN = 1e-14  # relative to the value
NEGLIGIBLE_LENGTH = 1e-11


class Expectation(NamedTuple):
    """What a proposal expected.

    `gain` is the predicted fall from `base`. It is 0 for the check of a stationary point, and None
    for any other point that does not test the radius.
    """

    base: Trial
    gain: float | None
    predictions: Any = None


class NewtonSearch(TrustRegionSearch):
    """Minimizes a second-order model within a ball, whose radius follows the usual ratio test.

    Wherever that model is of no use, the steps are those of `TrustRegionSearch`.
    """

    def __init__(
        self, search: Strategy, evidence: Evidence, centre: Trial, indices: list[int] | None = None
    ) -> None:
        super().__init__(search, centre, indices)
        self.evidence = evidence
        self.radius = settings.NEWTON_FIRST_RADIUS * math.sqrt(self.space.dim)
        self.real = np.flatnonzero(self.space.levels == 0)
        self.n_poor = 0  # steps in a row
        self._value_at_progress = centre.value  # when it last made progress

    # What a subclass must provide, besides `informed`

    def update_model(self) -> SecondOrderModel:
        """Return the model, brought up to date at the centre."""
        raise NotImplementedError

    def checks(self) -> np.ndarray:
        """Return points that would test a model that promises no gain."""
        raise NotImplementedError

    def learn(self, expected: Expectation, trial: Trial) -> None:
        """Compare a result with what was expected of it."""
        raise NotImplementedError

    # What a subclass may provide

    def probes(self) -> np.ndarray | None:
        """Return points of which one must be seen before the model is followed any further."""
        return None

    def choose_probe(self, U: np.ndarray) -> np.ndarray | None:
        """Return the one of these probes or checks that is to be evaluated."""
        return self.untried(U)

    def starts(self, acquisition: PredictedGain, radius: float) -> np.ndarray:
        """Return the points whose real coordinates are to be solved for."""
        return self.centre.u[None]

    def predictions(self, u: np.ndarray) -> Any:
        """Return what `learn` is to compare with the result at a point."""
        return None

    # Progress

    @property
    def fits_residuals(self) -> bool:
        return self.informed and self.trials.residuals(self.centre) is not None

    @property
    def busy(self) -> bool:
        n_pending = len(list(self.trials.pending_notes(self)))
        return n_pending >= settings.BUSY_ROUNDS * (self.space.dim + 2)

    def start_with_radius(self, radius: float) -> None:
        super().start_with_radius(radius)
        self.radius = radius

    def move_to(self, trial: Trial, stall_count: float = 0.0) -> None:
        count_before = self.stall_count
        shift = float(np.linalg.norm(trial.u - self.centre.u))
        super().move_to(trial, stall_count)
        least_radius = settings.RADIUS_PER_MOVE * min(shift, settings.NEWTON_FIRST_RADIUS)
        self.radius = max(self.radius, least_radius)
        if not self.informed or self.converged:
            return
        goal = self._value_at_progress - settings.NEWTON_PROGRESS * abs(self._value_at_progress)
        infeasible = trial.rank[0] > 0
        if trial.value < goal or infeasible:
            self._value_at_progress = trial.value
            self.stall_count = min(count_before, stall_count)
        elif self.trials.residuals(trial) is not None:
            # A sum of squares has a floor, so only its fall is progress.
            self.stall_count = count_before

    def observe(self, trial: Trial) -> None:
        expected = self.trials.take_note(trial, self)
        if expected is not None:  # a late sample of its restart has none
            self.learn(expected, trial)
            if expected.gain and not self.noisy:
                self._adapt_radius(expected.base, expected.gain, trial)
        super().observe(trial)

    def _adapt_radius(self, base: Trial, gain: float, trial: Trial) -> None:
        length = float(np.linalg.norm(trial.u - base.u))
        if length > settings.STALE_STEP_FACTOR * max(settings.RADIUS_FACTORS) * self.radius:
            return  # a jump, or a step from long ago, says nothing of this radius
        feasible = trial.rank[0] == 0  # and it gave a value
        ratio = (base.value - trial.value) / gain if feasible else -math.inf
        self.n_poor = self.n_poor + 1 if ratio < settings.POOR_RATIO else 0
        greatest = settings.NEWTON_MAX_RADIUS * math.sqrt(self.space.dim)
        self.radius = min(next_radius(self.radius, length, ratio), greatest)
        if self.radius < settings.CONVERGED_RADIUS:
            self.converged = True

    # Steps

    def propose(self) -> np.ndarray | None:
        has_discrete = len(self.real) < self.space.dim
        explore = has_discrete and self.rng.random() < settings.DISCRETE_STEP_SHARE
        feasible = self.centre.rank[0] == 0
        u = gain = None
        if self.informed and feasible and not explore:
            self.last_step = "newton"
            u, gain = self._step()
        if u is None:
            self.last_step = "trust region"
            u = super().propose()
        if u is not None:
            self.trials.proposal.attach(self, Expectation(self.centre, gain, self.predictions(u)))
        return u

    def _step(self) -> tuple[np.ndarray | None, float | None]:
        """Return a point and the gain predicted for it: 0 if stationary, and None for a probe."""
        indices, X, radius = self._neighbourhood()
        steps = self._fit(indices, X)
        constraints = self._fit_constraints(indices, X, steps)
        if self.noisy:  # single values prove nothing, so there is no ratio test
            self.radius = radius
        objective = self.update_model()
        if (U := self.probes()) is not None:
            return self._probe(U), None
        margin = self.rng.random()
        acquisition = PredictedGain(objective, self.model, constraints, margin)
        crowded = []
        for factor in settings.RADIUS_FACTORS:
            u = self._solve(acquisition, factor * self.radius)
            length = float(np.linalg.norm(u - self.centre.u))
            gain = acquisition.gain(self.space.embed(u[None]))
            promising = gain > NEGLIGIBLE_GAIN * abs(self.centre.value)
            if not promising or length < NEGLIGIBLE_LENGTH:
                return self._probe(self.checks()), 0.0
            room = settings.CROWDED_DISTANCE * length
            gaps = np.linalg.norm(self.trials.pending_points - u, axis=1)
            if gaps.min(initial=math.inf) > room and self.untried(u[None]) is not None:
                return u, gain
            crowded.append((u, room))
        # Every step is taken, so this worker learns about the surroundings of the first.
        return self._probe(self.sphere(*crowded[0])), None

    def _solve(self, acquisition: PredictedGain, radius: float) -> np.ndarray:
        """Minimize the model within the radius and the constraints, clear of failures."""
        centre = self.centre.u
        starts = self.starts(acquisition, radius)
        U = np.array([self.minimize(acquisition, start, self.real, radius) for start in starts])
        likely = self.likely if np.isnan(self.trials.values).any() else None
        if likely or acquisition.constraints:
            U = np.vstack([U, retreats(U[0], centre)])
        U = ranked(self.subspace, acquisition, self.space.repair(U, centre), likely)
        if len(starts) > 1 and (u := self.untried(U)) is not None:
            return u
        return U[0]

    def minimize(
        self, acquisition: PredictedGain, start: np.ndarray, axes: np.ndarray, radius: float
    ) -> np.ndarray:
        """Move the `axes` of a unit point; the general solver is needed only at a constraint."""
        x = self.space.embed(start[None])[0]
        columns = self.subspace.columns(axes)
        lowest = minimize_in_ball(acquisition.objective, x, columns, radius)
        end = start.copy()
        end[axes] = lowest[columns]
        allowed = feasible_set_of(self.space).allows(self.trials.encoding.from_unit(end))
        if not len(axes) or (allowed and acquisition.excess(lowest[None])[0] <= 0):
            return end
        acquisition.scale_to(lowest)
        length = float(np.linalg.norm(lowest - x)) or radius
        region = TrustRegion(self.subspace, np.eye(len(x)), x, axes, length)
        return region.maximize(acquisition, start)

    def sphere(self, centre: np.ndarray, radius: float) -> np.ndarray:
        """Draw points at one distance from a centre, with its choices."""
        d = self.space.dim
        n = min(settings.PROBE_DIRECTIONS_PER_VARIABLE * d, settings.MAX_PROBE_DIRECTIONS)
        steps = self.rng.standard_normal((n, d))
        steps[:, self.space.categorical] = 0
        lengths = np.sqrt(squared_lengths(steps) + NEGLIGIBLE_LENGTH)
        return centre + radius * steps / lengths[:, None]

    def _probe(self, U: np.ndarray) -> np.ndarray | None:
        U = self.space.repair(U, self.centre.u)
        return self.choose_probe(U[self.likely(U)])
