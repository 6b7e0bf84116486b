"""Bayesian optimization: choose by a model's prediction and its uncertainty together."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from skopt_async.acquisition import log_expected_improvement, probability_of_improvement
from skopt_async.strategies._bayesian.model import ProbabilisticSurrogate
from skopt_async.strategies._common.candidates import perturb
from skopt_async.strategies._common.model import parts_of
from skopt_async.strategies._common.success import LIKELY, success_chance
from skopt_async.strategies._common.surrogate import LOOKUPS, MIN_GAP, SurrogateStrategy
from skopt_async.surrogates import GPRegressor

MAX_MODELLED, MODELLED_PER_VARIABLE = 300, 3  # the larger is the cap: detail against a cubic cost
MAX_PENDING = 100  # pending points, and as many failed ones, that the model is told of
UNIFORM = 400  # first candidates anywhere ...
NEARBY = 100  # ... and round the best point, at each of these radii
RADII = (0.2, 0.05, 0.01)
ROUNDS, PER_ROUND = 8, 60  # of refining the best candidate: precision against time
MIN_RADIUS, MAX_RADIUS = 0.003, 0.1  # of the first round: fine steps against reach
MOVED = 5  # variables that a candidate changes; in many, moving all at once seldom helps
SURE_GAP = 1e-7  # replaces MIN_GAP where the model is sure of an improvement
# Deviations added to a predicted constraint, in turn: optimistic steps learn where the boundary is,
# and cautious ones land inside it.
CAUTION = (1.0, -1.0, 0.5, 0.0)

# From features to scores, of which the least wins, and to whether an improvement is sure.
Score = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class BayesianSearch(SurrogateStrategy):
    """Bayesian optimization with an acquisition function of your own.

    Each proposal minimizes the acquisition among the points that are likely to give a value and
    to meet the expensive constraints. Pending and failed points count as having their predicted
    values (the kriging believer), which takes away the uncertainty there and so spreads a batch.
    The model holds at most 300 points, those nearest the best and a scatter of the rest.

    Parameters
    ----------
    acquisition : callable, optional
        ``acquisition(mean, std, best)`` returns one score per candidate, and **least wins**. It
        gets two arrays and the best value so far, in the objective's units; values above the
        median are compressed before they are modelled. By default the negative logarithm of
        the expected improvement.
    surrogate : regressor, optional
        One whose ``predict`` takes ``return_std=True``. By default `GPRegressor`, whose
        hyperparameters are learned again whenever a tenth of its points are new.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Attributes
    ----------
    surrogate_ : regressor
        The model of the objective on the unit cube, as of the last proposal.
    design_ : Design

    Examples
    --------
    >>> strategy = BayesianSearch(acquisition=lambda mean, std, best: mean - 3 * std)
    """

    _model: ProbabilisticSurrogate
    _constraints: list[Any]
    _uniform, _nearby, _refinements = UNIFORM, NEARBY, ROUNDS

    def __init__(
        self,
        acquisition: Callable[[np.ndarray, np.ndarray, float], Any] | None = None,
        surrogate: Any = None,
        design: Any = None,
        *,
        random_state: Any = None,
    ) -> None:
        super().__init__(surrogate, design, random_state)
        self.acquisition = acquisition

    def setup(self) -> None:
        """Check the acquisition function and the surrogate."""
        self._check_acquisition()
        super().setup()

    def _check_acquisition(self) -> None:
        if not (self.acquisition is None or callable(self.acquisition)):
            raise TypeError(
                f"acquisition must be a function of (mean, std, best); got {self.acquisition!r}."
            )
        if self.acquisition in (log_expected_improvement, probability_of_improvement):
            name = getattr(self.acquisition, "__name__", "")
            raise ValueError(
                f"acquisition is minimized, but {name} is best where it is largest. Pass "
                f"lambda mean, std, best: -{name}(mean, std, best)."
            )
        self._acquire(np.array([1.0, 2.0, 3.0]), np.array([0.5, 1.0, 0.25]), 1.5)

    def _acquire(self, mean: np.ndarray, std: np.ndarray, best: float) -> np.ndarray:
        """Score candidates; least wins."""
        if self.acquisition is None:
            return -log_expected_improvement(mean, std, best)
        scores = np.asarray(self.acquisition(mean, std, best), dtype=float)
        if scores.shape != mean.shape:
            raise ValueError(
                f"acquisition must return one score per candidate, here {len(mean)}; got "
                f"{reprlib.repr(scores)}. Write it with numpy's element-wise functions."
            )
        return scores

    def _default_surrogate(self) -> Any:
        return GPRegressor()

    def _new_model(self, surrogate: Any, objective: bool) -> ProbabilisticSurrogate:
        for part in parts_of(surrogate, GPRegressor) if self.noisy_ else ():
            if part.noise is None:
                part.noise = "learn"
        return ProbabilisticSurrogate(surrogate, objective)

    def _max_modelled(self) -> int:
        return max(MAX_MODELLED, MODELLED_PER_VARIABLE * (self.space_.dim + 1))

    def _check_surrogate(self, fitted: Any, features: np.ndarray) -> None:
        try:
            shape = np.shape(fitted.predict(features, return_std=True))
        except TypeError:
            shape = ()
        if shape[:2] != (2, len(features)):
            raise TypeError(
                f"{type(self).__name__} needs a surrogate whose predict takes return_std=True, "
                f"such as GPRegressor(); got {self.surrogate!r}. DYCORS takes any regressor."
            )

    @np.errstate(over="ignore")  # a score past the range of floats is infinite, and still ranks
    def _search(self) -> np.ndarray | None:
        assert self._best is not None
        space, rng = self.space_, self.rng_
        few = min(1.0, MOVED / space.dim)
        nearby = [perturb(space, self._best.u, radius, few, self._nearby, rng) for radius in RADII]
        U = np.concatenate([space.sample(self._uniform, rng), *nearby])
        rank = self._ranking(U)
        keys = rank(U)
        leader = np.lexsort(keys)[0]
        radius = float(np.clip(np.abs(U[leader] - self._best.u).max() / 2, MIN_RADIUS, MAX_RADIUS))
        for _ in range(self._refinements):
            steps = [
                perturb(space, U[leader], r, few, PER_ROUND // 2, rng) for r in (radius, radius / 4)
            ]
            more = np.concatenate(steps)
            U, keys = np.concatenate([U, more]), np.hstack([keys, rank(more)])
            previous, leader = leader, np.lexsort(keys)[0]
            # Shrink fast if nothing was better, and by half if one of the shorter steps won.
            radius /= 4 if leader == previous else 1 if leader < len(U) - PER_ROUND // 2 else 2
        for u in U[np.lexsort(keys)[:LOOKUPS]]:
            if self.noisy_ or self.trials_.find(u) is None:
                return u
        return None

    def _ranking(self, first: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that gives candidates their keys for `numpy.lexsort`."""
        trials, embed = self.trials_, self.space_.embed
        pending = embed(trials.pending_points[-MAX_PENDING:])
        unknown = np.concatenate([pending, embed(trials.points[self._failed[-MAX_PENDING:]])])
        constraints = [
            each.with_pending(unknown) for each in self._constraints if len(each.indices)
        ]
        caution = CAUTION[trials.count % len(CAUTION)]
        least_chance = LIKELY * success_chance(trials, first).max() if self._failed else 0.0

        def excess(features: np.ndarray, caution: float) -> np.ndarray:
            worst = np.zeros(len(features))
            for constraint in constraints:
                mean, std = constraint(features)
                worst = np.maximum(worst, mean + caution * std)
            return worst

        score = self._scorer(unknown, pending[excess(pending, 0) <= 0] if len(pending) else pending)

        def rank(U: np.ndarray) -> np.ndarray:
            features = embed(U)
            scores, sure = score(features)
            least_gap = 0 if self.noisy_ else np.where(sure, SURE_GAP, MIN_GAP)
            # Being too near a known point counts for more than being likely to fail.
            unwanted = 2.0 * (self._gaps(features) < least_gap)
            if self._failed:
                unwanted += success_chance(trials, U) < least_chance
            return np.array([scores, excess(features, caution), unwanted])

        return rank

    def _scorer(self, unknown: np.ndarray, feasible: np.ndarray) -> Score:
        """Return the acquisition, given the pending and failed points as features.

        `feasible` are the pending ones that are predicted to meet the expensive constraints.
        """
        assert self._best is not None
        objective, best = self._model.with_pending(unknown), self._best.value
        if self.noisy_:
            best = objective(self.space_.embed(self._best.u[None]))[0][0]
        if len(feasible):
            best = objective(feasible)[0].min(initial=best)

        def score(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean, std = objective(features)
            return self._acquire(mean, std, float(best)), mean + std < best

        return score
