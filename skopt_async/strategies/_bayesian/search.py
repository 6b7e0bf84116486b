"""Bayesian optimization: choose by a model's prediction and its uncertainty together."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from skopt_async.acquisition import log_expected_improvement, probability_of_improvement
from skopt_async.strategies._bayesian.model import ProbabilisticSurrogate
from skopt_async.strategies._common.model import parts_of
from skopt_async.strategies._common.success import LIKELY, success_chance
from skopt_async.strategies._common.surrogate import LOOKUPS, MIN_GAP, SurrogateStrategy
from skopt_async.strategies._kit.maximize import Effort, maximize
from skopt_async.surrogates import GPRegressor

MAX_MODELLED, MODELLED_PER_VARIABLE = 300, 3  # the larger is the cap: detail against a cubic cost
MAX_PENDING = 100  # pending points, and as many failed ones, that the model is told of
EFFORT = Effort(uniform=400, nearby=100, rounds=8, per_round=60)
# Under cheap constraints each round needs a repair, whose time hardly depends on its size.
CONSTRAINED_EFFORT = Effort(uniform=400, nearby=100, rounds=3, per_round=160)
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
    _efforts = EFFORT, CONSTRAINED_EFFORT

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
        effort = self._efforts[self.space_.constrained]
        U = maximize(self.space_, self._ranking(), self._best.u[None], self.rng_, effort)
        for u in U[:LOOKUPS]:
            if self.noisy_ or self.trials_.find(u) is None:
                return u
        return None

    def _ranking(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that gives candidates their scores for `maximize`."""
        trials, embed = self.trials_, self.space_.embed
        pending = embed(trials.pending_points[-MAX_PENDING:])
        unknown = np.concatenate([pending, embed(trials.points[self._failed[-MAX_PENDING:]])])
        constraints = [
            (each.with_pending(unknown), trials.units[index])
            for index, each in enumerate(self._constraints)
            if len(each.indices)
        ]
        caution = CAUTION[trials.count % len(CAUTION)]
        least_chance = None  # set by the first candidates, which are spread over the space

        def excess(features: np.ndarray, caution: float) -> np.ndarray:
            worst = np.zeros(len(features))
            for constraint, unit in constraints:
                mean, std = constraint(features)
                worst = np.maximum(worst, (mean + caution * std) / unit)
            return worst

        score = self._scorer(unknown, pending[excess(pending, 0) <= 0] if len(pending) else pending)

        def rank(U: np.ndarray) -> np.ndarray:
            nonlocal least_chance
            features = embed(U)
            scores, sure = score(features)
            least_gap = 0 if self.noisy_ else np.where(sure, SURE_GAP, MIN_GAP)
            # Being too near a known point counts for more than being likely to fail.
            unwanted = 2.0 * (self._gaps(features) < least_gap)
            if self._failed:
                chance = success_chance(trials, U)
                least_chance = LIKELY * chance.max() if least_chance is None else least_chance
                unwanted += chance < least_chance
            return -np.array([scores, excess(features, caution), unwanted])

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
