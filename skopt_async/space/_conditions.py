"""Which variables exist at a point: the argument ``when``.

A variable is *active* where it exists. Its *parents* are the variables that its condition names.
"""

import graphlib
import math
import reprlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from skopt_async._utils.errors import bad_variable
from skopt_async.space._transforms import Transform

MAX_STATES = 10_000  # while points are counted: an exact count against time

Condition = dict[int, list[float]]  # for each parent, by index, the numbers that it may have


class Conditions:
    """The conditions of a space. It is false if there are none.

    Attributes
    ----------
    of : dict of int to Condition
        By variable, for those that have one.
    parents : set of int
    order : list of int
        Every variable, each as soon after its parents as may be.
    """

    def __init__(self, conditions: dict[int, Condition], n_variables: int) -> None:
        self.of = conditions
        self.parents = {parent for condition in conditions.values() for parent in condition}
        self.order = _sort(conditions, n_variables) if conditions else list(range(n_variables))
        shared: dict[str, list[int]] = {}
        for index in filter(conditions.__contains__, self.order):
            shared.setdefault(repr(conditions[index]), []).append(index)
        self._groups = list(shared.values())  # of variables with one condition

    def __bool__(self) -> bool:
        return bool(self.of)

    def active(self, encoded: np.ndarray) -> np.ndarray:
        """Mark the variables that exist, along the last axis. Only the parents are looked at."""
        if encoded.ndim == 1 and self.of:
            return self._active_at(encoded.tolist())
        active = np.ones(encoded.shape, dtype=bool)
        for group in self._groups:
            active[..., group] = self.holds(group[0], encoded, active)[..., None]
        return active

    def _active_at(self, numbers: list[float]) -> np.ndarray:
        """Do without arrays for one point, since each call of a constraint function needs this."""
        active = [True] * len(numbers)
        for group in self._groups:
            if not all(active[p] and numbers[p] in each for p, each in self.of[group[0]].items()):
                for index in group:
                    active[index] = False
        return np.array(active)

    def holds(self, index: int, encoded: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Say where a variable exists, given its parents' numbers and where they exist."""
        met = np.ones(encoded.shape[:-1], dtype=bool)
        for parent, numbers in self.of.get(index, {}).items():
            column = encoded[..., parent]
            listed = column == numbers[0] if len(numbers) == 1 else np.isin(column, numbers)
            met &= listed & active[..., parent]
        return met

    def needs(self) -> dict[int, dict[int, set[float]]]:
        """Return the numbers that each variable needs of its parents, of theirs, and so on."""
        needs: dict[int, dict[int, set[float]]] = {}
        for index in self.order:
            condition = self.of.get(index, {})
            needs[index] = found = {parent: set(each) for parent, each in condition.items()}
            for ancestor, numbers in (pair for p in condition for pair in needs[p].items()):
                found[ancestor] = found[ancestor] & numbers if ancestor in found else numbers
        return needs

    def count(self, levels: Sequence[int]) -> int:
        """Count the points of a finite space; of a very tangled one, give an upper bound."""
        # The partial points, counted by the later variables that they rule out.
        counts = Counter({frozenset[int](): 1})
        for index in self.order:
            children = {child: each[index] for child, each in self.of.items() if index in each}
            listed: dict[float, set[int]] = {}
            for child, numbers in children.items():
                for number in numbers:
                    listed.setdefault(number, set()).add(child)
            everyone = frozenset(children)
            ways = Counter(everyone - allowed for allowed in listed.values())
            ways[everyone] += levels[index] - len(listed)
            before = counts
            counts = Counter()
            for barred, count in before.items():
                for more, n in ({everyone: 1} if index in barred else +ways).items():
                    counts[(barred | more) - {index}] += count * n
                if len(counts) > MAX_STATES:
                    return math.prod(levels)
        return counts.total()


def read_conditions(
    names: list[Any] | None, variables: Sequence[Any], transforms: Sequence[Transform]
) -> Conditions:
    """Check the ``when`` of each variable against the others."""
    given = {i: each.when for i, each in enumerate(variables) if getattr(each, "when", None)}
    if not given:
        return Conditions({}, len(variables))
    if names is None:
        raise ValueError(
            f"bounds[{min(given)}]: when names other variables, so bounds must be a dict."
        )
    indices = {name: index for index, name in enumerate(names)}
    found: dict[int, Condition] = {}
    for index, when in given.items():
        if unknown := [name for name in when if name not in indices]:
            raise bad_variable(
                names[index],
                f": when names {unknown[0]!r}, which is none of the variables "
                f"{reprlib.repr(names)}.",
            )
        found[index] = {}
        for parent in sorted(indices[name] for name in when):
            try:
                found[index][parent] = _numbers(when[names[parent]], transforms[parent])
            except ValueError as error:
                fault = f": when names {names[parent]!r}, but {error}."
                raise bad_variable(names[index], fault) from None
    try:
        conditions = Conditions(found, len(variables))
    except graphlib.CycleError as error:
        cycle = " needs ".join(repr(names[index]) for index in reversed(error.args[1]))
        raise ValueError(f"The conditions of the variables form a cycle: {cycle}.") from None
    for index, needs in conditions.needs().items():
        if clash := [names[ancestor] for ancestor, numbers in needs.items() if not numbers]:
            raise bad_variable(
                names[index],
                " can never exist: its when, and those of the variables that it names, leave no "
                f"value for {clash[0]!r}.",
            )
    return conditions


def _numbers(values: Sequence[Any], parent: Transform) -> list[float]:
    if not parent.levels:
        raise ValueError("that is continuous. Name a Categorical, an Integer or a Real with a step")
    numbers = np.array([parent.number(value) for value in values])
    if (wrong := parent.nearest(numbers.clip(parent.low, parent.high)) != numbers).any():
        raise ValueError(f"{values[int(wrong.argmax())]!r} is not one of its values")
    return sorted(set(numbers.tolist()))


def _sort(conditions: dict[int, Condition], n_variables: int) -> list[int]:
    """Order the variables depth first, which keeps the states of `Conditions.count` few."""
    sorter = graphlib.TopologicalSorter({i: conditions.get(i, ()) for i in range(n_variables)})
    sorter.prepare()
    order = []
    ready: list[int] = []
    while ready := ready + sorted(sorter.get_ready(), reverse=True):
        order.append(ready.pop())
        sorter.done(order[-1])
    return order
