"""Ask and tell, for those who run the evaluations themselves."""

import itertools
import time
from collections.abc import Sequence
from numbers import Integral
from os import PathLike
from typing import Any, Literal, Self

import numpy as np
from scipy.optimize import OptimizeResult

from skopt_async._api.arguments import SearchArguments
from skopt_async._api.hints import hints_at_keywords
from skopt_async._core.evaluation import Evaluation, Status
from skopt_async._core.fidelity import Fidelity
from skopt_async._core.outcome import Outcome, list_results
from skopt_async._search.search import SearchExhausted
from skopt_async._search.trials import Trial, details_of
from skopt_async._state.history import History
from skopt_async._state.record import Record
from skopt_async._state.result import result_of
from skopt_async._utils.checks import check_count
from skopt_async._utils.warn import warn
from skopt_async.space._space import read_space

_NOT_GIVEN: Any = type("NotGiven", (), {"__repr__": lambda self: "<required>"})()


class Optimizer:
    """A search that you drive: ask for points, evaluate them anywhere, and tell the results.

    It can be pickled, and is a context manager. Use it from one thread at a time.

    Parameters
    ----------
    bounds, method, integrality, constraints, noisy, rng, warm_start, maximize
        As for `minimize`.
    x0, x_scale
        As for `minimize`. The points of `x0` are asked first. With them, bounds may be open, or
        `bounds` None.
    n_objectives, reference_point
        As for `minimize`. The result of one point is then a number per objective.
    fidelity, maxcost
        As for `minimize`. Each of `pending` has the `fidelity` at which to evaluate it. Once
        `maxcost` is spent, `ask` raises `SearchExhausted`.
    jac : bool, default=False
        Whether a result may be told as the pair ``(value, gradient)``.
    patience, min_gain
        As for `minimize`. While the patience is used up, `ask` raises `SearchExhausted`.
        ``"auto"`` is never the default here.
    maxfev : int, optional
        The budget that the strategy plans for. Asking past it works.
    n_workers : int, default=1
        How many points you expect to have out at once. More work too.
    batch_size : int, optional
        The size of your batches, if you tell each whole batch before asking for the next. The
        order of telling then has no effect on the search.
    checkpoint : path-like, optional
        A file that records every ask and result. An optimizer made on it later, in any process,
        has the same history and pending points. It is locked until `close`.

    See Also
    --------
    minimize : Runs the evaluations for you.

    Examples
    --------
    >>> from skopt_async import Optimizer
    >>> opt = Optimizer([(-5, 5), (-5, 5)], maxfev=20, rng=0)
    >>> for _ in range(20):
    ...     x = opt.ask()
    ...     opt.tell(x, (x**2).sum())
    >>> opt.result().nfev
    20
    """

    @hints_at_keywords
    def __init__(
        self,
        bounds: Any,
        *,
        method: Any = "auto",
        maxfev: int | None = None,
        n_workers: int = 1,
        batch_size: int | None = None,
        integrality: Any = None,
        constraints: Any = (),
        noisy: bool = False,
        checkpoint: str | PathLike[str] | None = None,
        rng: Any = None,
        jac: bool = False,
        warm_start: Any = None,
        maximize: bool | Sequence[bool] = False,
        patience: int | Literal["auto"] | None = None,
        min_gain: float | Sequence[float] = 0,
        n_objectives: int = 1,
        reference_point: Sequence[float] | None = None,
        fidelity: Fidelity | None = None,
        maxcost: float | None = None,
        x0: Any = None,
        x_scale: Any = None,
    ) -> None:
        space = read_space(bounds, integrality, constraints, x0, x_scale)
        if callable(jac):
            raise TypeError(
                "An Optimizer calls no function. Give jac=True, and tell (value, gradient)."
            )
        search = SearchArguments(
            space,
            method=method,
            jac=jac,
            x0=x0,
            warm_start=warm_start,
            maximize=maximize,
            n_objectives=n_objectives,
            reference_point=reference_point,
            fidelity=fidelity,
            maxcost=maxcost,
            maxfev=maxfev,
            patience=patience,
            min_gain=min_gain,
            noisy=noisy,
            batch_size=batch_size,
            checkpoint=checkpoint,
            rng=rng,
        )
        self._patience = search.patience
        self._study = search.open_study(n_workers)

    @property
    def pending(self) -> list[Evaluation]:
        """The evaluations that were asked for and not yet told or cancelled, oldest first."""
        return [each.evaluation for each in self._study.pending.values()]

    @property
    def history(self) -> History:
        """The evaluations that have ended, in that order."""
        return self._study.history

    def ask(self, n: int | None = None) -> Any:
        """Return one point, or `n`, away from those pending. It never waits for a result.

        Parameters
        ----------
        n : int, optional

        Returns
        -------
        ndarray, dict or list of dict
            With `n`, an array with a row per point, or a list for a dict space. It is shorter
            than `n` if the search ends on the way.

        Raises
        ------
        SearchExhausted
            If there is no untried point, or `patience` or `maxcost` is used up.
        """
        if reason := self._patience.reason(self._study):
            raise SearchExhausted(reason)
        asked = self._study.ask(1 if n is None else check_count("n", n, least=0), time.time())
        points = self._study.encoding.points(record.encoded for record in asked)
        return points[0] if n is None else points

    def tell(self, x: Any = None, y: Any = _NOT_GIVEN, *, id: Any = None) -> None:
        """Record results, in any order. If anything in the call is wrong, nothing changes.

        Parameters
        ----------
        x : point or sequence of points, optional
            Each settles the oldest pending point that equals it, or rounds to it at six digits.
            A point that was never asked for is welcome too, and taken to be at full fidelity.
        y : result or sequence of results
            Each as the objective would return it. None or NaN is a failure.
        id : int or sequence of int, optional
            The ids of the pending evaluations to settle. With `x`, each is recorded at that
            point, the one that was really run.
        """
        if y is _NOT_GIVEN:
            raise TypeError("tell needs y, the result; give y=None for a failure.")
        study = self._study
        if id is not None or x is None:
            study.tell(self._settle(id, x, y))
            return
        matches = study.search.match(x, y)
        if study.objectives.fidelities:
            self._warn_of_unclear_fidelity([trial for trial, *_ in matches])
        study.tell(
            [
                study.admit(Record(-1, encoded, outcome, finished=time.time()))
                if (pending := study.id_of(trial)) is None
                else self._end(pending, outcome, encoded=encoded)
                for trial, encoded, outcome in matches
            ]
        )

    def cancel(self, x: Any = None, *, id: Any = None) -> None:
        """Give up pending points. They count neither as failures nor against the budget.

        Parameters
        ----------
        x : point or sequence of points, optional
        id : int or sequence of int, optional
            The ids of pending evaluations, in place of `x`.
        """
        if x is not None and id is not None:
            raise TypeError("Give either the point x or its evaluation's id, and not both.")
        ids = self._pending_ids(id) if x is None else self._ids_at(x)
        self._study.tell(
            [self._end(each, Outcome(Status.CANCELLED), counted=False) for each in ids]
        )

    def result(self) -> OptimizeResult:
        """Return the result so far.

        Returns
        -------
        scipy.optimize.OptimizeResult
            As from `minimize`.
        """
        self._warn_if_unverified()
        stopped = self._patience.reason(self._study)
        return result_of(
            self._study, stopped or f"The result so far, with {len(self.pending)} pending."
        )

    def close(self) -> None:
        """Release the checkpoint. The history and the result can still be read."""
        try:
            self._study.save_estimate()
            if self._study.search.trials.is_minimum:
                self._study.save_convergence()
        finally:
            self._study.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        name = type(self._study.search.strategy).__name__
        return f"<Optimizer: {name}, {len(self.history)} told, {len(self.pending)} pending>"

    def _settle(self, id: Any, x: Any, y: Any) -> list[Record]:
        """Check results that are told by id, and make their records."""
        study, ids = self._study, self._pending_ids(id)
        values = [y] if np.ndim(id) == 0 else list_results(y)
        if len(values) != len(ids):
            raise ValueError(f"Got {len(ids)} ids but {len(values)} results; give one each.")
        outcomes = [study.search.problem.read_told(value) for value in values]
        records = [self._end(*each) for each in zip(ids, outcomes, strict=True)]
        if x is not None:
            if len(points := study.encoding.read_points(x)[0]) != len(ids):
                raise ValueError(f"Got {len(ids)} ids but {len(points)} points; give one each.")
            for record, encoded in zip(records, points, strict=True):
                study.encoding.check_inside(encoded)
                record.encoded = encoded
                record.allowed = study.allows(record)
        return records

    def _warn_of_unclear_fidelity(self, told: list[Trial | None]) -> None:
        """Warn if results that are told by their points may belong to another fidelity."""
        others = [each for each in self._study.pending.values() if each.trial not in told]
        if None in told and any(each.level is not None for each in others):
            warn(
                "A point that is not pending is taken to be at full fidelity. If it stands for "
                "one that was asked at a lower one, give that evaluation's id too."
            )
        for trial, other in itertools.product(filter(None, told), others):
            details = details_of(trial)
            if other.level != details.level and (other.encoded == details.encoded).all():
                warn(
                    "This point is pending at two fidelities, and the result was taken for the "
                    "one that was asked first. Tell results by id to be sure."
                )

    def _warn_if_unverified(self) -> None:
        """Warn if the best was told from elsewhere, without the violations that others have."""
        told = (e for e in self._study.leaders if e.finished and not e.started)
        if (best := next((each for each in told if each.violation is None), None)) is None:
            return
        asked = [e for e in self.history if e.started is not None and e.status == Status.COMPLETED]
        if asked and all(each.violation is not None for each in asked):
            warn(
                f"The best result, evaluation {best.id}, was told without the violations that "
                "every asked point had, so it may be infeasible. Use warm_start for earlier runs."
            )

    def _pending_ids(self, id: Any) -> list[int]:
        if id is None:
            raise TypeError("Give the point x or its evaluation's id.")
        ids = [id] if np.ndim(id) == 0 else list(id)
        for each in ids:
            if isinstance(each, bool) or not isinstance(each, Integral):
                raise TypeError(f"id must be a whole number, as in pending[0].id; got {each!r}.")
            if each not in self._study.pending:
                raise ValueError(f"id={each} is not pending: it has ended, or was never asked.")
        if len(set(ids)) < len(ids):
            raise ValueError(f"id holds an evaluation twice; got {ids}.")
        return [int(each) for each in ids]

    def _ids_at(self, x: Any) -> list[int]:
        study, ids = self._study, []
        points = study.encoding.read_points(x)[0]
        for trial, encoded in zip(study.search.trials.match(points), points, strict=True):
            if (id := study.id_of(trial)) is None:
                raise ValueError(f"x={study.encoding.point(encoded)} is not pending.")
            ids.append(id)
        return ids

    def _end(self, id: int, outcome: Outcome, **changes: Any) -> Record:
        return self._study.ended(id, outcome, finished=time.time(), **changes)
