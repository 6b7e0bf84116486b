"""The hypervolume so far of runs with several objectives."""

from collections.abc import Sequence

import numpy as np

from skopt_async._core.evaluation import Evaluation
from skopt_async._core.ranking import Front
from skopt_async._state.history import History, front_of, objectives_of, rank_in

MARGIN = 0.1  # of the fronts' range, beyond their worst values, so that their ends count too
MAX_MEASURED = 200  # fronts of one run; a large one with six objectives takes a second


def common_reference(histories: Sequence[History]) -> np.ndarray:
    """Return one reference point for all the runs, in the signs in which less is better."""
    all_objectives = [objectives_of(history) for history in histories]
    if len({each.maximize for each in all_objectives}) > 1:
        raise ValueError("Runs in one plot must have the same n_objectives and maximize.")
    if given := [each.reference for each in all_objectives if each.reference is not None]:
        return np.min(given, axis=0)
    values = np.vstack([front_of(history).values for history in histories])
    if not len(values):
        return np.zeros(values.shape[1])
    return values.max(axis=0) + MARGIN * np.where(np.ptp(values, axis=0), np.ptp(values, axis=0), 1)


def hypervolumes(
    history: History, evaluations: Sequence[Evaluation], reference: np.ndarray
) -> np.ndarray:
    """Return the volume that the front dominates after each evaluation; NaN while there is none."""
    try:
        from moocore import hypervolume
    except ImportError as error:
        raise ImportError('Hypervolumes need moocore: pip install "skopt_async[plot]"') from error
    front, volumes = Front[Evaluation](objectives_of(history)), np.full(len(evaluations), np.nan)
    measured = set(np.linspace(0, len(evaluations) - 1, MAX_MEASURED).round().tolist())
    changed = False
    for index, evaluation in enumerate(evaluations):
        front.add(evaluation, rank_in(history, evaluation), evaluation.id)
        changed |= front.members[-1:] == [evaluation]
        if changed and index in measured:
            volumes[index], changed = hypervolume(front.values, ref=reference), False
    return np.fmax.accumulate(volumes)
