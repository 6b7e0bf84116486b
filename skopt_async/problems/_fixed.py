"""Test functions in a set number of variables."""

import numpy as np

from skopt_async.problems._problem import Fixed


class Branin(Fixed):
    """Two variables, on [-5, 10] x [0, 15]; three minima of 0.397887."""

    _bounds = ((-5.0, 10.0), (0.0, 15.0))
    _argmin = (-np.pi, 12.275)
    minimum = 5 / (4 * np.pi)

    def _evaluate(self, x: np.ndarray) -> float:
        a, b = x
        valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
        return float(valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10)


class GoldsteinPrice(Fixed):
    """Two variables, on [-2, 2], with values up to a million; 3 at (0, -1)."""

    _bounds = ((-2.0, 2.0),) * 2
    _argmin = (0, -1)
    minimum = 3.0

    def _evaluate(self, x: np.ndarray) -> float:
        a, b = x
        first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
        second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
        return float((1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second))


class _Hartmann(Fixed):
    """Four Gaussian wells in the unit cube."""

    _depths = np.array([1.0, 1.2, 3.0, 3.2])
    _steepness: np.ndarray
    _centres: np.ndarray

    def _evaluate(self, x: np.ndarray) -> float:
        distances = np.sum(self._steepness * (x - self._centres) ** 2, axis=1)
        return float(-self._depths @ np.exp(-distances))


class Hartmann3(_Hartmann):
    """Three variables, on [0, 1], with four wells; -3.86278."""

    _bounds = ((0.0, 1.0),) * 3
    _argmin = (0.11461434, 0.55564885, 0.85254695)
    minimum = -3.8627821478207554
    _steepness = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    _centres = 1e-4 * np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]
    )


class Hartmann6(_Hartmann):
    """Six variables, on [0, 1], with four wells; -3.32237."""

    _bounds = ((0.0, 1.0),) * 6
    _argmin = (0.20168951, 0.15001069, 0.47687397, 0.27533243, 0.31165162, 0.65730053)
    minimum = -3.322368011415515
    _steepness = np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    )
    _centres = 1e-4 * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    )


class Himmelblau(Fixed):
    """Two variables, on [-5, 5]; four minima of 0, one at (3, 2)."""

    _bounds = ((-5.0, 5.0),) * 2
    _argmin = (3, 2)
    minimum = 0.0

    def _evaluate(self, x: np.ndarray) -> float:
        a, b = x
        return float((a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2)


class SixHumpCamel(Fixed):
    """Two variables, on [-3, 3] x [-2, 2], with six basins; two minima of -1.031628."""

    _bounds = ((-3.0, 3.0), (-2.0, 2.0))
    _argmin = (0.08984201, -0.7126564)
    minimum = -1.0316284534898774

    def _evaluate(self, x: np.ndarray) -> float:
        a, b = x
        return float((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2)
