"""The three usual acquisitions, as strategies."""

from typing import Any

import numpy as np

from skopt_async._utils.checks import check_number
from skopt_async.acquisition import log_expected_improvement, lower_confidence_bound
from skopt_async.strategies._bayesian.search import BayesianSearch

# Improvements to aim for in turn, as shares of the values' spread (after Jones 2001). With a
# small one alone the steps shrink to nothing.
AIMS = (0.1, 0.01, 0.001)


class ExpectedImprovement(BayesianSearch):
    """Evaluate where the best value is expected to improve most (Jones et al. 1998).

    See `BayesianSearch` for what the Bayesian strategies share.

    Parameters
    ----------
    surrogate : regressor, optional
        One whose ``predict`` takes ``return_std=True``. By default `GPRegressor`.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    xi : float, default=0
        Only what lies more than this below the best value counts. Larger values explore more.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    def __init__(
        self,
        surrogate: Any = None,
        design: Any = None,
        *,
        xi: float = 0.0,
        random_state: Any = None,
    ) -> None:
        self.surrogate = surrogate
        self.design = design
        self.xi = xi
        self.random_state = random_state

    def _check_acquisition(self) -> None:
        check_number("xi", self.xi)

    def _acquire(self, mean: np.ndarray, std: np.ndarray, best: float) -> np.ndarray:
        return -log_expected_improvement(mean, std, best, xi=self.xi)


class ProbabilityOfImprovement(BayesianSearch):
    """Evaluate where an improvement on the best value is likeliest (Kushner 1964).

    See `BayesianSearch` for what the Bayesian strategies share.

    Parameters
    ----------
    surrogate : regressor, optional
        One whose ``predict`` takes ``return_std=True``. By default `GPRegressor`.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    xi : float, optional
        The least improvement that counts. By default a tenth, a hundredth and a thousandth, in
        turn, of the gap between the best value and the median of the design.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    def __init__(
        self,
        surrogate: Any = None,
        design: Any = None,
        *,
        xi: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.surrogate = surrogate
        self.design = design
        self.xi = xi
        self.random_state = random_state

    def _check_acquisition(self) -> None:
        if self.xi is not None:
            check_number("xi", self.xi)

    def _acquire(self, mean: np.ndarray, std: np.ndarray, best: float) -> np.ndarray:
        xi = self.xi
        if xi is None:
            early = self.trials_.values[self._indices[: self.design_.n_points_]]
            half_gap = abs(np.median(early / 2) - best / 2)  # halved, so that it cannot overflow
            xi = 2 * AIMS[self.trials_.count % len(AIMS)] * half_gap
        # The same order as the probability, which itself rounds to 0 or 1 at most points.
        with np.errstate(all="ignore"):
            return (mean - (best - xi)) / std


class LowerConfidenceBound(BayesianSearch):
    """Evaluate where ``mean - kappa * std`` is least.

    See `BayesianSearch` for what the Bayesian strategies share.

    Parameters
    ----------
    surrogate : regressor, optional
        One whose ``predict`` takes ``return_std=True``. By default `GPRegressor`.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    kappa : float, default=2
        Larger values explore more.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.
    """

    def __init__(
        self,
        surrogate: Any = None,
        design: Any = None,
        *,
        kappa: float = 2.0,
        random_state: Any = None,
    ) -> None:
        self.surrogate = surrogate
        self.design = design
        self.kappa = kappa
        self.random_state = random_state

    def _check_acquisition(self) -> None:
        check_number("kappa", self.kappa)

    def _acquire(self, mean: np.ndarray, std: np.ndarray, best: float) -> np.ndarray:
        return lower_confidence_bound(mean, std, kappa=self.kappa)
