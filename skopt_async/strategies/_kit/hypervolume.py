"""The gain in hypervolume, measured along rays from the reference point.

Values are scaled to ``z = (reference - y) / (reference - ideal)``, so more is better and the
reference point is 0. Along a direction w on the simplex, z dominates the length
``s = min(z / w)``. For m objectives the hypervolume of a front is the mean of ``max(s)^m / m!``
over all w. Unlike an exact sum of boxes, that costs little more for six objectives than for two.
"""

import functools
import math

import numpy as np
from scipy.stats import qmc

N_RAYS = 512  # larger resolves finer gaps in the front, and takes longer
MAX_SCALED = 1e3  # so that single precision holds the sixth power


class Hypervolume:
    """What a front dominates. Each instance draws its own rays, so no gap stays hidden."""

    def __init__(self, ideal: np.ndarray, reference: np.ndarray, rng: np.random.Generator) -> None:
        self._reference = reference
        self._width = reference - ideal
        cuts = np.sort((_even_points(len(ideal) - 1) + rng.random(len(ideal) - 1)) % 1, axis=1)
        rays = np.diff(cuts, axis=1, prepend=0, append=1)
        self._inverse = np.ascontiguousarray(1 / np.maximum(rays.T, 1e-9), np.float32)
        self._reached = np.zeros(N_RAYS, np.float32)

    def add(self, Y: np.ndarray) -> None:
        """Take in more values, one to a row."""
        self._reached = np.maximum(self._reached, self._lengths(Y).max(axis=0, initial=0))

    def gain(self, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what each row would add, and how far it is beyond the front (behind, if < 0)."""
        lengths = self._lengths(Y)
        m = len(self._width)
        lead = (lengths - self._reached).max(axis=1)
        gains = np.zeros(len(Y))
        ahead = lead > 0
        volumes = _power(np.maximum(lengths[ahead], self._reached), m) - _power(self._reached, m)
        gains[ahead] = volumes.mean(axis=1) / math.factorial(m)
        return gains, lead

    def _lengths(self, Y: np.ndarray) -> np.ndarray:
        Z = ((self._reference - Y) / self._width).clip(-MAX_SCALED, MAX_SCALED).astype(np.float32)
        lengths = np.multiply.outer(Z[:, 0], self._inverse[0])
        for z, inverse in zip(Z.T[1:], self._inverse[1:], strict=True):
            np.minimum(lengths, np.multiply.outer(z, inverse), out=lengths)
        return lengths


@functools.cache
def _even_points(dim: int) -> np.ndarray:
    return qmc.Halton(dim, scramble=False).random(N_RAYS)


def _power(base: np.ndarray, exponent: int) -> np.ndarray:
    """Multiply, which is many times quicker than numpy's general power."""
    return functools.reduce(np.multiply, [base] * exponent)
