"""What a result is worth when it changes the predictions at many points at once."""

import numpy as np

from skopt_async.acquisition._gaussian import log_expected_improvement


def log_knowledge_gradient(means: np.ndarray, slopes: np.ndarray, best: float) -> np.ndarray:
    """Return ``log(best - E min(means + slopes Z))`` for each row, with Z standard normal.

    Each column is a line in Z, and `best` is no less than a row's least mean. The lower envelope is
    the line of that mean less a hinge at each kink, and a hinge's expectation is an expected
    improvement (Frazier et al. 2009). All rows are followed together, a kink at a time.
    """
    total, rows = log_expected_improvement(means.min(axis=1), 0.0, best), np.arange(len(means))
    # The steepest line is the lowest as Z goes to minus infinity.
    line = np.where(slopes == slopes.max(axis=1, keepdims=True), means, np.inf).argmin(axis=1)
    while len(rows):
        rises = means[rows] - means[rows, line, None]
        bends = slopes[rows, line, None] - slopes[rows]
        with np.errstate(all="ignore"):
            crossings = np.where(bends > 0, rises / bends, np.inf)
        going = np.flatnonzero(crossings.min(axis=1) < np.inf)
        rows, line = rows[going], crossings.argmin(axis=1)[going]
        hinges = log_expected_improvement(np.abs(rises[going, line]), bends[going, line], 0.0)
        total[rows] = np.logaddexp(total[rows], hinges)
    return total
