"""What a study starts from: ``x0``, ``y0`` and ``warm_start``."""

import math
import reprlib
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from skopt_async._api.warm_start.reading import read_warm_start
from skopt_async._api.warm_start.source import Source, known_record
from skopt_async._core.derivatives import Reader
from skopt_async._core.evaluation import Status
from skopt_async._core.objectives import Objectives
from skopt_async._core.outcome import (
    MalformedResult,
    Outcome,
    check_lengths,
    list_results,
)
from skopt_async._core.ranking import new_ranking, rank
from skopt_async._search.problem import Problem
from skopt_async._state.record import Record
from skopt_async._state.study import Given, Study
from skopt_async._utils.warn import warn
from skopt_async.space._guess import is_table_of, read_x0
from skopt_async.space._labels import to_label
from skopt_async.space._space import encoding_of, feasible_set_of

TABLE_ROUNDING = 0.02  # relative, of a sum of squares of numbers with three digits


class Start:
    """Reads and checks the arguments, before any file is written."""

    def __init__(self, problem: Problem, warm_start: Any, x0: Any, y0: Any) -> None:
        self._space = problem.space
        self._encoding = encoding_of(problem.space)
        self._reader = problem.reader
        self._points: list[np.ndarray] = []  # to evaluate first
        self._sources = read_warm_start(warm_start, self._encoding, problem.objectives)
        for source in self._sources:
            self._apply_loss(source)
        if x0 is not None:
            self._read_x0(x0, y0)
        elif y0 is not None:
            raise ValueError("y0 needs x0, the points that its results belong to.")

    def apply(self, study: Study) -> None:
        """Record the known results and queue the points, but for those that the study has."""
        have = Counter(map(_key, study.finished))
        known = []
        for source in self._sources:
            seen = Counter[Hashable]()  # sources may overlap, and one may repeat a point
            for record in self._usable(source, study.objectives):
                seen[key := _key(record)] += 1
                if seen[key] > have[key]:
                    known.append(study.admit(record))
            have |= seen
            self._check(source, study, known)
        study.tell(known)
        trials = study.search.trials
        noisy = study.search.strategy.noisy_
        started = (*trials.finished, *trials.pending.values())
        tried = Counter(tuple(trials.encoded(t)) for t in started if trials.at(trials.encoded(t)))
        for encoded in self._points:
            point = tuple(encoded)
            if not tried[point]:
                study.given.append(Given(encoded, "x0"))
                if not noisy:
                    tried[point] += 1
            elif noisy:  # Each repeat is an observation, so an earlier try stands for only one.
                tried[point] -= 1

    def _apply_loss(self, source: Source) -> None:
        """Value the residuals afresh, since their run may have had another loss."""
        certain = source.whole or self._reader.only_residuals  # that they are the objective's
        for record in source.records:
            if (residuals := record.outcome.residuals) is not None:
                stated = record.outcome.fun
                value = self._reader.loss.value(residuals)
                if not (certain or math.isclose(stated, value, rel_tol=TABLE_ROUNDING)):
                    raise ValueError(
                        f"{source.name} has {stated:g} as 'fun' where the squares of its residuals "
                        f"add up to {value:g}. If the objective returns those residuals, make "
                        "'fun' that sum; if they are something else, remove their columns."
                    )
                record.outcome = replace(record.outcome, fun=value)
            elif self._reader.only_residuals and record.outcome.status == Status.COMPLETED:
                raise ValueError(
                    f"{source.name} has results without residuals, which a least-squares fit "
                    "cannot use. Give the best of their points as x0."
                )

    def _check(self, source: Source, study: Study, known: list[Record]) -> None:
        try:
            check_lengths((record.outcome for record in known), study.lengths)
        except MalformedResult as error:
            raise ValueError(f"{source.name} does not fit the other results: {error}") from None
        if source.objectives and source.objectives.maximize != study.objectives.maximize:
            warn(
                f"{source.name} is of a run with maximize={source.objectives.flags}, and its "
                "values were taken as they are. If the objective has changed sign, they are wrong "
                "here: give a table with the column 'fun' negated."
            )
        if not source.records and source.name != "y0":
            warn(f"{source.name} holds no finished evaluation, so there is nothing to start from.")
        if source.records and not any(map(study.allows, source.records)):
            x = study.point(source.records[0])
            warn(
                f"None of the results of {source.name} lies within the bounds, choices and "
                f"constraints, so none can be the answer. The first is at {x}."
            )

    def _usable(self, source: Source, objectives: Objectives) -> list[Record]:
        """Leave out what depends on a variable that is gone, but try its best point again."""
        names = set(self._space.names or ())
        usable = []
        stale = []
        gone: dict[Any, None] = {}  # These two are sets that keep their order.
        inactive: dict[Any, None] = {}
        for record in source.records:
            lost = dict.fromkeys(source.lost.get(record, ()))
            if lost and record.foreign:  # it is of no use, and could not be handed on whole
                continue
            if lost.keys() <= names:
                usable.append(record)
                inactive |= lost
            else:
                stale.append(record)
                gone |= {name: None for name in lost if name not in names}
        if inactive:
            warn(
                f"{source.name} has values of {list(inactive)} at points where their conditions "
                "do not hold. They were taken to have had no effect there; if they had, these "
                "results are wrong here. Empty those cells of a table to silence this."
            )
        if stale:
            warn(
                f"{len(stale)} values of {source.name} depend on {list(gone)}, which this run "
                "lacks, so they were left out, and their best point is evaluated again. To keep "
                "those that still hold, keep the variable and give it a single value."
            )
        ranking = new_ranking(objectives)
        for number, each in enumerate(stale):
            ranking.add(
                each, rank(objectives.sign * each.outcome.fun, each.outcome.violation), number
            )
        if (best := ranking.best) is not None:
            self._points.append(self._move_inside(best.encoded))
        return usable

    def _read_x0(self, x0: Any, y0: Any) -> None:
        names = self._space.names
        if names is not None and is_table_of(x0, names) and y0 is not None:
            warn(
                f"The columns of x0 are matched by position, to {reprlib.repr(names)}. Give "
                "the earlier result as warm_start, which matches them by name."
            )
        points, single = read_x0(self._encoding, x0)
        if (
            y0 is not None
            and single
            and (self._reader.only_residuals or self._reader.n_objectives > 1)
        ):
            y0 = [y0]
        outcomes = None if y0 is None else _read_results(y0, len(points), self._reader)
        if outcomes is not None:
            points = np.array([*map(self._encoding.unrounded, points)])
        moved = [self._move_inside(each) for each in points]
        outside = [i for i, each in enumerate(points) if not np.array_equal(moved[i], each)]
        if outside:
            which = "x0" if single else f"x0{reprlib.repr(outside)}"
            cure = (
                "It was moved inside." if y0 is None else "It was left out, with its result in y0."
            )
            warn(f"{which} is outside the bounds or constraints, or between integers. {cure}")
        if outcomes is None:
            self._points += moved
        else:
            inside = sorted(set(range(len(points))) - set(outside))
            self._sources.append(
                Source("y0", [known_record(points[i], outcomes[i]) for i in inside])
            )

    def _move_inside(self, encoded: np.ndarray) -> np.ndarray:
        inside = self._encoding.nearest(encoded)
        feasible = feasible_set_of(self._space)
        if not (feasible.allows if np.array_equal(inside, encoded) else feasible.contains)(inside):
            unit = self._space.repair(self._encoding.to_unit(inside)[None])[0]
            inside = self._encoding.from_unit(unit)
        return inside


def _key(record: Record) -> Hashable:
    """Return what two records of the same evaluation have in common."""
    foreign = [(index, to_label(value)) for index, value in record.foreign.items()]
    return (
        tuple(record.encoded.tolist()),
        repr(np.ravel(record.outcome.fun).tolist()),
        repr(foreign),
        record.level,
    )


def _read_results(y0: Any, count: int, reader: Reader) -> list[Outcome]:
    results = [y0] if count == 1 and reader.is_pair(y0) else list_results(y0)
    if len(results) != count:
        raise ValueError(f"x0 has {count} points but y0 has {len(results)} results; give one each.")
    try:
        outcomes = [reader(result) for result in results]
        check_lengths(outcomes, {})
    except MalformedResult as error:
        raise ValueError(f"y0 must hold results as the objective returns them. {error}") from None
    if any(outcome.cause == "text" for outcome in outcomes):
        raise TypeError(f"y0 must hold numbers, not text; got {reprlib.repr(y0)}.")
    return outcomes
