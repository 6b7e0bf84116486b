"""Which variables matter."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

from skopt_async._utils.blas import one_blas_thread
from skopt_async.analysis._model import RunModel, surrogate
from skopt_async.analysis._process import Process

MAX_VARIABLES = 200  # the samples' memory grows with the square of this
PREDICTIONS = 2**15  # to aim at: accuracy against time
MIN_SAMPLES, MAX_SAMPLES = 512, 4096  # for each variable


def importance(result: Any, *, objective: int | None = None) -> dict[Any, float]:
    """Return each variable's total Sobol index, on the model that `surrogate` fits.

    An index is the share of the objective's variance in which the variable takes part, alone or
    with others. Interactions count for each of their variables, so the sum may exceed 1. The
    variance is over the whole space, on each variable's own scale, whatever the constraints. Where
    a bound is open, it is over the range that `surrogate` takes from the results.

    Parameters
    ----------
    result : result or path-like
        From `minimize`, `Optimizer.result`, `load` or `surrogate`, or the path of a checkpoint.
        It has at most 200 variables that are not fixed.
    objective : int, optional
        Which of several objectives, counted from 0.

    Returns
    -------
    dict of float
        By name, in the order of the variables; ``x0``, ``x1`` and so on if they have no names.

    Warns
    -----
    UserWarning
        If the model is poor, or leaves out a penalty.

    Examples
    --------
    >>> from skopt_async import minimize
    >>> result = minimize(lambda x: 3 * x[0] + x[1], [(0, 1)] * 2, maxfev=20, rng=0)
    >>> {name: round(index, 2) for name, index in importance(result).items()}
    {'x0': 0.9, 'x1': 0.1}
    """
    model = surrogate(result, objective=objective)
    indices = total_indices(model)
    if model.warning_:
        warnings.warn(f"{model.warning_} The indices may be far off.", stacklevel=2)
    return dict(zip(model.names, indices.tolist(), strict=True))


def total_indices(model: RunModel, process: Process | None = None) -> np.ndarray:
    """Return the index of every variable, on the model or on one of its refits."""
    encoding, standard = model.encoding, model.fitted.standard
    if encoding.dim > MAX_VARIABLES:
        raise ValueError(
            f"Importance is found for at most {MAX_VARIABLES} variables; got {encoding.dim}."
        )

    def values(U: np.ndarray) -> np.ndarray:
        points = encoding.from_unit(U[: encoding.dim].T)
        return standard.apply(model.fitted.values(model.unit(points), process))

    n = np.clip(2 ** int(np.log2(PREDICTIONS / (encoding.dim + 2))), MIN_SAMPLES, MAX_SAMPLES)
    dists = [stats.uniform] * max(encoding.dim, 2)  # scipy fails on one variable
    with one_blas_thread, np.errstate(invalid="ignore"):  # a constant has no variance to share
        found = stats.sobol_indices(func=values, n=n, dists=dists, rng=0)
    indices = np.zeros(len(model.names))
    indices[encoding.free] = np.clip(np.nan_to_num(found.total_order[: encoding.dim]), 0, 1)
    return indices
