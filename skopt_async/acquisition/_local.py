"""The most promising place near the centre of a `BowlRegressor`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import erfcx

from skopt_async._knobs import K as KN
from skopt_async.acquisition._candidates import perturb
from skopt_async.acquisition._gaussian import log_expected_improvement
from skopt_async.space import Space
from skopt_async.surrogates._bowl import BowlRegressor
from skopt_async.surrogates._bowl_posterior import squared_lengths


class Promise:
    """Log expected improvement, to be maximized where the constraints are predicted to hold."""

    def __init__(
        self,
        model: BowlRegressor,
        best: float | None,
        constraints: list[BowlRegressor],
        pending: np.ndarray,
        boldness: float,
        margin: float,
    ) -> None:
        self.model, self.constraints = model, constraints
        self.boldness, self.margin = boldness, margin
        believed = model._frame(pending)
        self._posterior = model._posterior.believing(believed)
        if best is not None and len(pending) and KN.get("bel", 1):
            hopes = model._posterior.mean(believed)[self.excess(pending) <= 0]
            best = min(best, hopes.min(initial=math.inf))
        self.best = best
        self._to_frame = model.metric_ / model._length

    def values(self, X: np.ndarray) -> np.ndarray:
        mean, std = self._posterior.predict(self.model._frame(X))
        if self.best is None:
            return -mean / self._posterior.deviation
        return log_expected_improvement(mean, self.boldness * std, self.best)

    def value(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the promise of one place, and its gradient."""
        mean, std, by_mean, by_std = self._posterior.slopes(self.model._frame(x))
        if self.best is None:
            return -mean / self._posterior.deviation, self._to_frame @ by_mean / -self._posterior.deviation
        spread = self.boldness * std
        z = (self.best - mean) / spread
        gain, slope = _log_gain(z)
        gradient = by_std / std * (1 - slope * z) - slope / spread * by_mean
        return math.log(spread) + gain, self._to_frame @ gradient

    def excess(self, X: np.ndarray) -> np.ndarray:
        """Return the worst predicted constraint, with the margin, in units of its spread."""
        worst = np.full(len(X), -np.inf)
        for model in self.constraints:
            mean, std = model._posterior.predict(model._frame(X))
            worst = np.maximum(worst, mean + self.margin * std - model._warp.apply(0.0))
        return worst

    def slacks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each predicted constraint at one place, feasible where >= 0, and the Jacobian."""
        values, rows = [], []
        for model in self.constraints:
            mean, std, by_mean, by_std = model._posterior.slopes(model._frame(x))
            values.append(model._warp.apply(0.0) - mean - self.margin * std)
            rows.append(model.metric_ @ (by_mean + self.margin * by_std) / -model._length)
        return np.array(values), np.reshape(rows, (len(values), len(x)))


def _log_gain(z: float) -> tuple[float, float]:
    """Return ``log(z Phi(z) + phi(z))`` and its derivative, for one number."""
    if z > 8:
        return math.log(z), 1 / z
    if z < -1e3:
        return -z * z / 2 - 2 * math.log(-z) - 0.9189385332046727, -z - 2 / z
    mills = 1.2533141373155001 * float(erfcx(-z / math.sqrt(2)))  # Phi(z) / phi(z)
    return math.log1p(z * mills) - z * z / 2 - 0.9189385332046727, mills / (1 + z * mills)


class Ball:
    """The places that some coordinates can reach within a radius, the others being held."""

    def __init__(self, space: Space, model: BowlRegressor, axes: np.ndarray, radius: float) -> None:
        self.space, self.model, self.axes = space, model, axes
        # `Space.embed` keeps the coordinates that it does not spread out in front, in order.
        self.columns = np.cumsum(~(space.categorical & (space.levels > 2)))[axes] - 1
        self._across, triangle = np.linalg.qr(model.metric_[self.columns].T)
        self._unit = np.linalg.inv(triangle).T
        self.basis = radius * self._unit  # from the unit ball to steps in the cube
        self.radius = radius

    def offsets(self, U: np.ndarray) -> np.ndarray:
        """Return where places lie in the unit ball, whose middle is the bowl's lowest point."""
        return (self.space.embed(U) - self.model.centre_) @ self.model.metric_ @ self._across / self.radius

    def moved(self, U: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        U = U.copy()
        U[:, self.axes] += (offsets - self.offsets(U)) @ self.basis
        return U


def local_candidates(
    space: Space, promise: Promise, centre: np.ndarray, radius: float, rng: np.random.Generator,
    allowed: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Return feasible places round `centre`, the most promising first."""
    model = promise.model
    real, ordered = np.flatnonzero(space.levels == 0), np.flatnonzero(~space.categorical)
    pool = [np.empty((0, space.dim))]
    if len(ordered):
        ball = Ball(space, model, ordered, radius)
        T = rng.standard_normal((KN.get("nc", 40), len(ordered)))
        T *= (10 ** rng.uniform(-1.5, 0, len(T)) / np.sqrt(squared_lengths(T)))[:, None]
        U = np.clip(ball.moved(np.tile(centre, (len(T), 1)), T), 0, 1)
        # In a skewed metric, clipping can throw a place far out of the ball.
        overshoot = np.maximum(np.sqrt(squared_lengths(ball.offsets(U))), 1)
        pool.append(centre + (U - centre) / overshoot[:, None])

    def ranked(U: np.ndarray) -> np.ndarray:
        X = space.embed(U)
        excess = np.maximum(promise.excess(X), 0)
        if allowed is not None:
            excess = np.where(allowed(U), excess, np.inf)
        return U[np.lexsort((-promise.values(X), excess))]

    def placed(U: np.ndarray) -> np.ndarray:
        return space.repair(U, centre)

    U = placed(np.concatenate(pool))
    if len(real) < space.dim:
        if len(real) < len(ordered):  # integers as if they were real, for long strides
            U = np.concatenate([U, placed(_polish(promise, ball, ranked(U)[0])[None])])
        jumps = [perturb(space, centre, KN.get("js", 0.2), p, KN.get("jn", 60), rng) for p in (0, 0.3)]
        J = np.concatenate([U[-1:], *jumps])
        if len(real):
            ball = Ball(space, model, real, radius)
            J = np.concatenate([J, placed(ball.moved(J, np.zeros((len(J), len(real)))))])
        U = np.concatenate([U, J, space.sample(KN.get("ju", 30), rng)])
    U = ranked(U)
    if not len(real):
        return U
    end = _polish(promise, ball, U[0])
    path = end + np.array([0, 0.01, 0.3, 0.6, 0.85] if allowed or promise.constraints else [0])[:, None] * (U[0] - end)
    first = placed(path)
    if allowed is not None:
        first = first[allowed(np.concatenate([first, U]))[: len(first)]]
    first = np.concatenate([first, U[:1]])
    X = space.embed(first)
    order = np.lexsort((-promise.values(X), np.maximum(promise.excess(X) - KN.get("ctol", 1e-9), 0)))
    return np.concatenate([first[order], U[1:]])


def _polish(promise: Promise, ball: Ball, start: np.ndarray) -> np.ndarray:
    """Climb the promise from `start`, within the ball, the cube and the constraints."""
    space, axes, basis = ball.space, ball.axes, ball.basis
    t0 = ball.offsets(start[None])[0]
    u0, x0 = start.copy(), space.embed(start[None])[0].copy()
    u0[axes] = x0[ball.columns] = start[axes] - t0 @ basis
    to_cube, to_features = np.zeros((len(axes), len(u0))), np.zeros((len(axes), len(x0)))
    to_cube[:, axes] = to_features[:, ball.columns] = basis
    reach = max(1.0, float(t0 @ t0))

    # Only the faces of the cube that the ball touches.
    normals = np.concatenate([basis.T, -basis.T])
    room = np.concatenate([u0[axes], 1 - u0[axes]])
    lengths = np.sqrt(squared_lengths(normals))
    near = room < lengths * math.sqrt(reach)
    normals, room = normals[near] / lengths[near, None], room[near] / lengths[near]

    def loss(t: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = promise.value(x0 + t @ to_features)
        return -value / scale, to_features @ gradient / -scale

    scale = 1.0
    scale = max(1.0, float(np.linalg.norm(loss(t0)[1])) / KN.get("gs", 30))
    constraints: list[dict[str, Any]] = [
        {
            "type": "ineq",
            "fun": lambda t: np.concatenate([[reach - t @ t], room + normals @ t]),
            "jac": lambda t: np.concatenate([-2 * t[None], normals]),
        }
    ]
    if promise.constraints:
        last: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def slacks(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if t.tobytes() not in last:
                values, jacobian = promise.slacks(x0 + t @ to_features)
                last[t.tobytes()] = values, jacobian @ to_features.T
            return last[t.tobytes()]

        norms = np.sqrt(squared_lengths(slacks(t0)[1])) + 1e-12
        constraints.append(
            {"type": "ineq", "fun": lambda t: slacks(t)[0] / norms, "jac": lambda t: slacks(t)[1] / norms[:, None]}
        )
    if space.constrained:
        size = float(np.abs(basis).max())
        for index, kind in enumerate(("ineq", "eq")):
            if len(space.slack(start)[index]):
                constraints.append(
                    {
                        "type": kind,
                        "fun": lambda t, i=index: space.slack(np.clip(u0 + t @ to_cube, 0, 1))[i] / size,
                        "jac": lambda t, i=index: space.slack_jacobian(np.clip(u0 + t @ to_cube, 0, 1))[i] @ to_cube.T / size,
                    }
                )
    tight = len(constraints) > 1
    options = {"maxiter": KN.get("itc", 30) if tight else KN.get("it", 12), "ftol": KN.get("ftc", 1e-6) if tight else KN.get("ft", 1e-2) / scale}
    t = minimize(loss, t0, jac=True, method="SLSQP", constraints=constraints, options=options).x
    return u0 + t @ to_cube if t @ t < 2 * reach else start
