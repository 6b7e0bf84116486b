"""What the RBF strategies share: candidates round a centre, widened until one is new."""

import math
from typing import Any

import numpy as np

from skopt_async._utils.checks import check_count, max_points
from skopt_async.acquisition import weighted_distance_merit
from skopt_async.strategies._common.candidates import perturb
from skopt_async.strategies._common.surrogate import MIN_GAP, SurrogateStrategy

PER_VARIABLE = 100  # candidates
MAX_BY_DEFAULT = 5000  # as in Regis and Shoemaker (2013); more cost time and gain little
WIDEN = 4  # factor on the radius when every candidate is too near a known point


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
        self.surrogate = surrogate
        self.design = design
        self.n_candidates = n_candidates
        self.random_state = random_state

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
        while sigma < 1:
            U = perturb(self.space_, centre, sigma, probability, self.n_candidates_, self.rng_)
            if (u := self._by_merit(U, weight)) is not None:
                return u
            sigma, probability = WIDEN * sigma, min(2 * probability, 1.0)
        return self._anywhere(weight)

    def _anywhere(self, weight: float) -> np.ndarray | None:
        """Choose among uniform candidates, as a last resort however near they are to others."""
        U = self.space_.sample(self.n_candidates_, self.rng_)
        u = self._by_merit(U, weight)
        return self._by_merit(U, weight, least_gap=0.0) if u is None else u

    def _by_merit(
        self, U: np.ndarray, weight: float, least_gap: float = MIN_GAP
    ) -> np.ndarray | None:
        """Choose by the weighted-distance merit: the paper's Algorithm 2."""
        features = self.space_.embed(U)
        values, to_modelled = self._model.survey(features)
        gaps = self._gaps(features, to_modelled)
        return self._screen(
            U,
            gaps,
            lambda kept: weighted_distance_merit(values[kept], gaps[kept], weight),
            least_gap,
        )

    def _dynamic_probability(self) -> float:
        """Return DYCORS's chance of perturbing a coordinate, which falls as the budget is spent."""
        dim, n_design, spent = self.space_.dim, self.design_.n_points_, self.trials_.asked
        horizon = self.maxfev_ or max(200, 50 * dim)
        while horizon <= spent:
            horizon *= 2
        progress = math.log(max(spent - n_design, 0) + 1) / math.log(max(horizon - n_design, 2))
        return max(min(20 / dim, 1) * (1 - min(progress, 1)), 1 / dim)
