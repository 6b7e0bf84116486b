"""The sampling radius of SRBF and DYCORS: Algorithm 4 of Eriksson et al. (2019)."""

import math

MAX_SIGMA = 0.2
MIN_SIGMA = MAX_SIGMA / 2**6
MIN_FAILURES = 4  # in a row, or one per variable if that is more, to halve the radius
SUCCESSES = 3  # in a row, to double the radius
PATIENCE = 4  # failure tolerances without progress, at the smallest radius, before a restart
SIGNIFICANT = 1e-3  # relative improvement that counts as a success


def improves(new: tuple[float, float], best: tuple[float, float]) -> bool:
    """Say whether one `Trial.rank` is significantly better than another."""
    index = int(new[0] == best[0])  # the violation decides, unless it is the same
    return new[index] < best[index] - SIGNIFICANT * abs(best[index])


class Radius:
    """Doubles after successes and halves after failures. A step is an evaluation or a batch."""

    def __init__(self, dim: int, n_workers: int, synchronous: bool) -> None:
        batches = math.ceil(max(dim, MIN_FAILURES) / n_workers)
        self.tolerance = batches if synchronous else batches * n_workers
        self.sigma = MAX_SIGMA
        self.successes = self.failures = self.since_success = 0

    @property
    def stalled(self) -> bool:
        """Whether it is time to restart."""
        return self.sigma == MIN_SIGMA and self.since_success >= PATIENCE * self.tolerance

    def record(self, success: bool, stale: bool) -> bool:
        """Count a step, and return whether the radius changed.

        A stale step, launched before the last change, says nothing about the present radius.
        """
        self.since_success = 0 if success else self.since_success + 1
        if stale:
            return False
        self.successes, self.failures = (
            (self.successes + 1, 0) if success else (0, self.failures + 1)
        )
        if self.successes < SUCCESSES and self.failures < self.tolerance:
            return False
        before = self.sigma
        self.sigma = min(2 * before, MAX_SIGMA) if success else max(before / 2, MIN_SIGMA)
        self.successes = self.failures = 0
        return self.sigma != before
