"""The knowledge gradient, as a strategy."""

from typing import Any

import numpy as np

from skopt_async.acquisition._knowledge import log_knowledge_gradient
from skopt_async.strategies._bayesian.search import BayesianSearch, Score
from skopt_async.surrogates._gaussian_process import GPRegressor, look_ahead, with_pending

ALTERNATIVES = 50  # the best predicted points, which may become the answer: reach against time


class KnowledgeGradient(BayesianSearch):
    """Evaluate where the result is expected to improve the answer most (Frazier et al. 2009).

    A noisy result changes the predictions all round it, and so may show that another point is the
    best. The knowledge gradient is the expected fall of the least prediction, over the candidate
    and the 50 best feasible points that are evaluated or pending. Without noise it is the
    expected improvement. See `BayesianSearch` for what the Bayesian strategies share.

    Parameters
    ----------
    surrogate : GPRegressor, optional
        No other will do, since the covariances of its predictions are needed.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_async import minimize
    >>> noise = np.random.default_rng(0)
    >>> def fun(x):
    ...     return (x[0] - 0.3) ** 2 + noise.normal(0, 0.01)
    >>> result = minimize(fun, [(0, 1)], method=KnowledgeGradient(), noisy=True, maxfev=30, rng=0)
    >>> result.x.round(1)
    array([0.3])
    """

    def __init__(
        self, surrogate: Any = None, design: Any = None, *, random_state: Any = None
    ) -> None:
        self.surrogate = surrogate
        self.design = design
        self.random_state = random_state

    def _check_acquisition(self) -> None:
        if not isinstance(self.surrogate, GPRegressor | None):
            raise TypeError(
                "KnowledgeGradient needs a GPRegressor as its surrogate, for the covariances of "
                f"its predictions; got {self.surrogate!r}. ExpectedImprovement takes others."
            )

    def _scorer(self, unknown: np.ndarray, feasible: np.ndarray) -> Score:
        trials, model = self.trials_, self._model
        violations = trials.max_violations[model.indices]
        evaluated = trials.points[model.indices[violations == violations.min()]]
        answers = np.concatenate([self.space_.embed(evaluated), feasible])
        means = model.predict(answers)
        chosen = np.argsort(means, kind="stable")[:ALTERNATIVES]
        best = means.min()
        shifts = look_ahead(with_pending(model.estimator, unknown), answers[chosen])

        def score(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean, std, slopes = shifts(features)
            lines = np.column_stack([np.tile(means[chosen], (len(mean), 1)), mean])
            return -log_knowledge_gradient(lines, slopes, best), mean + std < best

        return score
