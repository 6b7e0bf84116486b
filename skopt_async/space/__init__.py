"""Variables, and the map between the user's points and the unit cube."""

from skopt_async.space._space import Space
from skopt_async.space._variables import Categorical, Integer, Real

__all__ = ["Categorical", "Integer", "Real", "Space"]
