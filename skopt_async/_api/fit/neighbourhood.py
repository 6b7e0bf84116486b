"""What the evaluations near the answer tell of its Jacobian, and where more would tell most."""

import itertools
import math
import reprlib

import numpy as np
from scipy.linalg import null_space

from skopt_async._api.fit import jacobian
from skopt_async._api.fit.covariance import ROUNDING, SIGNIFICANT, Linearization
from skopt_async._state.record import Record
from skopt_async._state.study import Study
from skopt_async._utils.warn import warn
from skopt_async.space import Space
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import encoding_of, feasible_set_of

MIN_LEVELS = 50  # from which an integer or a grid counts as a continuum
# The Jacobian's relative error in its worst direction.
TOLERANCE = 0.003  # that probes aim at; larger spends fewer, and gives rougher standard errors
MAX_ERROR = 0.3  # with which it is evidence of convergence; larger claims success on less
NO_EFFECT = 1e-6  # of the residuals, across the frame; larger takes weak variables for plateaus
FIRST_PROBE = 1e-3  # its length while there is no estimate; larger sees more curvature, less noise
SHORT_STEP = 1e-4  # well past the rounding of six digits, and well short of curvature
PRECISION = 3e-8  # of a given Jacobian, which may be of finite differences or single precision
MAX_VARIABLES = 100  # past it, choosing a probe or checking a given Jacobian would take seconds
MISMATCH, CERTAIN = 0.1, 20.0  # a given column is wrong if off by this share, and so many errors
DIRECTIONS, LENGTHS = 3, np.logspace(-8, -0.5, 16)  # of the steps from which a probe is chosen


