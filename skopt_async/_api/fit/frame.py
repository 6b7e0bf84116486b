"""The box in whose unit cube a fit is judged."""

import numpy as np

from skopt_async._state.study import Study
from skopt_async.space import Space
from skopt_async.space._guess import OwnScale
from skopt_async.space._space import guess_of, part_of

REACH = 3.0  # in sizes of the variables; larger lets farther points speak for the answer
MAX_SIZE = 30.0  # in the scales that the search found; larger trusts a number's magnitude more


def frame_round(study: Study, answer: np.ndarray) -> Space:
    """Return the space; or with a guess, whose bounds may say nothing, a box at the answer."""
    space = study.search.space
    if (guess := guess_of(space)) is None:
        return space
    own = OwnScale(study.encoding)
    centre = own.positions(answer)
    scales = study.search.trials.scales
    if scales is None:
        scales = guess.scales_at(own, answer)
    sizes = own.resolvable(np.clip(own.magnitudes(centre), scales, MAX_SIZE * scales), centre)
    return part_of(space, own.box(centre - REACH * sizes, centre + REACH * sizes))
