"""Dynamic coordinate search."""

from typing import Any

from skopt_async.strategies._rbf.srbf import SRBF


class DYCORS(SRBF):
    """Dynamic coordinate search (Regis and Shoemaker 2013): `SRBF` on a few coordinates at a time.

    It perturbs most coordinates at first and about one as the budget ends, which suits many
    variables and rugged functions. It runs serially, in batches or asynchronously, as in
    Eriksson, Bindel and Shoemaker (2019).

    Parameters
    ----------
    surrogate : regressor, optional
        Any scikit-learn regressor or pipeline. By default a cubic `RBFRegressor`.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    n_candidates : int, optional
        Per proposal. By default 100 per variable, and at most 5,000.
    weights : sequence of float, optional
        The weights of the prediction against the distance, taken in turn. By default 0.3, 0.5,
        0.8 and 0.95.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Attributes
    ----------
    surrogate_ : regressor
        The model of the objective on the unit cube, as of the last proposal.
    design_ : Design
    sigma_ : float
        The sampling radius, on the unit cube.
    n_restarts_ : int

    Examples
    --------
    >>> strategy = DYCORS(random_state=0).fit([(-1, 1)] * 2, maxfev=40)
    >>> for _ in range(40):
    ...     x = strategy.ask()
    ...     strategy.tell(x, ((x - 0.3) ** 2).sum())
    >>> strategy.recommend()[1] < 1e-3
    True
    """

    candidates = "normal"

    def __init__(
        self,
        surrogate: Any = None,
        design: Any = None,
        *,
        n_candidates: int | None = None,
        weights: Any = None,
        random_state: Any = None,
    ) -> None:
        self.surrogate = surrogate
        self.design = design
        self.n_candidates = n_candidates
        self.weights = weights
        self.random_state = random_state

    def _probability(self) -> float:
        return self._dynamic_probability()
