"""Gutmann's RBF method."""

from copy import deepcopy

import numpy as np

from skopt_async.strategies._common.candidates import perturb
from skopt_async.strategies._common.model import Model, parts_of
from skopt_async.strategies._rbf.candidate_search import MOVED, CandidateSearch
from skopt_async.surrogates._rbf import RBFRegressor, power_function

CYCLE = 5  # steps from the most distant target to the surrogate's own minimum
RADII = (0.2, 0.05, 0.01, 0.002)  # of the candidates round the best point; a fifth are uniform


class Gutmann(CandidateSearch):
    """Evaluate where a target value would make the interpolant least bumpy (Gutmann 2001).

    The target cycles in six steps from far below the surrogate's minimum, which explores, up to
    that minimum. Pending points count as known, at their predictions. It suits few variables.

    Parameters
    ----------
    surrogate : regressor, optional
        Any scikit-learn regressor or pipeline. By default a cubic `RBFRegressor`. Bumpiness is
        measured with the kernel of the `RBFRegressor` in it, or else the cubic one.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    n_candidates : int, optional
        Per proposal, over the whole space and round the best point. By default 100 per variable,
        and at most 5,000.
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
        like = [*parts_of(self.surrogate_, RBFRegressor), RBFRegressor()][0]
        self._geometry = Model(RBFRegressor(like.kernel, like.tail, bounds=(0, 1)))
        self._searches = 0

    def _search(self) -> np.ndarray | None:
        depth = (1 - self._searches % (CYCLE + 1) / CYCLE) ** 2
        self._searches += 1
        # The median, not the maximum: one huge value would put every target out of reach.
        high = np.median(self.trials_.values[self._indices] / self._model.scale)
        U = self._candidates()

        def bumpiness(kept: np.ndarray, predicted: np.ndarray, gaps: np.ndarray) -> np.ndarray:
            """Return a rising function of ``(s - target)^2 / (phi(0) - u^T A^-1 u)``."""
            if depth == 0:
                return predicted
            above = predicted - predicted.min() + depth * (max(high - predicted.min(), 0) or 1)
            return -np.sqrt(self._power(U[kept])) / above

        u = self._choose(U, bumpiness)
        return self._anywhere(weight=1 - depth) if u is None else u

    def _candidates(self) -> np.ndarray:
        assert self._best is not None
        space, share = self.space_, max(self.n_candidates_ // (len(RADII) + 1), 1)
        probability = min(MOVED / space.dim, 1)
        near = [perturb(space, self._best.u, r, probability, share, self.rng_) for r in RADII]
        return np.concatenate([space.sample(share, self.rng_), *near])

    def _power(self, U: np.ndarray) -> np.ndarray:
        """Return ``phi(0) - u^T A^-1 u`` for the modelled and the latest pending points."""
        trials = self.trials_
        self._geometry.update(trials, self._indices, np.zeros(len(trials.finished)))
        rbf = self._geometry.estimator
        if len(pending := trials.pending_points[-self._max_modelled() :]):
            rbf = deepcopy(rbf).partial_fit(self.space_.embed(pending), np.zeros(len(pending)))
        return power_function(rbf, self.space_.embed(U))
