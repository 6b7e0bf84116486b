"""Surrogate optimization with Pareto centre selection."""

import bisect
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skopt_async._core.evaluation import Status
from skopt_async._search.trials import Trial
from skopt_async.strategies._rbf.candidate_search import CandidateSearch
from skopt_async.strategies._rbf.radius import MAX_SIGMA

FAILURES = 4  # of a centre, before it is tabu
TENURE = 5  # rounds for which it then is


@dataclass
class Centre:
    """What SOP remembers of a point that it has searched round."""

    radius: float = MAX_SIGMA
    failures: int = 0
    tabu_until: int = 0  # the last round that skips it


class SOP(CandidateSearch):
    """Search round several good, isolated points at once (Krityakierne, Akhtar and Shoemaker 2016).

    Points are ranked by Pareto fronts on a low value and a far nearest neighbour. Each round takes
    one centre per worker in that order, and each centre proposes the `DYCORS` candidate with the
    lowest prediction. A proposal that does not improve the first front halves its centre's radius;
    after four, the centre rests for five rounds. It is meant for many workers.

    Parameters
    ----------
    surrogate : regressor, optional
        Any scikit-learn regressor or pipeline. By default a cubic `RBFRegressor`.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    n_candidates : int, optional
        Per proposal. By default 100 per variable, and at most 5,000.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Attributes
    ----------
    surrogate_ : regressor
        The model of the objective on the unit cube, as of the last proposal.
    design_ : Design
    """

    def setup(self) -> None:
        """Check the parameters and start afresh."""
        super().setup()
        self._round = 0
        self._centres: dict[int, Centre] = defaultdict(Centre)  # by index
        self._waiting: list[int] = []  # this round's centres that have yet to propose

    def observe(self, trial: Trial) -> None:
        """Count a proposal that did not improve the front against its centre."""
        centre = self.trials_.take_note(trial, self)
        if centre is None or trial.status == Status.CANCELLED or self._on_front(trial):
            return
        centre.radius, centre.failures = centre.radius / 2, centre.failures + 1
        if centre.failures == FAILURES:
            centre.radius, centre.failures, centre.tabu_until = MAX_SIGMA, 0, self._round + TENURE

    def _search(self) -> np.ndarray | None:
        if not self._waiting:
            self._round += 1
            self._waiting = self._select_centres()
        index = self._waiting.pop(0)
        self.trials_.proposal.attach(self, centre := self._centres[index])
        u = self.trials_.points[index]
        return self._near(u, centre.radius, self._dynamic_probability(), weight=1.0)

    def _select_centres(self) -> list[int]:
        """Take a centre per worker in Pareto order, with tabu ones only if others run short."""
        indices = self._indices
        features = self.space_.embed(self.trials_.points[indices])
        distances = cdist(features, features)
        np.fill_diagonal(distances, np.inf)
        order = pareto_order(self._best_first(self._model)[0], distances.min(axis=1))
        chosen: list[int] = []
        free = np.ones(len(indices), dtype=bool)
        for heed_tabu in (True, False):
            for position in order:
                if len(chosen) == self.n_workers_:
                    return chosen
                centre = self._centres[index := int(indices[position])]
                if free[position] and not (heed_tabu and centre.tabu_until >= self._round):
                    chosen.append(index)
                    free &= distances[position] > centre.radius
                    free[position] = False
        return np.resize(chosen, self.n_workers_).tolist()

    def _on_front(self, trial: Trial) -> bool:
        """Say whether no point known at the last proposal is both as good and as isolated."""
        if trial.status != Status.COMPLETED:
            return False
        trials, embed = self.trials_, self.space_.embed
        features = embed(trials.points[self._indices])
        as_good = np.flatnonzero(
            [trials.finished[index].rank <= trial.rank for index in self._indices]
        )
        distances = cdist(features[as_good], features)
        distances[np.arange(len(as_good)), as_good] = np.inf
        own = cdist(embed(trial.u[None]), features).min()
        return bool((distances.min(axis=1) < own).all())


def pareto_order(best_first: np.ndarray, gaps: np.ndarray) -> list[int]:
    """Sort indices that are in order of value into fronts on (value, -gap), keeping that order."""
    fronts: list[list[int]] = []
    widest: list[float] = []  # minus the largest gap of each front, which ascends
    for index, gap in zip(best_first.tolist(), gaps[best_first].tolist(), strict=True):
        level = bisect.bisect_right(widest, -gap)
        if level == len(fronts):
            fronts.append([])
        widest[level : level + 1] = [-gap]
        fronts[level].append(index)
    return [index for front in fronts for index in front]
