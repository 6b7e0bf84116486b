"""Read a run's result from its checkpoint."""

import os

from scipy.optimize import OptimizeResult

from skopt_async._state.checkpoint.header import objectives_in, read_space
from skopt_async._state.checkpoint.reading import check_path, read
from skopt_async._state.result import make_result
from skopt_async._state.study import Study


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
        not know the size of a batch, so `nit` is `nfev`.

    Raises
    ------
    ValueError
        If the file is damaged, of a newer format, or not a checkpoint.
    """
    found = check_path("path", path)
    with open(found, "rb") as file:
        contents = read(file.fileno(), found)
    if contents.header is None:
        raise ValueError(f"{found} is empty, or not a checkpoint yet: it has no whole header.")
    study = Study(read_space(contents.header), objectives_in(contents.header))
    for record in contents.records:
        study.add(record)
    answer = study.observed_answer()
    if estimate := contents.estimate:
        answer = next(each for each in study.history if each.id == estimate.id), estimate.fun
    return make_result(study, answer, f"Read from a checkpoint, with {len(study.pending)} pending.")
