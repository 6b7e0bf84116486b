"""Read a run's result from its checkpoint."""

import os

from scipy.optimize import OptimizeResult

from skopt_async._state.checkpoint.format import Answer, StoredSpace
from skopt_async._state.checkpoint.reading import check_path, read
from skopt_async._state.history import History
from skopt_async._state.ledger import Asked, Ledger, Told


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
    space = StoredSpace(contents.header["space"])
    ledger = Ledger(History(space.names, space.variables, bool(space.choices)), space.point)
    ended, answer = {}, None
    for record in contents.records:
        if isinstance(record, Asked):
            ledger.open(record)
        elif isinstance(record, Told):
            ended[record.id] = ledger.close(record)
            answer = None if ledger.best is None else (ledger.best, ledger.best.fun)
        elif isinstance(record, Answer):
            answer = ended[record.id], record.fun
    return ledger.result(answer, f"Read from a checkpoint, with {len(ledger.pending)} pending.")
