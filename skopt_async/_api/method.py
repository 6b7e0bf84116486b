"""Turn the ``method=`` and ``rng=`` arguments into a seeded strategy."""

import secrets
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from skopt_async._search.strategy import Strategy, check_serves

SEED_LIMIT = 2**53  # a drawn seed is written as JSON, where larger numbers may be rounded


def read_method(method: Any, features: Mapping[str, str]) -> Strategy:
    """Return the strategy that `method` names or is, if it serves a problem's features."""
    strategy = _strategy_of(method)
    check_serves(strategy, features)
    return strategy


def _strategy_of(method: Any) -> Strategy:
    from skopt_async.strategies._methods import METHODS

    if isinstance(method, Strategy):
        return method
    if isinstance(method, str) and method.lower() in METHODS:
        return METHODS[method.lower()]()
    if isinstance(method, type) and issubclass(method, Strategy):
        raise TypeError(f"method must be a strategy, not its class; write {method.__name__}().")
    message = f"method must be one of {sorted(METHODS)} or a strategy; got {method!r}."
    if not isinstance(method, str):
        raise TypeError(message)
    near = get_close_matches(method.lower(), METHODS, n=1)
    raise ValueError(message + "".join(f" Did you mean {name!r}?" for name in near))


def read_seed(rng: Any) -> int:
    """Return a seed as it is, or draw one, which advances a generator."""
    if rng is None:
        return secrets.randbelow(SEED_LIMIT)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(SEED_LIMIT, dtype=np.int64))
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a whole number of at least 0, a numpy Generator or None; got {rng!r}."
        ) from None
    return int(rng) if isinstance(rng, Integral) else int(generator.integers(SEED_LIMIT))


def seeded(strategy: Strategy, seed: int) -> Strategy:
    """Clone a strategy. Unless it has its own seed, seed it and each part that has none."""
    strategy = clone(strategy)
    if getattr(strategy, "random_state", None) is None:
        strategy.random_state = seed
        generator = np.random.default_rng([seed, 1])
        for name, value in strategy.get_params().items():
            if value is None and name.endswith("__random_state"):
                strategy.set_params(**{name: int(generator.integers(2**31))})
    return strategy
