"""The comparison of a guess with the centre of a tight box, which keeps a bad guess cheap."""

import numpy as np

from skopt_async._search.observations import Observations
from skopt_async.space._guess import OwnScale
from skopt_async.strategies._guess.steps import AxisSteps

SAME = 1e-9  # in the unit cube; a guess this near to the centre is the centre


class Comparison:
    """Evaluates the point at which a search without a guess would have started."""

    name = "design"

    def __init__(self, trials: Observations, own: OwnScale, start: np.ndarray) -> None:
        self.steps = AxisSteps(trials, own, start)
        u = trials.encoding.to_unit(start)
        centre = trials.space.repair(np.where(trials.space.categorical, u, 0.5)[None], u)[0]
        self._centre = start
        if np.abs(centre - u).max(initial=0) > SAME:
            self._centre = trials.encoding.from_unit(centre)
            self.steps.ask_for([self._centre])

    def favours_guess(self) -> bool:
        guess = self.steps.trials.at(self.steps.start)
        centre = self.steps.trials.at(self._centre)
        if guess is None or np.isnan(guess.value):
            return False
        return centre is None or guess.rank <= centre.rank
