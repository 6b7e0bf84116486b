"""Test functions in any number of variables."""

import numpy as np

from skopt_async.problems._problem import Scalable


class Ackley(Scalable):
    """A narrow funnel in a rippled plain, on [-15, 20]; 0 at the origin.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-15.0, 20.0)

    def _evaluate(self, x: np.ndarray) -> float:
        funnel = np.exp(-0.2 * np.sqrt(np.mean(x**2)))
        ripples = np.exp(np.mean(np.cos(2 * np.pi * x)))
        return float(20 * (1 - funnel) + (np.e - ripples))


class Exponential(Scalable):
    """``sum(exp(i x_i) - exp(-5.12 i))``, on [-5.12, 5.12]; 0 at the lowest corner.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.12, 5.12)
    _best = -5.12
    _max_dim = 138  # With more variables the values overflow.

    def _evaluate(self, x: np.ndarray) -> float:
        return float(np.sum(np.exp(self._index * x) - np.exp(self._index * self._best)))


class Griewank(Scalable):
    """A wide bowl with fine ripples, on [-512, 512]; 0 at the origin.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-512.0, 512.0)

    def _evaluate(self, x: np.ndarray) -> float:
        return float(1 + x @ x / 4000 - np.prod(np.cos(x / np.sqrt(self._index))))


class Levy(Scalable):
    """Many local minima, on [-5, 5]; 0 at (1, ..., 1).

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.0, 5.0)
    _best = 1.0

    def _evaluate(self, x: np.ndarray) -> float:
        w = 1 + (x - 1) / 4
        middle = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
        last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
        return float(np.sin(np.pi * w[0]) ** 2 + middle + last)


class Michalewicz(Scalable):
    """Steep valleys in a plateau, on [0, pi]; -9.66015 in 10 variables.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (0.0, np.pi)

    def _evaluate(self, x: np.ndarray) -> float:
        return float(np.sum(_valleys(x, self._index)))

    def _solve(self) -> tuple[np.ndarray, float]:
        # Term i is deepest in one of the two valleys beside pi / 2. Valley k lies where
        # i x^2 / pi^2 = k + 1/2; bisect the slope within both, and keep the deeper.
        i = self._index
        k = np.maximum(np.floor(i / 4 - 0.5), 0) + np.array([[0], [1]])
        low, high = (np.pi * np.sqrt(np.minimum(end / i, 1)) for end in (k, k + 1))
        for _ in range(60):
            x = (low + high) / 2
            falling = 1 / np.tan(x) + 40 * i * x / np.pi / np.tan(i * x**2 / np.pi) > 0
            low, high = np.where(falling, x, low), np.where(falling, high, x)
        argmin = np.choose(_valleys(low, i).argmin(axis=0), low)
        return argmin, self._evaluate(argmin)


def _valleys(x: np.ndarray, i: np.ndarray) -> np.ndarray:
    return -np.sin(x) * np.sin(i * x**2 / np.pi) ** 20


class Perm(Scalable):
    """The function Perm(0, d, 10), of huge range, on [-5, 5]; 0 at (1, 1/2, ..., 1/d).

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.0, 5.0)
    _max_dim = 200  # With more variables the values soon overflow.

    def _evaluate(self, x: np.ndarray) -> float:
        powers = self._index[:, None]
        return float(np.sum(((x**powers - self.argmin**powers) @ (self._index + 10)) ** 2))

    def _solve(self) -> tuple[np.ndarray, float]:
        return 1 / self._index, 0.0


class Rastrigin(Scalable):
    """A bowl with a local minimum near each integer point, on [-5.12, 5.12]; 0 at the origin.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.12, 5.12)

    def _evaluate(self, x: np.ndarray) -> float:
        return float(np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x))))


class Rosenbrock(Scalable):
    """A curved, narrow valley, on [-2.048, 2.048]; 0 at (1, ..., 1).

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-2.048, 2.048)
    _best = 1.0
    _min_dim = 2

    def _evaluate(self, x: np.ndarray) -> float:
        return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


class Schwefel(Scalable):
    """The best basin lies far from the next best, on [-512, 512]; 0 where all are 420.9687.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-512.0, 512.0)
    _best = 420.968746359982

    def _evaluate(self, x: np.ndarray) -> float:
        return float(np.sum(418.9828872724338 - x * np.sin(np.sqrt(np.abs(x)))))


class Sphere(Scalable):
    """``sum(x_i^2)``, on [-5.12, 5.12]; 0 at the origin.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.12, 5.12)

    def _evaluate(self, x: np.ndarray) -> float:
        return float(x @ x)


class SumOfSquares(Scalable):
    """``sum(i x_i^2)``, on [-5, 5]; 0 at the origin.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.0, 5.0)

    def _evaluate(self, x: np.ndarray) -> float:
        return float(self._index @ x**2)


class Weierstrass(Scalable):
    """Ripples at twelve scales, in the periodic form of BBOB, on [-5, 5]; 0 at the origin.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.0, 5.0)

    def _evaluate(self, x: np.ndarray) -> float:
        k = np.arange(12.0)
        heights = 0.5**k @ (1 - np.cos(2 * np.pi * np.outer(3**k, x)))
        return float(10 * np.mean(heights) ** 3)


class Zakharov(Scalable):
    """A flat plate with steep walls, on [-5, 10]; 0 at the origin.

    Parameters
    ----------
    dim : int, default=10
    """

    _range = (-5.0, 10.0)

    def _evaluate(self, x: np.ndarray) -> float:
        tilt = self._index @ x / 2
        return float(x @ x + tilt**2 + tilt**4)
