"""The options of the choices: each is tried at the best point, and then gets its own search."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


class Option(NamedTuple):
    """One value of a choice, with those of the parents that it brings into being."""

    axes: tuple[int, ...]
    coordinates: tuple[float, ...]

    @property
    def axis(self) -> int:
        return self.axes[0]


class Choices:
    """Lists the options at a point, and records which have had their swap and their search.

    Attributes
    ----------
    swappable : ndarray of bool
        The axes that have options.
    stepped : ndarray of bool
        The integers among them whose options are one step up and one step down.
    below : dict of int to ndarray of bool
        For each swappable axis, the axes whose existence depends on it.
    """

    def __init__(self, search: Strategy) -> None:
        self._search = search
        self._space = space = search.space_
        self._encoding = search.trials_.encoding
        self._parents = self._encoding.parent_axes
        self._ordered = ~space.categorical
        has_reals = (space.levels == 0).any()
        few_values = space.levels <= settings.SWAP_MAX_VALUES
        listed = self._parents & (few_values | space.categorical)
        if has_reals:  # without real variables the model tries choices anyway
            listed |= space.categorical & few_values
        self.stepped = np.zeros(space.dim, bool)
        # Against an expensive constraint, a step of an integer is bad until the rest has followed.
        if has_reals and search.trials_.violations.shape[1]:
            self.stepped = (space.levels > 0) & ~(space.categorical | self._parents)
        self.swappable = listed | self.stepped
        axes = np.flatnonzero(self.swappable).tolist()
        self.below = {axis: self._encoding.dependents(axis) for axis in axes}
        self._swapped: dict[Option, np.ndarray] = {}  # where each was last tried
        self._waiting: dict[Option, Trial] = {}  # the swaps that have had no search of their own
        self._searched: set[Option] = set()
        self._last_listed: dict[bytes, list[Option]] = {}

    def options(self, u: np.ndarray) -> list[Option]:
        """List the other values of each choice that exists at a point, with the branches below."""
        key = u[self.swappable | self._parents].tobytes()
        if key not in self._last_listed:
            axes = np.flatnonzero(self.swappable & self._encoding.active_axes(u)).tolist()
            self._last_listed = {key: [each for axis in axes for each in self._options_of(u, axis)]}
        return self._last_listed[key]

    def drift(self, option: Option, u: np.ndarray) -> float:
        """Return how far a swap is from the option's last one; infinity if it has had none."""
        if option not in self._swapped:
            return math.inf
        shared = ~self.below[option.axis] & self._ordered
        return float(np.linalg.norm((u - self._swapped[option])[shared]))

    def record_swap(self, option: Option, u: np.ndarray) -> None:
        self._swapped[option] = u

    def record_result(self, option: Option, trial: Trial) -> None:
        """Let an option wait for its own search, if its swap gave a value to start from."""
        if option in self._searched or not math.isfinite(trial.value):
            return
        if self._free(option, trial).any():
            self._waiting[option] = trial

    def all_tried(self, best: Trial) -> bool:
        """Say whether each option has had its swap, and its search if it is to get one."""
        options = self.options(best.u)
        return all(each in self._swapped and each not in self._waiting for each in options)

    def most_promising(self, leader: TrustRegionSearch) -> Option | None:
        """Return the option that is due a search of its own, if any is."""
        best = leader.centre
        waiting = [each for each in self.options(best.u) if each in self._waiting]
        for option in sorted(waiting, key=lambda each: self._waiting[each].rank):
            lag = abs(self._waiting[option].value - best.value)
            if leader.slowed(settings.FOLLOW_UP_GAIN_PER_LAG * lag):
                return option
        return None

    def begin_search(self, option: Option) -> TrustRegionSearch:
        """Begin an option's search, at its swap."""
        start = self._waiting.pop(option)
        self._searched.add(option)
        subspace = Subspace(self._space, start.u, self._free(option, start))
        return TrustRegionSearch(self._search, start, subspace=subspace)

    def _free(self, option: Option, trial: Trial) -> np.ndarray:
        """Mark the variables that depend on an option; if there are none, all the others."""
        others = self._encoding.active_axes(trial.u) & ~self._parents
        others[option.axis] = False
        own = others & self.below[option.axis]
        return own if own.any() else others

    def _options_of(self, u: np.ndarray, axis: int) -> Iterator[Option]:
        parents = np.flatnonzero(self._parents & self.below[axis])
        others = self._values(u, axis)
        for other in others[others[:, axis] != u[axis]]:
            points = other[None]
            for child in parents.tolist():
                branches = np.vstack([self._values(each, child) for each in points])
                points = branches[: settings.SWAP_MAX_BRANCHES]
            for point in points:
                axes = [axis]
                if len(parents):
                    axes += parents[self._encoding.active_axes(point)[parents]].tolist()
                yield Option(tuple(axes), tuple(point[axes].tolist()))

    def _values(self, u: np.ndarray, axis: int) -> np.ndarray:
        """Return copies of a unit point with the values of one variable that are worth a swap."""
        encoding = self._encoding
        n_values = self._space.levels[axis]
        most = settings.SWAP_MAX_VALUES
        if self.stepped[axis]:
            coordinates = u[axis] + np.array([-1, 1]) / n_values
        elif n_values <= most or self._space.categorical[axis]:
            transform = encoding.transforms[encoding.free[axis]]
            coordinates = transform.to_unit(transform.grid())  # uneven on a log scale
        else:
            coordinates = (np.arange(most) + 0.5) / most
        U = np.tile(u, (len(coordinates), 1))
        U[:, axis] = coordinates
        if len(U) > most:  # one value for each set of variables that it can bring into being
            active = encoding.conditions.active(encoding.from_unit(U))
            U = U[np.unique(active, axis=0, return_index=True)[1]]
        return np.unique(self._space.snap(U), axis=0)
