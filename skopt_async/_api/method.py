"""Turn the ``method=`` and ``rng=`` arguments into a seeded strategy."""

import secrets
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from skopt_async._search.strategy import Strategy
from skopt_async._utils.parts import name_parts

SEED_LIMIT = 2**53  # a drawn seed is written as JSON, where larger numbers may be rounded


def read_method(method: Any, n_objectives: int = 1) -> Strategy:
    """Return the strategy that `method` names or is, in its form for so many objectives."""
    from skopt_async.strategies._methods import METHODS

    if n_objectives > 1:
        return _for_objectives(read_method(method), n_objectives)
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


def for_fidelities(strategy: Strategy) -> Strategy:
    """Put the search over fidelities in place of the default method, and refuse any other."""
    from skopt_async.strategies import Auto
    from skopt_async.strategies._fidelity.search import FidelitySearch

    if type(strategy) is not Auto:
        raise ValueError(
            f"The method {type(strategy).__name__} does not choose fidelities, so it cannot serve "
            'fidelity=. Use method="auto"; or leave fidelity out, and fix one with args.'
        )
    return FidelitySearch(strategy.random_state)


def _for_objectives(strategy: Strategy, count: int) -> Strategy:
    """Put the search for a front in place of the default method, and refuse one that needs it."""
    from skopt_async.designs import Design
    from skopt_async.strategies import Auto, Chain, FixedPoints, Portfolio, RandomSearch
    from skopt_async.strategies._pareto.search import ParetoSearch

    if type(strategy) is Auto:
        return ParetoSearch(strategy.random_state)
    if type(strategy) in (RandomSearch, FixedPoints) or isinstance(strategy, Design):
        return strategy  # These never look at a value.
    if isinstance(strategy, Chain | Portfolio):
        members = name_parts(strategy.strategies).items()
        served = [(name, read_method(member, count)) for name, member in members]
        return clone(strategy).set_params(strategies=served or strategy.strategies)
    raise ValueError(
        f"The method {type(strategy).__name__} seeks one best value, so it cannot serve "
        f'n_objectives={count}. Use method="auto"; "random", a design and FixedPoints work too.'
    )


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
