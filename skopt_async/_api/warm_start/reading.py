"""Read the argument ``warm_start``."""

import copy
import functools
import math
import os
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from skopt_async._api.tables.files import read_csv
from skopt_async._api.tables.table import read_frame
from skopt_async._api.warm_start.choices import read_value
from skopt_async._api.warm_start.from_table import read_table
from skopt_async._api.warm_start.source import (
    Source,
    encode_earlier,
    known_record,
    missing_variable,
    warn_of_other_fidelities,
)
from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.fidelity import Fidelities
from skopt_async._core.objectives import Objectives
from skopt_async._core.outcome import VECTORS, Outcome
from skopt_async._state.checkpoint.reading import check_path, looks_like_checkpoint
from skopt_async._state.history import (
    History,
    at_full_fidelity,
    column_names,
    objectives_of,
    value_names,
    variables_of,
)
from skopt_async._state.load import load
from skopt_async.space._encoding import Encoding
from skopt_async.space._labels import Ambiguous
from skopt_async.space._transforms import Choice


def read_warm_start(given: Any, encoding: Encoding, objectives: Objectives) -> list[Source]:
    """Return each source's results, as records of this space."""
    if isinstance(given, list | tuple):
        return [
            _read(each, f"warm_start[{i}]", encoding, objectives) for i, each in enumerate(given)
        ]
    return [] if given is None else [_read(given, "warm_start", encoding, objectives)]


def _read(given: Any, name: str, encoding: Encoding, objectives: Objectives) -> Source:
    if isinstance(given, str | os.PathLike):
        return _read_file(given, name, encoding, objectives)
    if hasattr(given, "columns") or type(given) is dict:
        return read_table(read_frame(given, name), encoding, objectives)
    if isinstance(history := getattr(given, "history", given), History):
        return _read_history(history, name, encoding, objectives)
    if isinstance(given, Mapping):
        given = f"a {type(given).__name__} without a history"
    raise TypeError(
        f"{name} must be a result, a History, a data frame, or the path of a checkpoint or a CSV "
        f"file; got {reprlib.repr(given)}. Give bare points and values as x0 and y0."
    )


def _read_file(given: Any, name: str, encoding: Encoding, objectives: Objectives) -> Source:
    if not (path := check_path(name, given)).is_file():
        raise FileNotFoundError(f"{name} names the file {str(path)!r}, which does not exist.")
    if looks_like_checkpoint(path):
        return _read_history(load(path).history, str(path), encoding, objectives)
    count = len(encoding.variables)
    columns = [
        *map(str, column_names(encoding.names, count, objectives)),
        *value_names(objectives.count),
    ]
    words = [
        each for each in (*encoding.choices, *objectives.listed_levels) if isinstance(each, str)
    ]
    return read_table(read_csv(path, columns, words), encoding, objectives)


def _read_history(
    history: History, source: str, encoding: Encoding, objectives: Objectives
) -> Source:
    if (old := objectives_of(history)).count != objectives.count:
        raise ValueError(
            f"{source} is of a run with n_objectives={old.count}, not {objectives.count}. Make "
            "a table of it with history.to_dict(), and give that the columns "
            f"{value_names(objectives.count)} for this run's values."
        )
    old_names, old_variables = variables_of(history)
    theirs = old_names or column_names(None, len(old_variables))
    ours = encoding.names or column_names(None, len(encoding.variables))
    unnamed = None in (old_names, encoding.names)
    for index, name in enumerate(ours):
        if name not in theirs and index not in encoding.conditions.of:
            raise missing_variable(source, name, theirs, unnamed)
    # A variable that the run lacked has no derivative: its column is the extra last one.
    columns = [theirs.index(name) if name in theirs else -1 for name in ours]

    def read(x: dict[Any, Any], index: int) -> tuple[float | None, Any]:
        if (name := ours[index]) not in x:
            raise missing_variable(f"{source}, at {reprlib.repr(x)},", name, list(x), unnamed)
        try:
            return read_value(encoding.transforms[index], x[name]), x[name]
        except Ambiguous as error:
            raise ValueError(f"{source}, variable {encoding.label(index)}: {error}.") from None
        except ValueError:
            return None, x[name]

    lost = {}
    left_out = []
    for each in history:
        if each.status not in (Status.PENDING, Status.CANCELLED):
            try:
                level = _level(history, each, objectives.fidelities)
            except ValueError:
                left_out.append(each.fidelity)
                continue
            x = each.x if old_names else dict(zip(theirs, each.x, strict=True))
            encoded, foreign, active = encode_earlier(encoding, functools.partial(read, x))
            record = known_record(encoded, _outcome(each, columns), each.reports, foreign)
            record.level = level
            kept = {ours[index] for index in active}
            lost[record] = [name for name in x if name not in kept]
    warn_of_other_fidelities(source, left_out)
    return Source(source, list(lost), lost, whole=True, objectives=old)


def _level(history: History, evaluation: Evaluation, ours: Fidelities | None) -> float | None:
    """Return an earlier evaluation's level in this run; raise ValueError if it has none."""
    if ours is None or objectives_of(history).fidelities is None:
        if not at_full_fidelity(history, evaluation):
            raise ValueError
        return None
    fidelity = evaluation.fidelity
    return ours.level(read_value(Choice(ours.listed), fidelity) if ours.listed else fidelity)


def _outcome(evaluation: Evaluation, columns: list[int]) -> Outcome:
    shared = ("status", "fun", "info", "error", *VECTORS)
    fields = {name: copy.copy(getattr(evaluation, name)) for name in shared}
    if (jac := evaluation.jac) is not None:
        fields["jac"] = np.insert(jac, jac.shape[-1], math.nan, axis=-1)[..., columns]
    if evaluation.status != Status.COMPLETED:
        fields["fun"] = math.nan
    return Outcome(**fields)