class Neighbourhood:
    """The full evaluations that differ from the answer only in its continuous variables.

    Attributes
    ----------
    frame : Space
        The box that the cube stands for. Evaluations outside it are not used.
    u : ndarray of shape (dim,)
        The answer's unit point.
    is_data : ndarray of bool, shape (m,)
        Which residuals have ever been other than 0. The others stand for gaps in the data.
    axes, variables : ndarray of int
        The continuous coordinates, and their variables.
    slopes : ndarray
        How fast each of those variables grows with its coordinate.
    spacings : ndarray
        The least move of each of those coordinates: 0, but for an integer or a grid.
    basis : ndarray of shape (len(axes), d)
        The directions in them that keep to the cheap equalities. Steps are in these.
    given : ndarray of shape (m, d) or None
        The Jacobian, if the objective gave it.
    """

    def __init__(self, study: Study, record: Record, frame: Space) -> None:
        answer = record.evaluation
        assert answer.residuals is not None
        self._study = study
        self.frame = frame
        self._encoding = encoding = encoding_of(frame)
        self._feasible = feasible_set_of(frame)
        self.residuals = answer.residuals
        self.record = record
        self.is_data = _is_data(study, self.record)
        self.u = encoding.to_unit(self.record.encoded)
        levels = encoding.levels
        slopes = encoding.slopes(self.record.encoded[None])[0, encoding.free]
        self.axes = np.flatnonzero(((levels == 0) | (levels >= MIN_LEVELS)) & (slopes > 0))
        self.variables, self.slopes = encoding.free[self.axes], slopes[self.axes]
        self.spacings = ((levels > 0) / np.maximum(levels, 1))[self.axes]
        normals = self._feasible.slack_jacobian(self.u)[1][:, self.axes]
        self.basis = null_space(normals, 1e-6) if normals.any() else np.eye(len(self.axes))
        self.given = None
        if answer.jac is not None and np.isfinite(given := answer.jac[:, self.variables]).all():
            self.given = given * self.slopes @ self.basis

    def linearize(self) -> Linearization | None:
        """Return the Jacobian; None if the evaluations are too few."""
        if not (d := self.basis.shape[1]):
            return Linearization(np.empty((len(self.residuals), 0)), np.empty((0, 0)))
        wanted = self.given is None or d <= MAX_VARIABLES
        found = jacobian.estimate(*self._results("residuals")) if wanted else None
        if wrong := self._contradicted(found):
            names = self._study.encoding.names
            warn(
                "The Jacobian disagrees with the residuals near the answer, in the variables "
                f"{reprlib.repr([names[index] for index in wrong] if names else wrong)}. The "
                "result has an estimate in its place. Check it with scipy.optimize.approx_fprime."
            )
        if wrong or self.given is None:
            return found and found.linearization
        return Linearization(self.given, np.diag(PRECISION * np.linalg.norm(self.given, axis=0)))

    def estimate(self) -> Linearization | None:
        """Return the Jacobian that the residuals alone give; None if they are too few."""
        found = jacobian.estimate(*self._results("residuals"))
        return found and found.linearization

    def inequalities(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Return ``G`` and the slacks: a step keeps to the constraints if ``G s + slacks >= 0``.

        They include the bounds, and the `radius` along each axis.
        """
        feasible = self._feasible
        G = [self.basis, -self.basis, feasible.slack_jacobian(self.u)[0][:, self.axes] @ self.basis]
        slacks = [*np.minimum(self._room(), radius), feasible.slack(self.u)[0]]
        if (violation := self.record.outcome.violation) is not None:
            S, violations = self._results("violation")
            if found := jacobian.estimate(S, violations):
                G.append(-found.jacobian)
                slacks.append(-violation)
        return np.vstack(G), np.maximum(np.concatenate(slacks), 0)

    def probes(self, count: int) -> list[np.ndarray]:
        """Return up to `count` encoded points that the Jacobian needs, besides those pending."""
        if not self.basis.size:
            return []
        # Far points cannot tell noise from curvature, so it takes short steps to suspect noise.
        S, residuals = self._results("residuals")
        short = np.sum(np.linalg.norm(S[1:], axis=1) < 10 * SHORT_STEP)
        suspect = short >= S.shape[1] or self._study.search.strategy.noisy_
        found = jacobian.estimate(S, residuals, math.inf if suspect else SHORT_STEP)
        if self.given is not None and not self._contradicted(found):
            return []
        if found is None:
            return self._first_probes(count)
        study = self._study
        probes = list[np.ndarray]()
        metric = self._metric(found.linearization) * found.size / TOLERANCE
        pending = self._steps([*study.pending.values()])[1]
        near = np.linalg.norm(pending, axis=1) <= jacobian.NEAR
        regression = found.regression.with_steps(pending[near])
        while len(probes) < count:
            _, errors, worst = np.linalg.svd(regression.error @ metric, full_matrices=False)
            if errors[0] < 1:
                break
            encoded, steps = self._candidates(worst[:DIRECTIONS] @ metric.T)
            order = np.argsort(-regression.gains(steps, metric))
            best = next((at for at in order if self._is_new(encoded[at], probes)), None)
            if best is None:
                break
            probes.append(encoded[best])
            regression = regression.with_steps(steps[[best]])
        return probes

    def is_measured(self, linear: Linearization) -> bool:
        """Say whether the slope in every direction is known, or known to be next to nothing."""
        errors = linear.error @ self._metric(linear)
        return bool(np.linalg.norm(errors, ord=2) < MAX_ERROR)

    def has_levelled_off(self, gain: float) -> bool:
        """Say whether a round of evaluations close by has gained less than this share."""
        records, S = self._steps(sorted(self._study.finished, key=lambda each: each.id))
        close = itertools.compress(records, np.linalg.norm(S, axis=1) <= jacobian.NEAR)
        earlier = [each.outcome.fun for each in close][: -(S.shape[1] + 2)]
        return any(self.record.outcome.fun >= (1 - gain) * value for value in earlier)

    def on_plateau(self, linear: Linearization) -> list[int]:
        """List the variables that have no effect here, though they have been seen to have one."""
        effects = np.linalg.norm(np.vstack(linear) @ self.basis.T, axis=0)
        is_flat = (effects < NO_EFFECT * np.linalg.norm(self.residuals)) & self.basis.any(axis=1)
        return [each for each in self.variables[is_flat].tolist() if self._has_an_effect(each)]

    def point_at(self, step: np.ndarray) -> list[np.ndarray]:
        """Return the encoded point that a step reaches, unless it is tried or likely to fail."""
        return [each for each in self._reached_by(self.basis @ step)[0] if self._is_new(each, [])]

    def _room(self) -> np.ndarray:
        """Return how far each axis is from its two bounds, which may lie outside the frame."""
        room = np.zeros((2, len(self.record.encoded)))
        room[:, self.variables] = self.u[self.axes], 1 - self.u[self.axes]
        own = OwnScale(self._study.encoding)
        centre = own.positions(self.record.encoded)
        widths = own.positions(self._encoding.high) - own.positions(self._encoding.low)
        with np.errstate(over="ignore"):
            room[:, own.variables] = np.array([centre - own.low, own.high - centre]) / widths
        return room[:, self.variables]

    def _has_an_effect(self, variable: int) -> bool:
        """Say whether two results differ whose points differ in this variable alone."""
        values: dict[bytes, set[str]] = {}
        for each in filter(_is_of_the_model, self._study.finished):
            if each.outcome.residuals is not None:
                others = np.delete(each.encoded, variable).tobytes()
                values.setdefault(others, set()).add(repr(each.outcome.fun))
        return any(len(each) > 1 for each in values.values())

    def _first_probes(self, count: int) -> list[np.ndarray]:
        """Step along each direction, to one side and then the other."""
        steps = FIRST_PROBE * np.vstack([self.basis.T, -self.basis.T, 2 * self.basis.T])
        probes: list[np.ndarray] = []
        for encoded in self._reached_by(steps)[0]:
            if len(probes) < count and self._is_new(encoded, probes):
                probes.append(encoded)
        return probes

    def _contradicted(self, found: jacobian.Estimate | None) -> list[int]:
        """Return the variables whose given column is plainly not that of the residuals."""
        if (
            self.given is None
            or not found
            or found.linearization.directions()[1].min() < SIGNIFICANT
        ):
            return []
        misses, sizes, errors = (
            np.linalg.norm(each @ self.basis.T, axis=0)
            for each in (self.given - found.jacobian, *found.linearization)
        )
        return list(map(int, self.variables[misses > MISMATCH * sizes + CERTAIN * errors]))

    def _metric(self, linear: Linearization) -> np.ndarray:
        """Return the matrix after which the Jacobian's error in each direction is relative.

        An error counts against the slope, as far as that is certain. A slope below the residuals'
        own size determines nothing within the box, so no error need be far below that.
        """
        directions, slopes = linear.directions()
        certain = np.maximum(slopes - SIGNIFICANT, 0)[:, None] * np.linalg.inv(directions)
        _, slopes, axes = np.linalg.svd(certain)
        floor = math.sqrt(np.mean(self.residuals**2)) + ROUNDING * slopes[0]
        return axes.T / np.hypot(slopes, floor or np.linalg.norm(linear.error) or 1.0)

    def _results(self, name: str) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the steps and one kind of vector, the answer's first and the rest as asked."""
        others = (each for each in self._study.finished if each is not self.record)
        completed = [each for each in others if getattr(each.outcome, name) is not None]
        records, S = self._steps([self.record, *sorted(completed, key=lambda each: each.id)])
        return S, [getattr(each.outcome, name) for each in records]

    def _steps(self, records: list[Record]) -> tuple[list[Record], np.ndarray]:
        """Return those of the records that are in the neighbourhood, and their steps."""
        encoding = self._encoding
        centre = self.record.encoded
        encoded = np.reshape([each.encoded for each in records], (-1, len(centre)))
        within = (encoding.low <= encoded) & (encoded <= encoding.high)
        inside = within[:, self.variables].all(axis=1)
        inside &= ~np.delete(encoded != centre, self.variables, axis=1).any(axis=1)
        if self.basis.shape[1] < len(self.axes):
            inside &= np.array([each.allowed for each in records], dtype=bool)
        kept = [at for at in np.flatnonzero(inside) if _is_of_the_model(records[at])]
        return [records[at] for at in kept], self._step_to(encoded[kept])

    def _step_to(self, encoded: np.ndarray) -> np.ndarray:
        return (self._encoding.to_unit(encoded) - self.u)[:, self.axes] @ self.basis

    def _candidates(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return points along the directions, at every length, and their steps."""
        directions = directions @ self.basis.T
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        moves = np.multiply.outer([*LENGTHS, *-LENGTHS], directions)
        return self._reached_by(moves.reshape(-1, len(self.axes)))

    def _reached_by(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return feasible points for these moves, if nearer to the answer than to a failure."""
        study = self._study
        U = np.tile(self.u, (len(np.atleast_2d(moves)), 1))
        U[:, self.axes] += moves
        U = self.frame.repair(U, self.u)
        U = U[~np.delete(self.u != U, self.axes, axis=1).any(axis=1)]
        encoded = study.encoding.canonical(self._encoding.from_unit(U))
        steps = self._step_to(encoded)
        failed = self._steps([each for each in study.finished if each.outcome.residuals is None])[1]
        safe = (2 * steps @ failed.T <= np.square(failed).sum(axis=1)).all(axis=1)
        return encoded[safe], steps[safe]

    def _is_new(self, encoded: np.ndarray, probes: list[np.ndarray]) -> bool:
        tried = self._study.search.trials.at(encoded) is not None
        return not tried and not any(np.array_equal(encoded, each) for each in probes)


def _is_data(study: Study, answer: Record) -> np.ndarray:
    """Mark the residuals that some result has shown not to be a constant 0."""
    assert answer.outcome.residuals is not None
    found = answer.outcome.residuals != 0
    if answer.outcome.jac is not None:
        found |= answer.outcome.jac.any(axis=1)
    for each in () if found.all() else study.finished:
        if each.outcome.residuals is not None:
            found |= each.outcome.residuals != 0
    return found if found.any() else ~found


def _is_of_the_model(record: Record) -> bool:
    """Say whether a record is of the function that is fitted: its variables, at full fidelity."""
    return record.level is None and not record.foreign
