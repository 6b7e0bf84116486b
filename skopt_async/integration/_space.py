"""Infer a declared space from trials, whose objective declares its variables as it runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from skopt_async.integration._trials import Range, Snapshot
from skopt_async.space import Categorical
from skopt_async.space._variables import MAX_LISTED, Variable

# A range that changes so often within so many trials depends on other variables. One that changes
# less often was edited by the user.
CHANGES, WINDOW = 3, 20
MAX_PARENTS = 2  # in one condition; more would explain any absence by chance

Condition = dict[str, list[float]]
Point = dict[str, float]


@dataclass
class InferredSpace:
    """The variables that trials have shown, and the conditions under which they exist.

    Attributes
    ----------
    ranges : dict of str to Range
        The latest of each variable, or the finest if it is relative.
    relative : set of str
        The variables whose range depends on others. The search sets their position in the range.
    conditions : dict of str to Condition
        With a key for each variable, parents first.
    optional : set of str
        The variables that some trials lack, for a reason that no condition expresses. The search
        always sets them, and they have no effect where the objective does not ask.
    constraints : list of str
    """

    ranges: dict[str, Range] = field(default_factory=dict)
    relative: set[str] = field(default_factory=set)
    conditions: dict[str, Condition] = field(default_factory=dict)
    optional: set[str] = field(default_factory=set)
    constraints: list[str] = field(default_factory=list)

    def bounds(self) -> dict[str, Variable]:
        """Return the space as `Optimizer` takes it."""
        return {name: each.variable(self.conditions[name]) for name, each in self.ranges.items()}

    def explains(self, trial: Snapshot) -> bool:
        """Say whether a trial has just the variables, ranges and constraints that were expected."""
        for name, asked in trial.ranges.items():
            if (known := self.ranges.get(name)) is None:
                return False
            finer = asked.transform.levels > known.transform.levels > 0
            if finer if name in self.relative else asked != known:
                return False
        expected = {name for name, when in self.conditions.items() if _holds(when, trial.numbers)}
        return (
            trial.numbers.keys() <= expected
            and (not trial.complete or expected - self.optional <= trial.numbers.keys())
            and trial.constraints.keys() <= set(self.constraints)
        )

    def contains(self, trial: Snapshot) -> bool:
        """Say whether a trial's values lie within the ranges."""
        return all(
            name in self.ranges
            and (trial if name in self.relative else self).ranges[name].contains(n)
            for name, n in trial.numbers.items()
        )

    def locate(self, trial: Snapshot) -> Point | None:
        """Return a trial's point; None if it lies outside, or lacks a variable that matters."""
        point = self.nearest(trial)
        unknown = point.keys() - trial.numbers.keys() - trial.claim.keys()
        unknown -= self.optional if trial.complete else set()
        return point if self.contains(trial) and not unknown else None

    def nearest(self, trial: Snapshot) -> Point:
        """Return the point that is most like a trial's."""
        point: Point = {}
        for name, when in self.conditions.items():
            if _holds(when, point):
                point[name] = self._number(name, trial)
        return point

    def _number(self, name: str, trial: Snapshot) -> float:
        known, unit = self.ranges[name], trial.claim.get(name, 0.5)
        if name not in trial.numbers:
            return known.from_unit(unit)
        asked, number = trial.ranges[name], trial.numbers[name]
        if name not in self.relative and known.kind is not Categorical:
            return known.nearest(number)
        if asked.low == asked.high:  # It may only have been held fixed.
            asked = Range.of(asked.distribution)
        # Several points may give one value, as the choices 1 and 1.0 do. Keep the one proposed.
        as_claimed = name in trial.claim and number == asked.number(
            asked.value(asked.from_unit(unit))
        )
        return known.from_unit(unit if as_claimed else asked.to_unit(number))


def infer_space(trials: Sequence[Snapshot]) -> InferredSpace:
    """Return the space that explains these trials, which are in the order that they began."""
    space = _infer_ranges(trials)
    inside = [trial for trial in trials if space.contains(trial)]
    having = {name: {t.number for t in inside if name in t.numbers} for name in space.ranges}
    space.ranges = {name: each for name, each in space.ranges.items() if having[name]}
    for name in sorted(space.ranges, key=lambda name: -len(having[name])):
        parents = {
            parent: each
            for parent, each in space.ranges.items()
            if having[parent] > having[name]
            and parent not in space.relative
            and 1 < each.transform.levels <= MAX_LISTED
        }
        present = [trial for trial in inside if name in trial.numbers]
        absent = [trial for trial in inside if trial.complete and name not in trial.numbers]
        since = [trial for trial in absent if trial.number > present[0].number]
        between = [trial for trial in since if trial.number < present[-1].number]
        # If no condition explains every absence, the user may have added or removed the variable.
        when = _condition(parents, present, absent)
        if when is None:
            when = _condition(parents, present, since)
        if when is None and _condition(parents, present, between) is not None:
            return infer_space([trial for trial in trials if name not in trial.numbers])
        if when is None:
            space.optional.add(name)
        space.conditions[name] = when or {}
    return space


def _infer_ranges(trials: Sequence[Snapshot]) -> InferredSpace:
    space = InferredSpace(constraints=sorted({key for t in trials for key in t.constraints}))
    for name in dict.fromkeys(name for trial in trials for name in trial.ranges):
        ranges = [trial.ranges[name] for trial in trials if name in trial.ranges]
        declared = [Range.of(each.distribution) for each in ranges]  # whether held fixed or not
        changes = [index for index, (a, b) in enumerate(pairwise(declared)) if a != b]
        space.ranges[name] = ranges[-1]
        if any(b - a < WINDOW for a, b in zip(changes, changes[CHANGES - 1 :], strict=False)):
            space.relative.add(name)
            space.ranges[name] = max(ranges, key=lambda each: each.transform.levels or np.inf)
    return space


def _holds(when: Condition, point: Point) -> bool:
    return all(point.get(parent) in numbers for parent, numbers in when.items())


def _condition(
    parents: dict[str, Range], present: list[Snapshot], absent: list[Snapshot]
) -> Condition | None:
    """Find a condition that holds in the `present` trials and in no `absent` one, if any does."""
    when: Condition = {}
    while absent:
        if not parents or len(when) == MAX_PARENTS:
            return None
        allowed = {name: _allowed(name, each, present, absent) for name, each in parents.items()}
        left = {n: [t for t in absent if t.numbers.get(n) in allowed[n]] for n in parents}
        best = min(parents, key=lambda name: len(left[name]))
        if len(left[best]) == len(absent):
            return None
        when[best], absent = sorted(allowed[best]), left[best]
    return when


def _allowed(
    name: str, parent: Range, present: list[Snapshot], absent: list[Snapshot]
) -> set[float]:
    """Guess the numbers of a parent at which a variable exists."""
    seen = {trial.numbers[name] for trial in present}
    if parent.kind is Categorical:
        return seen
    # An ordered parent is most often a count, as of layers: each number acts as the nearest seen.
    barred = {trial.numbers[name] for trial in absent if name in trial.numbers} - seen
    known, grid = sorted(seen | barred), parent.transform.grid()
    return set(grid[np.interp(grid, known, [each in seen for each in known]) >= 0.5].tolist())
