"""What the RBF strategies share: candidates round a centre, widened until one is new."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from skopt_async._utils.checks import check_count, max_points
from skopt_async.acquisition import weighted_distance_merit
from skopt_async.strategies._common.candidates import perturb
from skopt_async.strategies._common.success import likely_to_succeed
from skopt_async.strategies._common.surrogate import LOOKUPS, MIN_GAP, SurrogateStrategy

PER_VARIABLE = 100  # candidates
MAX_BY_DEFAULT = 5000  # as in Regis and Shoemaker (2013); more cost time and gain little
MOVED = 20  # variables that a candidate changes at first, as in the same paper
MIN_HORIZON, HORIZON = 200, 50  # in all and per variable: the budget to plan for if there is none
WIDEN = 4  # factor on the radius when every candidate is too near a known point
MARGIN = 0.02  # inside a predicted constraint, as a share of its spread over the candidates

Merit = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class CandidateSearch(SurrogateStrategy):
    """A surrogate strategy that picks the best of `n_candidates` random unit points."""

    def __init__(
        self,
        surrogate: Any = None,
        design: Any = None,
        *,
        n_candidates: int | None = None,
        random_state: Any = None,
    ) -> None:
        super().__init__(surrogate, design, random_state)
        self.n_candidates = n_candidates

    def setup(self) -> None:
        """Check the number of candidates."""
        if self.n_candidates is None:
            self.n_candidates_ = min(PER_VARIABLE * self.space_.dim, MAX_BY_DEFAULT)
        else:
            most = max_points(self.space_.dim)
            self.n_candidates_ = check_count("n_candidates", self.n_candidates, most=most)
        super().setup()

    def _near(
        self, centre: np.ndarray, sigma: float, probability: float, weight: float
    ) -> np.ndarray | None:
        """Choose among perturbations of `centre`; if none is new, draw again more widely."""
        merit = _weighted(weight)
        while sigma < 1:
            U = perturb(self.space_, centre, sigma, probability, self.n_candidates_, self.rng_)
            if (u := self._choose(U, merit)) is not None:
                return u
            sigma, probability = WIDEN * sigma, min(2 * probability, 1.0)
        return self._anywhere(weight)

    def _anywhere(self, weight: float) -> np.ndarray | None:
        """Choose among uniform candidates, as a last resort however near they are to others."""
        U = self.space_.sample(self.n_candidates_, self.rng_)
        u = self._choose(U, merit := _weighted(weight))
        return self._choose(U, merit, least_gap=0.0) if u is None else u

    def _choose(self, U: np.ndarray, merit: Merit, least_gap: float = MIN_GAP) -> np.ndarray | None:
        """Return the untried candidate of least ``merit(indices, predictions, gaps)``, if any.

        `gaps` are the distances to the nearest evaluated or pending point. First, candidates are
        dropped that are within `least_gap` of one, are likely to fail, or are predicted
        infeasible. If all are predicted infeasible, the least so wins.
        """
        features = self.space_.embed(U)
        predictions, to_modelled = self._model.survey(features)
        gaps = self._gaps(features, to_modelled)
        kept = np.flatnonzero(gaps >= least_gap)
        if not len(kept):
            return None
        if self._failed:
            kept = kept[likely_to_succeed(self.trials_, U[kept])]
        scores = self._excess(features[kept]) if self._constraints else None
        if scores is None or scores.min() <= 0:
            kept = kept if scores is None else kept[scores <= 0]
            scores = merit(kept, predictions[kept], gaps[kept])
        for _ in range(min(LOOKUPS, len(kept))):  # quicker than sorting, as the first mostly serves
            index = scores.argmin()
            if self.noisy_ or self.trials_.find(U[kept[index]]) is None:
                return U[kept[index]]
            kept, scores = np.delete(kept, index), np.delete(scores, index)
        return None

    def _excess(self, features: np.ndarray) -> np.ndarray:
        """Return the worst predicted constraint, with a margin that narrows as the search does."""
        worst = np.full(len(features), -np.inf)
        for model, unit in zip(self._constraints, self.trials_.units, strict=True):
            if len(model.indices):
                predicted = model.predict(features)
                excess = (predicted + MARGIN * predicted.std()) * model.scale
                worst = np.maximum(worst, excess / unit)
        return worst

    def _dynamic_probability(self) -> float:
        """Return DYCORS's chance of perturbing a coordinate, which falls as the budget is spent."""
        dim, n_design, spent = self.space_.dim, self.design_.n_points_, self.trials_.asked
        horizon = self.maxfev_ or max(MIN_HORIZON, HORIZON * dim)
        while horizon <= spent:
            horizon *= 2
        progress = math.log(max(spent - n_design, 0) + 1) / math.log(max(horizon - n_design, 2))
        return max(min(MOVED / dim, 1) * (1 - min(progress, 1)), 1 / dim)


def _weighted(weight: float) -> Merit:
    """Return the merit of Algorithm 2 in Eriksson, Bindel and Shoemaker (2019)."""
    return lambda _, predictions, gaps: weighted_distance_merit(predictions, gaps, weight)
