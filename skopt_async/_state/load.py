"""Read a run's result from its checkpoint."""

import os

from scipy.optimize import OptimizeResult

from skopt_async._state.checkpoint.reading import check_path
from skopt_async._state.result import make_result, withhold_success
from skopt_async._state.snapshot import read_study


def load(path: str | os.PathLike[str]) -> OptimizeResult:
    """Return the result so far from a checkpoint, even while its run is going.

    Nothing is written or locked, and nothing in the file is executed.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`. A choice that is not plain data appears as its description. A noisy
        run that is still going gives its lowest observed value, not an estimate. The file does
        not know the size of a batch, so `nit` is `nfev`. With an open bound, `success` needs the
        run to have ended with it.

    Raises
    ------
    ValueError
        If the file is damaged, of a newer format, or not a checkpoint.
    """
    study, answer = read_study(check_path("path", path))
    result = make_result(
        study, answer, f"Read from a checkpoint, with {len(study.pending)} pending."
    )
    has_converged = study.estimate is not None and study.estimate.converged
    if study.encoding.is_open.any() and not has_converged:
        withhold_success(result, "The file does not show that the search has converged.")
    return result
