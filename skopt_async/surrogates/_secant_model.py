"""A quadratic model from a gradient, whose Hessian is learned from changes of the gradient."""

import numpy as np
from scipy.linalg import lapack

FIRST_CURVATURE = 0.1  # of that along the first step; too little is unlearned sooner than too much
MIN_COSINE = 1e-8  # below it, the rank-one update would divide by rounding error
DAMPING = 0.2  # the least share of its curvature that a direction keeps (Powell 1978)


class SecantModel:
    """``value + gradient.s + s.hessian s / 2``, for the step s from `centre` in the `columns`."""

    def __init__(self, columns: np.ndarray) -> None:
        self._columns, self.hessian = columns, np.zeros((len(columns), len(columns)))

    def move_to(self, centre: np.ndarray, value: float, gradient: np.ndarray) -> None:
        self._centre, self._value, self.gradient = centre, value, gradient

    def values(self, X: np.ndarray) -> np.ndarray:
        S = (X - self._centre)[:, self._columns]
        return self._value + S @ self.gradient + ((S @ self.hessian) * S).sum(axis=1) / 2

    def expand(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the value at one point, the gradient and the Hessian."""
        columns, gradient, hessian = self._columns, np.zeros(len(x)), np.zeros((len(x), len(x)))
        gradient[columns] = self.gradient + self.hessian @ (x - self._centre)[columns]
        hessian[np.ix_(columns, columns)] = self.hessian
        return float(self.values(x[None])[0]), gradient, hessian

    def update(self, s: np.ndarray, y: np.ndarray) -> None:
        """Learn that the step `s` changed the gradient by `y`.

        The symmetric rank-one update is exact on a quadratic after d steps. Where it would not
        leave the Hessian positive, the damped BFGS update takes its place.
        """
        if not self.hessian.any():
            self.hessian = np.eye(len(s)) * (FIRST_CURVATURE * abs(s @ y) / (s @ s))
        B = self.hessian
        Bs = B @ s
        with np.errstate(all="ignore"):  # an update that is not finite is passed over
            miss, sBs = y - Bs, s @ Bs
            new = B + np.outer(miss, miss / (miss @ s))
            steady = abs(miss @ s) > MIN_COSINE * np.linalg.norm(miss) * np.linalg.norm(s)
            if not steady or lapack.dpotrf(new)[1]:
                if s @ y < DAMPING * sBs:
                    y = Bs + miss * ((1 - DAMPING) * sBs / (sBs - s @ y))
                new = B + np.outer(y, y / (s @ y)) - np.outer(Bs, Bs / sBs)
        if np.isfinite(new).all():
            self.hessian = new
