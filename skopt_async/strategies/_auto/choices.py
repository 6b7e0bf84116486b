"""The search over choices: try each at the best point, and then give it a search of its own."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

MAX_LEVELS = 8  # of a choice for which each value is tried; of a larger one, each branch
MAX_BRANCHES = 4  # below one value of a parent, that are tried
SWAP, FOLLOW_UP = 0.3, 0.1  # the leader's recent gain over an option's lag, at which each is due
MAX_DRIFT = 0.15  # per root of the dimension, after which an option is tried again


class Option(NamedTuple):
    """One value of a choice, with those of the parents that it brings into being."""

    axes: tuple[int, ...]
    coordinates: tuple[float, ...]

    @property
    def axis(self) -> int:
        return self.axes[0]


class ChoiceSearch(Step):
    """Swaps one choice of the best point at a time.

    A model cannot be trusted to do it: it takes a choice for bad that has only met bad values of
    the other variables, or a failure that they caused.
    """

    def __init__(self, search: Strategy) -> None:
        super().__init__(search)
        space = self.space
        self._parents = self.trials.encoding.parent_axes
        # Without real variables the model tries choices anyway.
        plain = space.categorical & (space.levels == 0).any()
        listed = (self._parents | plain) & (space.levels <= MAX_LEVELS)
        listed |= self._parents & space.categorical
        # Against an expensive constraint, a step of an integer is bad until the rest has followed.
        self._stepped = (space.levels > 0) & ~(space.categorical | self._parents)
        self._stepped &= (space.levels == 0).any() and self.trials.violations.shape[1] > 0
        self._chosen = listed | self._stepped
        self._swapped: dict[Option, np.ndarray] = {}  # where each was last tried
        self._waiting: dict[Option, Trial] = {}  # the swaps that have had no search of their own
        self._searched: set[Option] = set()
        self._listed: dict[bytes, list[Option]] = {}
        axes = np.flatnonzero(self._chosen).tolist()
        self._below = {axis: self.trials.encoding.dependents(axis) for axis in axes}
        self._ordered = ~space.categorical
        self._due: list[tuple[Option, np.ndarray]] = []

    def is_due(self, leader: TrustRegionSearch) -> bool:
        """Say whether a swap is due."""
        if not self._chosen.any():
            return False
        trials, best = self.trials, leader.centre
        order = best_first(trials.max_violations, trials.values)
        U, values = trials.points[order], trials.values[order]
        known = np.where(trials.encoding.active_axes(U) & np.isfinite(values)[:, None], U, np.nan)
        near, self._due = MAX_DRIFT * math.sqrt(leader.subspace.dim), []
        for option in self._options(best.u):
            below, axes = self._below[option.axis], list(option.axes)
            same = np.flatnonzero((known[:, axes] == option.coordinates).all(axis=1))
            # Its own variables start from their best known values.
            u = np.where(below, U[same[0]] if len(same) else 0.5, best.u)
            u[axes] = option.coordinates
            lag = abs(values.item(same[0]) - best.value) if len(same) else math.inf
            lag = 0 if self._stepped[option.axis] else lag
            drift = np.linalg.norm(
                (u - self._swapped.get(option, math.inf))[~below & self._ordered]
            )
            if (option not in self._swapped or drift > near) and leader.slowed(SWAP * lag):
                self._due.append((option, u))
        return bool(self._due)

    def propose(self) -> np.ndarray | None:
        for option, u in self._due:
            self._swapped[option], u = u, self.space.repair(u[None])[0]
            if (known := self.trials.find(u)) is None:
                self.trials.proposal.attach(self, option)
                return u
            self._note_swap(option, known)
        return None

    def observe(self, trial: Trial) -> None:
        self._note_swap(self.trials.take_note(trial, self), trial)

    def all_tried(self, best: Trial) -> bool:
        """Say whether each option has had its swap, and its search if it is to get one."""
        options = self._options(best.u)
        return all(each in self._swapped and each not in self._waiting for each in options)

    def most_promising(self, leader: TrustRegionSearch) -> Option | None:
        """Return the option that is due a search of its own, if any is."""
        best = leader.centre
        waiting = [each for each in self._options(best.u) if each in self._waiting]
        for option in sorted(waiting, key=lambda each: self._waiting[each].rank):
            if leader.slowed(FOLLOW_UP * abs(self._waiting[option].value - best.value)):
                return option
        return None

    def begin(self, search: Strategy, option: Option) -> TrustRegionSearch:
        """Begin an option's search, at its swap."""
        start = self._waiting.pop(option)
        self._searched.add(option)
        return TrustRegionSearch(
            search, start, None, Subspace(self.space, start.u, self._free(option, start))
        )

    def _free(self, option: Option, trial: Trial) -> np.ndarray:
        """Mark the variables that depend on an option; if there are none, all the others."""
        others = self.trials.encoding.active_axes(trial.u) & ~self._parents
        others[option.axis] = False
        own = others & self._below[option.axis]
        return own if own.any() else others

    def _note_swap(self, option: Option, trial: Trial) -> None:
        if (
            math.isfinite(trial.value)
            and option not in self._searched
            and self._free(option, trial).any()
        ):
            self._waiting[option] = trial

    def _options(self, u: np.ndarray) -> list[Option]:
        """List the other values of each choice that exists at a point, with the branches below."""
        if (key := u[self._chosen | self._parents].tobytes()) not in self._listed:
            axes = np.flatnonzero(self._chosen & self.trials.encoding.active_axes(u)).tolist()
            self._listed = {key: [each for axis in axes for each in self._options_of(u, axis)]}
        return self._listed[key]

    def _options_of(self, u: np.ndarray, axis: int) -> Iterator[Option]:
        parents = np.flatnonzero(self._parents & self._below[axis])
        others = self._values(u, axis)
        for other in others[others[:, axis] != u[axis]]:
            points = other[None]
            for child in parents.tolist():
                points = np.vstack([self._values(each, child) for each in points])[:MAX_BRANCHES]
            for point in points:
                axes = [axis]
                if len(parents):
                    axes += parents[self.trials.encoding.active_axes(point)[parents]].tolist()
                yield Option(tuple(axes), tuple(point[axes].tolist()))

    def _values(self, u: np.ndarray, axis: int) -> np.ndarray:
        """Return copies of a unit point with the values of one variable that are worth a swap."""
        encoding, levels = self.trials.encoding, self.space.levels[axis]
        if self._stepped[axis]:
            coordinates = u[axis] + np.array([-1, 1]) / levels
        elif levels <= MAX_LEVELS or self.space.categorical[axis]:
            transform = encoding.transforms[encoding.free[axis]]
            coordinates = transform.to_unit(transform.grid())  # uneven on a log scale
        else:
            coordinates = (np.arange(MAX_LEVELS) + 0.5) / MAX_LEVELS
        U = np.tile(u, (len(coordinates), 1))
        U[:, axis] = coordinates
        if len(U) > MAX_LEVELS:  # one value for each set of variables that it can bring into being
            active = encoding.conditions.active(encoding.from_unit(U))
            U = U[np.unique(active, axis=0, return_index=True)[1]]
        return np.unique(self.space.snap(U), axis=0)
