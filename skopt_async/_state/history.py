"""The evaluations of a run."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any, overload

import numpy as np

from skopt_async._core.evaluation import Evaluation
from skopt_async._core.objectives import ONE_OBJECTIVE, Objectives
from skopt_async._core.ranking import Front, Rank, rank
from skopt_async._utils.checks import is_number
from skopt_async.space._conditions import Conditions
from skopt_async.space._encoding import Encoding
from skopt_async.space._variables import Variable

RARE_COLUMNS = ("residuals", "jac", "proposed_by")  # in a table only if some evaluation has them
FIDELITY_COLUMNS = ("fidelity", "cost")  # and these only if the run has fidelities
COLUMNS = [
    field.name
    for field in fields(Evaluation)
    if field.name not in ("x", *RARE_COLUMNS, *FIDELITY_COLUMNS)
]


class History(Sequence[Evaluation]):
    """A sequence of `Evaluation`, in the order that they ended. A slice is a `History` too.

    It comes from a result or an optimizer; there is no need to make one.

    Attributes
    ----------
    X : ndarray of shape (n, n_variables)
        The points, with a dict's variables in its order. It holds objects if any variable is
        categorical, and otherwise floats. A variable that does not exist at a point is NaN.
    y : ndarray of shape (n,) or (n, n_objectives)
        The values; NaN where there is none.
    """

    def __init__(self, names: list[Any] | None, variables: list[Any], has_choices: bool) -> None:
        self._names = names
        self._has_choices = has_choices
        self._variables = variables
        self._evaluations: list[Evaluation] = []
        self._objectives = ONE_OBJECTIVE
        self._excluded: set[int] = set()  # the ids of those that may not be the answer
        self._conditions = Conditions({}, len(variables))

    @property
    def X(self) -> np.ndarray:
        """The points, one to a row."""
        points = [self._values(evaluation, math.nan) for evaluation in self]
        # An earlier run's variable may have been a choice.
        numbers = not self._has_choices and all(
            is_number(value)
            for point, each in zip(points, self, strict=True)
            if each.id in self._excluded
            for value in point
        )
        table = np.empty((len(self), len(self._variables)), float if numbers else object)
        for row, point in zip(table, points, strict=True):
            row[:] = np.fromiter(point, table.dtype, len(row))
        return table

    @property
    def y(self) -> np.ndarray:
        """The values."""
        values = np.array([evaluation.fun for evaluation in self], dtype=float)
        return values.reshape(-1, self._objectives.count) if self._objectives.several else values

    def to_dict(self) -> dict[Any, list[Any]]:
        """Return columns for `pandas.DataFrame`.

        Returns
        -------
        dict of lists
            One column per variable, named as in a dict space or else ``x0``, ``x1`` and so on,
            and one for each other attribute of `Evaluation`. A variable that has the name of
            another column gets the prefix ``x_``. `residuals`, `jac` and `proposed_by` are
            there if any evaluation has them. A variable that does not exist at a point is None.
            With several objectives, ``fun_0``, ``fun_1`` and so on stand in place of ``fun``.
            `fidelity` and `cost` are there if the run has fidelities.
        """
        count = self._objectives.count
        others = dict(zip(value_names(count), self.y.reshape(-1, count).T.tolist(), strict=True))
        others |= {name: self._column(name) for name in COLUMNS if name not in ("id", "fun")}
        others["status"] = [str(status) for status in others["status"]]
        if self._objectives.fidelities:
            others |= {name: self._column(name) for name in FIDELITY_COLUMNS}
        for name in RARE_COLUMNS:
            cells = self._column(name)
            if any(each is not None for each in cells):
                # As lists, since an array's text loses digits and entries.
                others[name] = [c.tolist() if isinstance(c, np.ndarray) else c for c in cells]
        titles = column_names(self._names, len(self._variables), self._objectives, others)
        points = [self._values(evaluation, None) for evaluation in self]
        variables = {title: [point[at] for point in points] for at, title in enumerate(titles)}
        return {"id": self._column("id"), **variables, **others}

    def _column(self, name: str) -> list[Any]:
        return [getattr(evaluation, name) for evaluation in self]

    def _values(self, evaluation: Evaluation, inactive: Any) -> list[Any]:
        if self._names is None:
            return evaluation.x.tolist()
        return [evaluation.x.get(name, inactive) for name in self._names]

    @overload
    def __getitem__(self, index: int) -> Evaluation: ...
    @overload
    def __getitem__(self, index: slice) -> "History": ...
    def __getitem__(self, index: int | slice) -> "Evaluation | History":
        if not isinstance(index, slice):
            return self._evaluations[index]
        part = copy.copy(self)
        part._evaluations = self._evaluations[index]
        return part

    def __iter__(self) -> Iterator[Evaluation]:
        return iter(self._evaluations)

    def __len__(self) -> int:
        return len(self._evaluations)

    def __repr__(self) -> str:
        counts = Counter(evaluation.status for evaluation in self)
        parts = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        return f"<History: {parts or 'empty'}>"


def value_names(n_objectives: int) -> list[str]:
    """Return the title of each objective's column in a table."""
    return ["fun"] if n_objectives == 1 else [f"fun_{index}" for index in range(n_objectives)]


