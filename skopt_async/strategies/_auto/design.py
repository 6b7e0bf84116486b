"""The design, which gives the first model its points."""

from collections.abc import Iterator

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async.designs import LatinHypercube
from skopt_async.designs._design import DesignQueue, distinct
from skopt_async.space._space import feasible_set_of
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.local import local_search
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.step import Step

FEWEST_VALUES = 2  # from which a model can be fitted at all


class CentredDesign(LatinHypercube):
    """A Latin hypercube that keeps off the faces of the box, and starts a new run at its centre."""

    def _generate(self, n: int) -> np.ndarray:
        space = self.space_
        U = super()._generate(n)[::-1]
        if not space.constrained:
            # The faces of the box are seldom where the answer is.
            U = np.where(space.levels > 0, U, 0.5 + settings.DESIGN_WIDTH * (U - 0.5))
        if not self.trials_.count:
            U[0] = next(self._feasible_centres(U), U[0])
        return U

    def _feasible_centres(self, U: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the centre of the box with each point's choices, where the constraints allow it."""
        feasible = feasible_set_of(self.space_)
        for centre in distinct(np.where(self.space_.categorical, U, 0.5)):
            if feasible.allows(self.trials_.encoding.from_unit(centre)):
                yield centre


class DesignStep(Step):
    """Is due until a leader can begin. Points from elsewhere take the place of its own."""

    name = "design"

    def __init__(self, search: Strategy, state: SearchState) -> None:
        super().__init__(search, state)
        self._size = self._planned_size()
        self._queue: DesignQueue | None = None

    def is_due(self) -> bool:
        if self.state.started:
            return False
        best = self.trials.best
        if best is None:
            return True
        # Residuals and gradients tell the slope from close by, so they need no design.
        if not self.noisy and local_search(self.search, self.state.evidence, best).informed:
            return False
        if self.trials.count < self._size:
            return True
        return int(np.isfinite(self.trials.values).sum()) < FEWEST_VALUES

    def propose(self) -> np.ndarray | None:
        missing = self._size - self.trials.count
        if missing <= 0:  # all its points are out, and it waits for their values
            return None
        if self._queue is None:
            self._queue = DesignQueue(self.search.nest(CentredDesign()))
        return self._queue.pop(missing)

    def _planned_size(self) -> int:
        active = self.trials.encoding.active_axes(np.full(self.space.dim, 0.5))
        n_active = int(np.count_nonzero(active))
        # A discrete variable counts twice: its effect shows only value by value.
        n_discrete = int(np.count_nonzero(self.space.levels[active]))
        size = max(n_active + n_discrete + 1, settings.MIN_DESIGN_SIZE)
        if self.search.maxfev_:
            size = min(size, self.search.maxfev_ // settings.DESIGN_BUDGET_PARTS)
        return max(size, FEWEST_VALUES) + self.workers
