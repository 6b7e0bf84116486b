"""Where evaluations are likely to give a value."""

import numpy as np

from skopt_async.surrogates._distances import nearest_distance


def chance_of_success(X: np.ndarray, succeeded: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Estimate, from its neighbours, the chance that each row of `X` gives a value."""
    if not len(failed):
        return np.ones(len(X))
    bad = nearest_distance(X, failed) ** 2
    good = nearest_distance(X, succeeded) ** 2 if len(succeeded) else X.shape[1]
    return bad / (bad + good + np.finfo(float).tiny)
