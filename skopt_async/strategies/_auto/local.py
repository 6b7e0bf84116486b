"""Which trust-region search suits a trial."""

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.gradient_search import GradientSearch
from skopt_async.strategies._auto.residual_search import ResidualSearch
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


def local_search(
    search: Strategy, evidence: Evidence, centre: Trial, indices: list[int] | None = None
) -> TrustRegionSearch:
    """Begin the search that uses the most of what `centre` tells."""
    # A secant of noisy gradients is mostly noise.
    if evidence.gradient(centre) is not None and not search.noisy_:
        return GradientSearch(search, evidence, centre, indices)
    if search.trials_.residuals(centre) is not None:
        return ResidualSearch(search, evidence, centre, indices)
    return TrustRegionSearch(search, centre, indices, branch_of(search, evidence, centre.u))


def branch_of(search: Strategy, evidence: Evidence, u: np.ndarray) -> Subspace:
    """Return the variables that exist and matter at a point, less those that decide on others."""
    encoding = search.trials_.encoding
    if search.noisy_:  # only a model of all branches can compare them
        return Subspace(search.space_)
    free = encoding.active_axes(u) & ~encoding.parent_axes
    return Subspace(search.space_, u, free, evidence.idle)
