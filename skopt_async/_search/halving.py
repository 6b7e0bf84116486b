"""Successive halving, by which a strategy that never looks at a value uses fidelities.

Each new point is evaluated at the cheapest of a few fidelities, the *rungs*. The best of a rung go
on to the next, as many as make each rung cost about the same. No promotion waits for a result
(Li et al. 2020).
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from skopt_async._core.ranking import best_first
from skopt_async._search.observations import Observations
from skopt_async._search.search import store_of
from skopt_async._search.store import TrialStore
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial, details_of

MIN_RISE = 2.0  # of the cost from one rung to the next; larger skips more fidelities
USUAL_RISE = 3.0  # where there is a choice; larger promotes fewer, and trusts a rung more
MAX_RUNGS = 4  # larger tries more points, and leaves less for each rung
MAX_DRAWS = 200  # for one untried point; larger lists more of a finite space, and takes longer


def propose_by_halving(
    strategy: Strategy, draw: Callable[[], np.ndarray | None], n_points: float = math.inf
) -> np.ndarray | None:
    """Return a new unit point or a promoted one, and set the proposal's fidelity.

    Parameters
    ----------
    strategy : Strategy
    draw : callable
        Returns a new unit point, or None once it has given all `n_points`. The others then go
        to full fidelity, the best first, until this too returns None.
    n_points : int
    """
    fidelities = strategy.trials_.problem.fidelities
    if fidelities is None:
        return draw()
    trials = store_of(strategy)
    budget = trials.budget
    if n_points <= budget.full_evaluations < math.inf:  # there is nothing to save
        return draw()
    rungs = [*map(trials.view, _rungs(fidelities.costs))]
    for lower, upper in reversed([*itertools.pairwise(rungs)]):
        rise = fidelities.costs[upper.level] / fidelities.costs[lower.level]
        is_due = upper.asked < len(lower.finished) // rise and budget.affords(upper.level)
        if is_due and (u := _promote(trials, _best_first(lower), upper)) is not None:
            return u
    if budget.affords(rungs[0].level) and (u := _draw_untried(draw, rungs[0])) is not None:
        trials.proposal.level = rungs[0].level
        return u
    for lower in reversed(rungs[:-1]):
        waiting = [*_best_first(lower), *lower.pending.values()]
        if (u := _promote(trials, waiting, rungs[-1])) is not None:
            return u
    return draw()


def _rungs(costs: dict[float | None, float]) -> list[float | None]:
    """Choose the levels, the cheapest first and the full one last."""
    rungs: list[float | None] = [None]
    while len(rungs) < MAX_RUNGS:
        last = costs[rungs[0]]
        cheaper = [level for level, cost in costs.items() if cost <= last / MIN_RISE]
        if not cheaper:
            break
        rungs.insert(0, min(cheaper, key=lambda at: abs(math.log(costs[at] * USUAL_RISE / last))))
    return rungs


def _draw_untried(draw: Callable[[], np.ndarray | None], rung: Observations) -> np.ndarray | None:
    """Draw a point that a rung has not had. A finite space runs out of those."""
    for _ in range(MAX_DRAWS):
        u = draw()
        if u is None or rung.find(u) is None:
            return u
    return None


def _best_first(rung: Observations) -> Iterator[Trial]:
    """Yield a rung's finished trials. Failures come last, since a dearer rung may not fail."""
    return (rung.finished[index] for index in best_first(rung.max_violations, rung.values))


def _promote(trials: TrialStore, ranked: Iterable[Trial], to: Observations) -> np.ndarray | None:
    """Propose the first of these trials that has not been tried at another rung."""
    for trial in ranked:
        details = details_of(trial)
        if details.allowed and to.at(details.encoded) is None:
            trials.proposal.level = to.level
            trials.proposal.encoded = details.encoded
            trials.proposal.proposed_by = "promotion"
            return trial.u
    return None