def column_names(
    names: list[Any] | None,
    count: int,
    objectives: Objectives = ONE_OBJECTIVE,
    beside: Iterable[str] = (),
) -> list[Any]:
    """Return the title of each variable's column, in a table that also has the columns `beside`."""
    names = names or [f"x{index}" for index in range(count)]
    titles = []
    taken = [
        *beside,
        *COLUMNS,
        *value_names(objectives.count),
        *(FIDELITY_COLUMNS if objectives.fidelities else ()),
    ]
    for name in names:
        title = name
        while title in taken or (title is not name and title in names):
            title = f"x_{title}"
        titles.append(title)
    return titles


def view(
    encoding: Encoding, evaluations: list[Evaluation], objectives: Objectives, excluded: set[int]
) -> History:
    """Return a history that shows a list of evaluations and a set of ids, and grows with them."""
    history = History(encoding.names, encoding.variables, encoding.has_choices)
    history._evaluations = evaluations
    history._excluded = excluded
    history._conditions = encoding.conditions
    history._objectives = objectives
    return history


def select(history: History, keep: Callable[[Evaluation], bool]) -> History:
    """Return a history with some of the evaluations."""
    return part_of(history, filter(keep, history))


def part_of(history: History, evaluations: Iterable[Evaluation]) -> History:
    """Return a history of the same run with just these evaluations."""
    part = copy.copy(history)
    part._evaluations = list(evaluations)
    return part


def objectives_of(history: Sequence[Evaluation]) -> Objectives:
    """Return the objectives of the run."""
    return getattr(history, "_objectives", ONE_OBJECTIVE)


def sign_of(history: Sequence[Evaluation]) -> Any:
    """Return the factor that makes the lower of two values the better: -1 if maximizing, else 1."""
    return objectives_of(history).sign


def front_of(history: History) -> Front[Evaluation]:
    """Return the front of a history that has several objectives."""
    front = Front[Evaluation](history._objectives)
    for evaluation in history:
        front.add(evaluation, rank_in(history, evaluation), evaluation.id)
    return front


def rank_in(history: History, evaluation: Evaluation) -> Rank:
    """Return the rank of one of a history's evaluations."""
    allowed = evaluation.id not in history._excluded
    return rank(sign_of(history) * evaluation.fun, evaluation.violation, allowed)


def at_full_fidelity(history: Sequence[Evaluation], evaluation: Evaluation) -> bool:
    """Say whether one of a history's evaluations is of the true objective."""
    if (fidelities := objectives_of(history).fidelities) is None:
        return True
    full = fidelities.value(None)
    plain = isinstance(full, int | float) and isinstance(evaluation.fidelity, int | float)
    return evaluation.fidelity is full or (plain and evaluation.fidelity == full)


def conditions_of(history: History) -> Conditions:
    """Return the conditions of the run's variables."""
    return history._conditions


def variables_of(history: History) -> tuple[list[Any] | None, list[Variable | None]]:
    """Return the names and the variables, with None for one that a checkpoint cannot rebuild."""
    variables = [each if isinstance(each, Variable) else None for each in history._variables]
    return history._names, variables
